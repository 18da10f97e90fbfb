"""The channel's statistics, in the shape in which the summary and the dashboard show them."""

from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np

from netem import fates
from netem.arrays import Floats, Ints, Mask, microseconds
from netem.delivery import Arrivals
from netem.interface import TRAFFIC, ChannelSetup
from netem.links import Frames, Links, kind_names
from netem.models import propagation as phy
from netem.streams import SentBatch, SentTick, Streams, join_received, join_sent, ratio

_BUSY_WINDOW_S = 0.1
"""The span over which ETSI's congestion control measures it."""
_MILLION = 1_000_000
_MOST_LINK_ROWS = 300
_MOST_BACKLOG_ROWS = 10_000
_MOST_BACKLOG_TICKS = 100
_ALL_KINDS = slice(None)
_DISTANCE_BIN_M = 25
_DISTANCE_BINS = 201
_TIME_BINS = 400
_LATENCY_BINS_PER_E_FOLD = 200
"""Percentiles are good to half a percent."""
_LATENCY_BINS = 20 * _LATENCY_BINS_PER_E_FOLD
"""Reaches 485 s, beyond any delay that the settings allow."""


class Statistics:
    """Collects what was sent and what arrived, and counts it in batches of ticks."""

    def __init__(self, setup: ChannelSetup, causes: Mapping[str, int]) -> None:
        listens = np.array([each.listens and not each.is_visitor for each in setup.stations], bool)
        self.kinds = kind_names(setup)
        self.counts = _Counts(listens, len(self.kinds), causes)
        self._streams = Streams(setup)
        self._by_distance = _ByDistance(len(self.kinds))
        self._over_time = _OverTime(setup.step_s, len(self.kinds))
        self._last_second = _LastSecond(setup)
        self._latency = _Latency(len(self.kinds))
        self._busy = _BusyRatio(listens, setup.step_s, setup.settings.radio.rate_mbps)
        self._sent: list[SentTick] = []
        self._received: list[tuple[int, Arrivals]] = []
        self._backlog_rows = 0

    def add_sent(self, sent: SentTick) -> None:
        self._sent.append(sent)
        self._last_second.add(sent.traffic.links, sent.fate)
        self._backlog_rows += len(sent.fate)
        if self._backlog_rows >= _MOST_BACKLOG_ROWS or len(self._sent) >= _MOST_BACKLOG_TICKS:
            self._count_backlog()

    def add_arrivals(self, tick: int, arrivals: Arrivals) -> None:
        self._received.append((tick, arrivals))

    def set_listeners(self, listens: Mask) -> None:
        """Say who listens from now on. Visitors come and go."""
        if not np.array_equal(listens, self.counts.listens):
            self._count_backlog()
            self.counts.listens = listens

    def note_timed_fault(self) -> None:
        self._by_distance.shows_faulted = False

    def live(self) -> dict[str, Any]:
        self._count_backlog()
        return self.counts.totals(_ALL_KINDS) | self._last_second.figures()

    def summary(self, in_flight: Ints, waiting: Frames) -> dict[str, Any]:
        """Return `channel` of summary.json. Frames in a sender's queue count as offered and in flight."""
        self._count_backlog()
        unsent = self.counts.offers(waiting)
        links, left_out = self._streams.worst(_MOST_LINK_ROWS)
        kinds = (
            (self.counts.sent + self.counts.held_back + self.counts.offered + unsent).nonzero()[0].tolist()
        )
        return {
            **self._figures(_ALL_KINDS, in_flight, unsent),
            **self.counts.impaired,
            "busy_ratio": self._busy.figures(),
            "by_type": {
                self.kinds[kind]: self._figures(slice(kind, kind + 1), in_flight, unsent) for kind in kinds
            },
            "by_link": links,
            "links_left_out": left_out,
        }

    def _count_backlog(self) -> None:
        sent = join_sent(self._sent) if self._sent else None
        received = join_received(self._received) if self._received else None
        self._sent, self._received, self._backlog_rows = [], [], 0
        if sent:
            passed = sent.fate == fates.PASSED
            self.counts.count_sent(sent)
            self._over_time.add(sent, passed)
            self._by_distance.add(sent.links, passed, sent.faulted)
            self._busy.add(sent)
        if received:
            self.counts.count_delivered(received.arrivals.kind)
            self._latency.add(received.arrivals.kind, received.arrivals.delay_us)
        if sent or received:
            self._streams.add(sent, received)

    def _figures(self, kinds: slice, in_flight: Ints, unsent: Ints) -> dict[str, Any]:
        return {
            **self.counts.totals(kinds),
            "offered": int((self.counts.offered + unsent)[kinds].sum()),
            "in_flight": int((in_flight + unsent)[kinds].sum()),
            "delivery_ratio": self._over_time.delivery_ratio(kinds),
            "latency_ms": self._latency.figures_ms(kinds),
            **self._streams.freshness(kinds),
            "by_distance": self._by_distance.curve(kinds),
            "over_time": self._over_time.curve(kinds),
        }


class _Counts:
    """Counts each frame, for each receiver, under its fate and its kind.

    Offers, drops and deliveries are each counted where they happen, so their sum is a check.
    """

    def __init__(self, listens: Mask, kind_count: int, causes: Mapping[str, int]) -> None:
        self._causes = causes
        self.listens = listens
        self.sent = np.zeros(kind_count, np.int64)
        self.held_back = np.zeros(kind_count, np.int64)
        self.offered = np.zeros(kind_count, np.int64)
        self.delivered = np.zeros(kind_count, np.int64)
        self._fates = np.zeros((kind_count, fates.FATE_COUNT), np.int64)
        self.impaired = {"duplicated": 0, "reordered": 0, "corrupted": 0}

    def offers(self, frames: Frames) -> Ints:
        """Count each frame once for every listener but its sender, by kind."""
        audience = self.listens.sum() - self.listens[frames.sender]
        return np.bincount(frames.kind, audience, len(self.sent)).astype(np.int64)

    def count_sent(self, sent: SentBatch) -> None:
        frames, links = sent.frames, sent.links
        self.sent += self._by_kind(frames.kind[sent.on_air])
        self.held_back += self._by_kind(sent.held_back_kind)
        offered = self.offers(frames)
        np.add.at(self._fates.reshape(-1), links.kind * fates.FATE_COUNT + sent.fate, 1)
        self._fates[:, fates.RANGE] += offered - self._by_kind(links.kind)
        self.offered += offered + self._by_kind(sent.duplicated_kind)
        self.impaired["duplicated"] += len(sent.duplicated_kind)
        self.impaired["reordered"] += sent.reordered
        self.impaired["corrupted"] += sent.corrupted

    def count_delivered(self, kind: Ints) -> None:
        self.delivered += self._by_kind(kind)

    def count_unheard(self, kind: Ints) -> None:
        """Count frames whose receiver's radio died while they were in flight."""
        self._fates[:, fates.DEAD_RADIO] += self._by_kind(kind)

    def totals(self, kinds: slice) -> dict[str, Any]:
        dropped = self._fates[kinds].sum(axis=0).tolist()
        return {
            "sent": int(self.sent[kinds].sum()),
            "held_back": int(self.held_back[kinds].sum()),
            "offered": int(self.offered[kinds].sum()),
            "delivered": int(self.delivered[kinds].sum()),
            "dropped": {name: dropped[cause] for name, cause in self._causes.items()},
        }

    def _by_kind(self, kind: Ints) -> Ints:
        return np.bincount(kind, minlength=len(self.sent))


class _BusyRatio:
    """Measures the share of time in which a listening station finds the medium in use."""

    def __init__(self, listens: Mask, step_s: float, rate_mbps: float) -> None:
        self._listens = listens
        self._rate_mbps = rate_mbps
        self._window_ticks = max(round(_BUSY_WINDOW_S / step_s), 1)
        self._window_us = self._window_ticks * microseconds(step_s)
        self._open_window_us = np.empty((0, listens.sum()))
        self._samples = self._sum_ppm = self._max_ppm = 0

    def add(self, sent: SentBatch) -> None:
        """Count a batch. If the model does not measure the ratio, estimate it from the airtime in range."""
        new_us = self._airtime_in_range_us(sent) if sent.busy_us is None else sent.busy_us
        by_tick_us = np.concatenate([self._open_window_us, new_us[:, self._listens]])
        windows = len(by_tick_us) // self._window_ticks
        whole_us, self._open_window_us = np.split(by_tick_us, [windows * self._window_ticks])
        share = whole_us.reshape(windows, self._window_ticks, whole_us.shape[1]).sum(axis=1) / self._window_us
        busy = phy.busy_ratio(share) if sent.busy_us is None else np.minimum(share, 1)
        busy_ppm = np.rint(busy * _MILLION).astype(np.int64)
        self._samples += busy_ppm.size
        self._sum_ppm += int(busy_ppm.sum())
        self._max_ppm = int(busy_ppm.max(initial=self._max_ppm))

    def figures(self) -> dict[str, float | None]:
        if not self._samples:
            return {"mean": None, "max": None}
        return {"mean": round(self._sum_ppm / self._samples) / _MILLION, "max": self._max_ppm / _MILLION}

    def _airtime_in_range_us(self, sent: SentBatch) -> Floats:
        frames, links, count = sent.frames, sent.links, len(self._listens)
        airtime_us = phy.airtime_us(frames.payload_bytes, self._rate_mbps) * sent.on_air
        row, cells = sent.frame_row * count, len(sent.ticks) * count
        heard_us = np.bincount(row[links.frame] + links.receiver, airtime_us[links.frame], cells)
        own_us = np.bincount(row + frames.sender, airtime_us, cells)
        return (heard_us + own_us).astype(np.float64).reshape(len(sent.ticks), count)


def _curve(axis: str, positions: Floats, counts: Ints) -> dict[str, list[Any]]:
    """Shape a curve of delivery. `counts` has a row of (dropped, passed) for each position."""
    in_range, passed = counts.sum(axis=1).tolist(), counts[:, 1].tolist()
    return {
        axis: positions.round(6).tolist(),
        "in_range": in_range,
        "delivery_ratio": list(map(ratio, passed, in_range)),
    }


class _ByDistance:
    """Counts delivery in bins centred on multiples of 25 m. The last, at 5 km, takes all beyond too."""

    def __init__(self, kind_count: int) -> None:
        self._kind_count = kind_count
        self._counts = np.zeros((2, kind_count, _DISTANCE_BINS, 2), np.int64)
        self.shows_faulted = True
        """False once a fault begins or ends. A blackout would show as loss at the distances of that time."""

    def add(self, links: Links, passed: Mask, faulted: Mask) -> None:
        bins = np.minimum((links.distance_m / _DISTANCE_BIN_M + 0.5).astype(np.int64), _DISTANCE_BINS - 1)
        kinds = faulted * self._kind_count + links.kind
        np.add.at(self._counts.reshape(-1), (kinds * _DISTANCE_BINS + bins) * 2 + passed, 1)

    def curve(self, kinds: slice) -> dict[str, list[Any]]:
        counts = self._counts[: 1 + self.shows_faulted, kinds].sum(axis=(0, 1))
        used = counts.any(axis=1).nonzero()[0]
        return _curve("distance_m", used * float(_DISTANCE_BIN_M), counts[used])


class _OverTime:
    """Counts delivery in bins of about a second, which double in width whenever they run out."""

    def __init__(self, step_s: float, kind_count: int) -> None:
        self._step_s, self._kind_count = step_s, kind_count
        self._bin_ticks = max(round(1 / step_s), 1)
        self._last_tick = -1
        self._counts = np.zeros((_TIME_BINS, kind_count, 2), np.int64)

    def add(self, sent: SentBatch, passed: Mask) -> None:
        self._last_tick = int(sent.ticks[-1])
        while self._last_tick >= _TIME_BINS * self._bin_ticks:
            merged = self._counts[0::2] + self._counts[1::2]
            self._counts = np.concatenate([merged, np.zeros_like(merged)])
            self._bin_ticks *= 2
        bins = sent.link_tick // self._bin_ticks
        np.add.at(self._counts.reshape(-1), (bins * self._kind_count + sent.links.kind) * 2 + passed, 1)

    def delivery_ratio(self, kinds: slice) -> float | None:
        return ratio(self._counts[:, kinds, 1].sum(), self._counts[:, kinds].sum())

    def curve(self, kinds: slice) -> dict[str, list[Any]]:
        counts = self._counts[: self._last_tick // self._bin_ticks + 1, kinds].sum(axis=1)
        return _curve(
            "t_s", np.arange(len(counts), dtype=np.float64) * self._bin_ticks * self._step_s, counts
        )


class _LastSecond:
    """Counts delivery on each link over the last second, for the dashboard."""

    def __init__(self, setup: ChannelSetup) -> None:
        self._ids, step_s = [station.station_id for station in setup.stations], setup.step_s
        self._is_listed = np.array([station.name != TRAFFIC for station in setup.stations], bool)
        self._ticks: deque[tuple[Ints, Ints, Ints]] = deque(maxlen=max(round(1 / step_s), 1))

    def add(self, links: Links, fate: Ints) -> None:
        self._ticks.append((links.sender, links.receiver, fate))

    def figures(self) -> dict[str, Any]:
        if not self._ticks:
            return {"delivery_ratio": None, "links": []}
        sender, receiver, fate = map(np.concatenate, zip(*self._ticks, strict=True))
        passed, listed = fate == fates.PASSED, self._is_listed[sender]
        link = (sender * len(self._ids) + receiver)[listed]
        in_range = np.bincount(link)
        used = in_range.nonzero()[0]
        ratios = (np.bincount(link, passed[listed])[used] / in_range[used]).round(3).tolist()
        senders, receivers = np.array(self._ids, np.int64)[np.array(np.divmod(used, len(self._ids)))].tolist()
        return {
            "delivery_ratio": ratio(passed.sum(), len(passed)),
            "links": list(map(list, zip(senders, receivers, ratios, strict=True))),
        }


class _Latency:
    """Keeps a logarithmic histogram of latency, so that its memory does not grow."""

    def __init__(self, kind_count: int) -> None:
        self._histogram = np.zeros((kind_count, _LATENCY_BINS), np.int64)
        self._sum_us = np.zeros((kind_count, _LATENCY_BINS), np.int64)
        self._max_us = np.zeros(kind_count, np.int64)

    def add(self, kind: Ints, delay_us: Ints) -> None:
        bins = kind * _LATENCY_BINS + (np.log1p(delay_us) * _LATENCY_BINS_PER_E_FOLD).astype(np.int64)
        np.add.at(self._histogram.reshape(-1), bins, 1)
        np.add.at(self._sum_us.reshape(-1), bins, delay_us)
        np.maximum.at(self._max_us, kind, delay_us)

    def figures_ms(self, kinds: slice) -> dict[str, float | None]:
        counts, sums_us = self._histogram[kinds].sum(axis=0), self._sum_us[kinds].sum(axis=0)
        if not counts.any():
            return dict.fromkeys(("mean", "p50", "p95", "p99", "max"))
        figures_us = {"mean": sums_us.sum() / counts.sum()}
        for percent in (50, 95, 99):
            # The mean of the bin, which is exact where latency is constant.
            at = counts.cumsum().searchsorted(counts.sum() * percent / 100)
            figures_us[f"p{percent}"] = sums_us[at] / counts[at]
        figures_us["max"] = self._max_us[kinds].max()
        return {name: round(float(value) / 1000, 3) for name, value in figures_us.items()}

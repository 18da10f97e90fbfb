"""All of the channel's figures, and the shape in which they are published."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from netem import links as fates
from netem.delivery import Arrivals
from netem.interface import ChannelSetup
from netem.links import Floats, Frames, Ints, Mask, kind_names, microseconds
from netem.models import propagation as phy
from netem.models.interface import BuiltinModel
from netem.settings import ANTENNA_HEIGHT_M, CV2X_ANTENNA_HEIGHT_M, ChannelSettings, unused_keys
from netem.streams import (
    ByDistance,
    LastSecond,
    Latency,
    OverTime,
    Sent,
    SentTick,
    Streams,
    join_received,
    join_sent,
)
from platoonbase.plugins.settings import PluginSettings

# JOINED netem/statistics.py: Where the channel did something other than its settings may suggest, in words for the summary.


_NOTABLE_DELIVERY = 0.05


def caveats(
    setup: ChannelSetup,
    ours: Mapping[str, BuiltinModel],
    lengthened: Mapping[tuple[float, float], float],
    floored: bool,
    types_sent: Collection[str],
) -> Iterator[str]:
    settings = setup.settings
    for (loss, burst), used in sorted(lengthened.items()):
        yield f"A loss of {loss:g} cannot come in bursts of {burst:g}; they were lengthened to {used:.4g}."
    if floored:
        yield "Jitter was larger than latency. Delays stop at zero, so their mean is above latency_ms."
    for name, model in ours.items():
        if name != "disc" and (cut := model.delivery_at(settings.range_m + 0.01)) >= _NOTABLE_DELIVERY:
            yield (
                f"range_m cuts the {name} model off at {settings.range_m:g} m, where it still delivers "
                f"about {cut:.0%}. Raise channel.range_m to let the model decide."
            )
    if "cv2x" in ours and settings.radio.antenna_height_m is None:
        yield (
            f"Antennas are {CV2X_ANTENNA_HEIGHT_M:g} m high in cv2x and {ANTENNA_HEIGHT_M:g} m in the other "
            "models, which lose 6 dB more on a long link. To compare radios, set "
            "channel.radio.antenna_height_m."
        )
    yield from _unused(settings, ours)
    for own in setup.custom_types:
        if own.name not in types_sent:
            yield f"No {own.name} of messages.custom was sent. Only a strategy of your own can send one."


def _unused(settings: ChannelSettings, ours: Collection[str]) -> Iterator[str]:
    if settings.table and "table" not in ours:
        yield "channel.table was not used: it needs channel.model=table."
    for key, need in unused_keys(settings, ours or ["disc"]):
        if ours or not key.startswith("channel.radio."):
            yield f"{key} was not used: it needs {need}."
    if settings.custom != PluginSettings() and settings.model != "custom":
        yield "channel.custom was not used: it needs channel.model=custom."
    if not ours:
        # The data rate sets the busy ratio in every model.
        usual_radio = type(settings.radio)(rate_mbps=settings.radio.rate_mbps)
        for key, is_set in (("buildings", settings.buildings), ("radio", settings.radio != usual_radio)):
            if is_set:
                yield f"channel.{key} was not used: your model wraps none of ours."


# JOINED netem/statistics.py: Every frame, counted for each receiver under its fate.


class Counts:
    """By kind. Offers, drops and deliveries are each counted where they happen, so their sum is a check."""

    def __init__(self, listens: Mask, kind_count: int, causes: Mapping[str, int]) -> None:
        self._causes = causes
        self._audience = listens.sum() - listens
        self.sent = np.zeros(kind_count, np.int64)
        self.held_back = np.zeros(kind_count, np.int64)
        self.offered = np.zeros(kind_count, np.int64)
        self.delivered = np.zeros(kind_count, np.int64)
        self._fates = np.zeros((kind_count, fates.FATE_COUNT), np.int64)
        self.impaired = {"duplicated": 0, "reordered": 0, "corrupted": 0}

    def offers(self, frames: Frames) -> Ints:
        """By kind: each frame once for every listener but its sender."""
        return np.bincount(frames.kind, self._audience[frames.sender], len(self.sent)).astype(np.int64)

    def count_sent(self, sent: Sent) -> None:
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
        """Frames whose receiver died while they were in flight."""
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


# JOINED netem/statistics.py: The channel busy ratio: the share of time in which a listening station finds the medium in use.


_WINDOW_S = 0.1
"""The span over which ETSI's congestion control measures it."""
_MILLION = 1_000_000


class BusyRatio:
    def __init__(self, listens: Mask, step_s: float, rate_mbps: float) -> None:
        self._listens = listens
        self._rate_mbps = rate_mbps
        self._window_ticks = max(round(_WINDOW_S / step_s), 1)
        self._window_us = self._window_ticks * microseconds(step_s)
        self._open_window_us = np.empty((0, listens.sum()))
        self._samples = self._sum_ppm = self._max_ppm = 0

    def add(self, sent: Sent) -> None:
        """Where the model does not measure it, it is estimated from the airtime sent within range."""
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

    def _airtime_in_range_us(self, sent: Sent) -> Floats:
        frames, links, count = sent.frames, sent.links, len(self._listens)
        airtime_us = phy.airtime_us(frames.payload_bytes, self._rate_mbps) * sent.on_air
        row, cells = sent.frame_row * count, len(sent.ticks) * count
        heard_us = np.bincount(row[links.frame] + links.receiver, airtime_us[links.frame], cells)
        own_us = np.bincount(row + frames.sender, airtime_us, cells)
        return (heard_us + own_us).astype(np.float64).reshape(len(sent.ticks), count)


# JOINED netem/statistics.py:


_MOST_LINK_ROWS = 300
_MOST_BACKLOG_ROWS = 10_000
_MOST_BACKLOG_TICKS = 100
_ALL_KINDS = slice(None)


class Accounts:
    def __init__(self, setup: ChannelSetup, causes: Mapping[str, int]) -> None:
        listens = np.array([station.listens for station in setup.stations], bool)
        self.kinds = kind_names(setup)
        self.counts = Counts(listens, len(self.kinds), causes)
        self._streams = Streams(setup)
        self._by_distance = ByDistance(len(self.kinds))
        self._over_time = OverTime(setup.step_s, len(self.kinds))
        self._last_second = LastSecond([station.station_id for station in setup.stations], setup.step_s)
        self._latency = Latency(len(self.kinds))
        self._busy = BusyRatio(listens, setup.step_s, setup.settings.radio.rate_mbps)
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

    def note_timed_fault(self) -> None:
        self._by_distance.shows_faulted = False

    def live(self) -> dict[str, Any]:
        self._count_backlog()
        return self.counts.totals(_ALL_KINDS) | self._last_second.figures()

    def summary(self, in_flight: Ints, waiting: Frames) -> dict[str, Any]:
        """Frames that still wait at their senders count as offered and in flight."""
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

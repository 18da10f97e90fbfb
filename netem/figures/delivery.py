"""The share of frames in range that the channel let through: by distance, over time, and just now."""

from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from netem.figures.backlog import Sent
from netem.traffic import fates
from netem.traffic.arrays import Floats, Ints, Mask
from netem.traffic.frames import Links

_DISTANCE_BIN_M = 25
_DISTANCE_BINS = 201
_TIME_BINS = 400


def ratio(part: float, whole: float) -> float | None:
    return round(float(part / whole), 6) if whole else None


def _curve(axis: str, positions: Floats, counts: Ints) -> dict[str, list[Any]]:
    """`counts` has a row of (dropped, passed) for each position."""
    in_range, passed = counts.sum(axis=1).tolist(), counts[:, 1].tolist()
    return {
        axis: positions.round(6).tolist(),
        "in_range": in_range,
        "delivery_ratio": list(map(ratio, passed, in_range)),
    }


class ByDistance:
    """Bins are centred on multiples of 25 m. The last, at 5 km, takes all that is farther too."""

    def __init__(self, kind_count: int) -> None:
        self._kind_count = kind_count
        self._counts = np.zeros((2, kind_count, _DISTANCE_BINS, 2), np.int64)
        self.shows_faulted = True
        """Until faults come or go: a blackout would show at whatever distances the cars then had."""

    def add(self, links: Links, passed: Mask, faulted: Mask) -> None:
        bins = np.minimum((links.distance_m / _DISTANCE_BIN_M + 0.5).astype(np.int64), _DISTANCE_BINS - 1)
        kinds = faulted * self._kind_count + links.kind
        np.add.at(self._counts.reshape(-1), (kinds * _DISTANCE_BINS + bins) * 2 + passed, 1)

    def curve(self, kinds: slice) -> dict[str, list[Any]]:
        counts = self._counts[: 1 + self.shows_faulted, kinds].sum(axis=(0, 1))
        used = counts.any(axis=1).nonzero()[0]
        return _curve("distance_m", used * float(_DISTANCE_BIN_M), counts[used])


class OverTime:
    """Bins begin about a second wide, and double in width whenever they run out."""

    def __init__(self, step_s: float, kind_count: int) -> None:
        self._step_s, self._kind_count = step_s, kind_count
        self._bin_ticks = max(round(1 / step_s), 1)
        self._last_tick = -1
        self._counts = np.zeros((_TIME_BINS, kind_count, 2), np.int64)

    def add(self, sent: Sent, passed: Mask) -> None:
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


class LastSecond:
    def __init__(self, station_ids: Sequence[int], step_s: float) -> None:
        self._ids = station_ids
        self._ticks: deque[tuple[Ints, Ints, Ints]] = deque(maxlen=max(round(1 / step_s), 1))

    def add(self, links: Links, fate: Ints) -> None:
        self._ticks.append((links.sender, links.receiver, fate))

    def figures(self) -> dict[str, Any]:
        if not self._ticks:
            return {"delivery_ratio": None, "links": []}
        sender, receiver, fate = map(np.concatenate, zip(*self._ticks, strict=True))
        link, passed = sender * len(self._ids) + receiver, fate == fates.PASSED
        in_range = np.bincount(link)
        used = in_range.nonzero()[0]
        ratios = (np.bincount(link, passed)[used] / in_range[used]).round(3).tolist()
        senders, receivers = np.array(self._ids, np.int64)[np.array(np.divmod(used, len(self._ids)))].tolist()
        return {
            "delivery_ratio": ratio(passed.sum(), len(passed)),
            "links": list(map(list, zip(senders, receivers, ratios, strict=True))),
        }

"""Figures for each stream: the frames of one type from one sender to one receiver."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from netem.arrays import Ints, Mask
from netem.figures.delivery import ratio
from netem.in_flight import Arrivals
from netem.traffic import KINDS, Links
from v2x.messages import SEND_INTERVAL_S

_UNKNOWN_INTERVAL_S = 1.0


class _Columns:
    """A value for each stream. Times are in ticks."""

    def __init__(self, table: Ints) -> None:
        self.table = table
        self.address, self.in_range, self.passed, self.distance_mm, self.delivered, self.latency_us = table[
            :6
        ]
        self.watch_end, self.newest, self.last_heard = table[6:9]
        self.watched, self.age_sum, self.max_age, self.max_silence = table[9:]


class Streams:
    """A stream is watched from a frame sent in range until its next frame is due.

    Age and silence count only then, so they tell of the channel and not of cars that drove apart.
    """

    def __init__(self, names: Sequence[str], step_s: float) -> None:
        self._names = names
        self._step_s = step_s
        self._shape = (len(names), len(names), len(KINDS))
        # Streams are numbered from 1 as they first appear, so a tick's work follows the links in use.
        self._numbers = np.zeros(math.prod(self._shape), np.int64)
        self._count = 1
        self._columns = _Columns(np.zeros((13, 1), np.int64))
        intervals_s = [SEND_INTERVAL_S[message] if message else _UNKNOWN_INTERVAL_S for message in KINDS]
        self._interval = np.array([math.ceil(interval_s / step_s - 1e-6) for interval_s in intervals_s])

    def add_sent(self, tick: int, links: Links, passed: Mask) -> Ints:
        """Returns the stream of each link."""
        address = (links.sender * len(self._names) + links.receiver) * len(KINDS) + links.kind
        stream = self._numbers[address]
        if not stream.all():
            self._open(np.unique(address[stream == 0]))
            stream = self._numbers[address]
        columns = self._columns
        np.add.at(columns.in_range, stream, 1)
        np.add.at(columns.passed, stream[passed], 1)
        np.add.at(columns.distance_mm, stream, (links.distance_m * 1000).astype(np.int64))
        entering = stream[columns.watch_end[stream] <= tick]
        columns.newest[entering] = columns.last_heard[entering] = tick
        columns.watch_end[stream] = self._interval[links.kind] + (tick + 1)
        return stream

    def add_arrivals(self, tick: int, arrivals: Arrivals) -> None:
        columns = self._columns
        np.add.at(columns.delivered, arrivals.stream, 1)
        np.add.at(columns.latency_us, arrivals.stream, arrivals.delay_us)
        watched = columns.watch_end > tick
        np.maximum(columns.max_silence, (tick - columns.last_heard) * watched, out=columns.max_silence)
        # A corrupted frame is no news: it goes to the unused stream 0.
        heard = arrivals.stream * arrivals.intact
        columns.last_heard[heard] = tick
        np.maximum.at(columns.newest, heard, arrivals.sent_tick)
        age = (tick - columns.newest) * watched
        columns.watched += watched
        columns.age_sum += age
        np.maximum(columns.max_age, age, out=columns.max_age)

    def freshness(self, kinds: slice) -> dict[str, Any]:
        streams = np.arange(1, self._count)
        kind = self._columns.address[streams] % len(KINDS)
        return self._freshness(streams[np.isin(kind, range(len(KINDS))[kinds])])

    def worst(self, limit: int) -> tuple[list[dict[str, Any]], int]:
        """A row for each of the streams that delivered least, and the number left out."""
        columns, streams = self._columns, np.arange(1, self._count)
        delivery = columns.passed[streams] / columns.in_range[streams]
        kept = streams[np.lexsort((columns.address[streams], delivery))[:limit]]
        return [self._row(stream) for stream in kept[columns.address[kept].argsort()]], len(streams) - len(
            kept
        )

    def _open(self, addresses: Ints) -> None:
        first, self._count = self._count, self._count + len(addresses)
        table = self._columns.table
        if self._count > table.shape[1]:
            self._columns = _Columns(np.pad(table, ((0, 0), (0, self._count * 5 // 4 - table.shape[1]))))
        self._columns.address[first : self._count] = addresses
        self._numbers[addresses] = np.arange(first, self._count)

    def _freshness(self, streams: Ints) -> dict[str, Any]:
        columns, step_ms = self._columns, self._step_s * 1000
        watched = columns.watched[streams].sum()
        if not watched:
            return {"age_ms": {"mean": None, "max": None}, "longest_silence_s": None}
        return {
            "age_ms": {
                "mean": round(float(columns.age_sum[streams].sum() / watched * step_ms), 3),
                "max": round(float(columns.max_age[streams].max() * step_ms), 3),
            },
            "longest_silence_s": round(float(columns.max_silence[streams].max() * self._step_s), 6),
        }

    def _row(self, stream: int) -> dict[str, Any]:
        columns = self._columns
        sender, receiver, kind = np.unravel_index(columns.address[stream], self._shape)
        in_range, delivered = int(columns.in_range[stream]), int(columns.delivered[stream])
        return {
            "sender": self._names[sender],
            "receiver": self._names[receiver],
            "type": type_name(int(kind)),
            "in_range": in_range,
            "delivered": delivered,
            "delivery_ratio": ratio(columns.passed[stream], in_range),
            "mean_distance_m": round(int(columns.distance_mm[stream]) / in_range / 1000, 1),
            "mean_latency_ms": round(int(columns.latency_us[stream]) / delivered / 1000, 3)
            if delivered
            else None,
            **self._freshness(np.array([stream])),
        }


def type_name(kind: int) -> str:
    return str(KINDS[kind] or "other")

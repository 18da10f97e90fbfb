"""Frames on their way, filed under the tick at which they become readable."""

from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from netem.arrays import Ints
from netem.impairments import Copies
from netem.traffic import KINDS, Traffic


class Arrivals(NamedTuple):
    """By receiver, then arrival time, sender and the order of sending."""

    receiver: Ints
    kind: Ints
    sender: Ints
    sent_tick: Ints
    delay_us: Ints
    intact: Ints
    data: NDArray[np.object_]

    def inboxes(self, station_count: int) -> list[list[bytes]]:
        frames = self.data.tolist()
        bounds = self.receiver.searchsorted(np.arange(station_count + 1)).tolist()
        return [frames[first:end] for first, end in pairwise(bounds)]


_Batch = tuple[Ints, NDArray[np.object_]]
"""A sort key and the numbers of `Arrivals` as the rows of one array, and the frames."""
_NOTHING: _Batch = (np.empty((len(Arrivals._fields), 0), np.int64), np.empty(0, object))
_KIND_ROW = 1 + Arrivals._fields.index("kind")


class InFlight:
    def __init__(self, station_count: int, step_us: int) -> None:
        self._station_count = station_count
        self._step_us = step_us
        self._batches: defaultdict[int, list[_Batch]] = defaultdict(list)

    def add(self, traffic: Traffic, copies: Copies) -> None:
        links, link = traffic.links, copies.link
        arrival_us = traffic.frames.offset_us[links.frame[link]] + copies.delay_us
        ticks = np.maximum((arrival_us + (self._step_us - 1)) // self._step_us, 1)
        within_tick_us = arrival_us - (ticks - 1) * self._step_us
        receiver, sender = links.receiver[link], links.sender[link]
        order = (receiver * (self._step_us + 1) + within_tick_us) * self._station_count + sender
        sent_tick = np.full(len(link), traffic.tick)
        numbers = np.array(
            [order, receiver, links.kind[link], sender, sent_tick, copies.delay_us, copies.intact]
        )
        for wait in np.bincount(ticks).nonzero()[0].tolist():
            rows = (ticks == wait).nonzero()[0]
            self._batches[traffic.tick + wait].append((numbers.take(rows, axis=1), copies.data[rows]))

    def take(self, tick: int) -> Arrivals:
        batches = self._batches.pop(tick, [_NOTHING])
        numbers = np.concatenate([numbers for numbers, _ in batches], axis=1)
        # A stable sort leaves ties in the order in which they were sent.
        order = numbers[0].argsort(kind="stable")
        data = np.concatenate([data for _, data in batches])
        return Arrivals._make((*numbers[1:].take(order, axis=1), data[order]))

    def count_by_kind(self) -> Ints:
        counts = np.zeros(len(KINDS), np.int64)
        for batches in self._batches.values():
            for numbers, _ in batches:
                counts += np.bincount(numbers[_KIND_ROW], minlength=len(KINDS))
        return counts

"""Frames on their way, filed under the tick at which they become readable."""

from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from netem.delivery.impairments import Copies
from netem.traffic.arrays import Ints, Mask
from netem.traffic.frames import Traffic


class Arrivals(NamedTuple):
    """By receiver, then arrival time, sender and the order of sending."""

    receiver: Ints
    kind: Ints
    sender: Ints
    sent_tick: Ints
    delay_us: Ints
    """Both count from when the sender handed the frame to its radio."""
    intact: Ints
    tag: Ints
    """For the journal."""
    data: NDArray[np.object_]

    def only(self, rows: Mask) -> "Arrivals":
        return Arrivals._make(column[rows] for column in self)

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

    def add(self, traffic: Traffic, copies: Copies, tags: Ints | None = None) -> None:
        frames, links, link = traffic.frames, traffic.links, copies.link
        frame = links.frame[link]
        arrival_us = frames.offset_us[frame] + copies.delay_us
        # Counted from the next tick. An arrival exactly at a tick is readable at that tick.
        wait, within_tick_us = np.divmod(np.maximum(arrival_us - 1, 0), self._step_us)
        within_tick_us += arrival_us > 0
        receiver, sender = links.receiver[link], links.sender[link]
        order = (receiver * (self._step_us + 1) + within_tick_us) * self._station_count + sender
        sent_tick, delay_us = frames.tick[frame], frames.wait_us[frame] + copies.delay_us
        tag = np.zeros(len(link), np.int64) if tags is None else tags
        numbers = np.array(
            [order, receiver, links.kind[link], sender, sent_tick, delay_us, copies.intact, tag]
        )
        waits = np.bincount(wait).nonzero()[0].tolist()
        if len(waits) == 1:
            self._batches[traffic.tick + 1 + waits[0]].append((numbers, copies.data))
            return
        for ticks in waits:
            rows = (wait == ticks).nonzero()[0]
            self._batches[traffic.tick + 1 + ticks].append((numbers.take(rows, axis=1), copies.data[rows]))

    def take(self, tick: int) -> Arrivals:
        (numbers, data), *later = self._batches.pop(tick, [_NOTHING])
        if later:
            numbers = np.concatenate([numbers, *(batch[0] for batch in later)], axis=1)
            data = np.concatenate([data, *(batch[1] for batch in later)])
        # Ties stay in the order of sending. Unique keys sort several times faster than a stable sort.
        order = (numbers[0] * len(data) + np.arange(len(data))).argsort()
        return Arrivals._make((*numbers[1:].take(order, axis=1), data[order]))

    def sent_since(self, tick: int) -> Arrivals:
        """Those that are on their way, in no useful order."""
        batches = [_NOTHING, *(batch for due in self._batches.values() for batch in due)]
        numbers = np.concatenate([batch[0] for batch in batches], axis=1)
        waiting = Arrivals._make((*numbers[1:], np.concatenate([batch[1] for batch in batches])))
        return waiting.only(waiting.sent_tick >= tick)

    def count_by_kind(self, kind_count: int) -> Ints:
        counts = np.zeros(kind_count, np.int64)
        for batches in self._batches.values():
            for numbers, _ in batches:
                counts += np.bincount(numbers[_KIND_ROW], minlength=kind_count)
        return counts

"""Where frames wait: in their senders' queues, in flight, and on the wire between roadside units."""

from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from netem.arrays import Ints, Mask, microseconds
from netem.geometry import Positions
from netem.impairments import Copies
from netem.interface import ChannelSetup, Station
from netem.links import NO_FRAMES, Frames, TickTraffic, joined
from netem.models.interface import NEVER, TickFrames
from netem.settings import MAX_DELAY_MS


class SendQueues:
    """Holds frames until the schedulers let them go. A frame passes each scheduler's queue in turn."""

    def __init__(self, setup: ChannelSetup, schedulers: Sequence[Callable[[TickFrames], Ints]]) -> None:
        self._setup, self._schedulers = setup, schedulers
        self._step_us = microseconds(setup.step_s)
        self._queues = [NO_FRAMES] * len(schedulers)

    def waiting(self) -> Frames:
        return joined(NO_FRAMES, *self._queues)

    def release(self, tick: int, places: Positions, handed: Frames, dead: Mask) -> tuple[Frames, Mask]:
        """Return the frames that leave the queues in this tick, and which of them are never sent.

        A dead radio loses all that it had queued.
        """
        if not self._schedulers:
            return handed, np.zeros(len(handed.sender), bool)
        going, unsent = handed, []
        for place, departures in enumerate(self._schedulers):
            frames = joined(self._queues[place], going)
            unsent.append(frames.only(dead[frames.sender]))
            frames = frames.only(~dead[frames.sender])
            frames = frames.only(frames.order())
            at_us = departures(TickFrames(self._setup, tick, places, frames))
            is_held = (at_us == NEVER) | (frames.offset_us < -1000 * MAX_DELAY_MS)
            stays = ~is_held & (at_us >= self._step_us)
            unsent.append(frames.only(is_held))
            self._queues[place] = frames._replace(offset_us=frames.offset_us - self._step_us).only(stays)
            going = _delayed(frames, at_us).only(~is_held & ~stays)
        frames = joined(going, *(_delayed(each, each.offset_us) for each in unsent))
        order = frames.order()
        frames = frames.only(order)
        return frames, (order >= len(going.sender)) & ~dead[frames.sender]


def _delayed(frames: Frames, until_us: Ints) -> Frames:
    """Delay frames until a moment. None leaves before it is ready, or in the past."""
    offset_us = np.maximum(np.maximum(until_us, frames.offset_us), 0)
    return frames._replace(offset_us=offset_us, wait_us=frames.wait_us + offset_us - frames.offset_us)


class Arrivals(NamedTuple):
    """A row for each frame that arrives: by receiver, then arrival time, sender and order of sending."""

    receiver: Ints
    kind: Ints
    sender: Ints
    sent_tick: Ints
    delay_us: Ints
    """Both count from when the sender handed the frame to its radio."""
    intact: Ints
    tag: Ints
    """For the fate log."""
    data: NDArray[np.object_]

    def __deepcopy__(self, memo: dict[int, object]) -> "Arrivals":
        return self  # it never changes

    def only(self, rows: Mask) -> "Arrivals":
        return Arrivals._make(column[rows] for column in self)

    def inboxes(self, station_count: int) -> list[list[bytes]]:
        frames = self.data.tolist()
        bounds = self.receiver.searchsorted(np.arange(station_count + 1)).tolist()
        return [frames[first:end] for first, end in pairwise(bounds)]


_Batch = tuple[Ints, NDArray[np.object_]]
"""A sort key and the numbers of `Arrivals` as the rows of one array, and the frames."""


_NOTHING: _Batch = (np.empty((len(Arrivals._fields), 0), np.int64), np.empty(0, object))
_NO_ARRIVALS = Arrivals._make((*_NOTHING[0][1:], _NOTHING[1]))
_KIND_ROW = 1 + Arrivals._fields.index("kind")


class InFlight:
    """Holds frames on their way, filed under the tick at which they become readable."""

    def __init__(self, station_count: int, step_us: int) -> None:
        self._station_count = station_count
        self._step_us = step_us
        self._batches: defaultdict[int, list[_Batch]] = defaultdict(list)

    def add(self, traffic: TickTraffic, copies: Copies, tags: Ints | None = None) -> None:
        frames, links, link = traffic.frames, traffic.links, copies.link
        if not len(link):
            return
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
        if tick not in self._batches:
            return _NO_ARRIVALS
        (numbers, data), *later = self._batches.pop(tick)
        if later:
            numbers = np.concatenate([numbers, *(batch[0] for batch in later)], axis=1)
            data = np.concatenate([data, *(batch[1] for batch in later)])
        # Ties stay in the order of sending. Unique keys sort several times faster than a stable sort.
        order = (numbers[0] * len(data) + np.arange(len(data))).argsort()
        return Arrivals._make((*numbers[1:].take(order, axis=1), data[order]))

    def sent_since(self, tick: int) -> Arrivals:
        """Return the frames in flight that were sent in this tick or later, in no useful order."""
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


class Backhaul:
    """Passes what one roadside unit hears to all the others by wire.

    The wire delays and loses nothing. The radio's statistics leave it out.
    """

    def __init__(self, stations: Sequence[Station], step_s: float) -> None:
        self._delay_ticks = {
            place: -(-microseconds(station.backhaul_ms / 1000) // microseconds(step_s))
            for place, station in enumerate(stations)
            if station.listens and station.backhaul_ms is not None
        }
        self._heard: deque[dict[bytes, None]] = deque(maxlen=max(self._delay_ticks.values(), default=0) + 1)

    def share(self, inboxes: list[list[bytes]]) -> list[list[bytes]]:
        """Add what came by wire to the inboxes. Call it once for each tick."""
        if not (wired := self._delay_ticks):
            return inboxes
        self._heard.appendleft({frame: None for place in wired for frame in inboxes[place]})
        for place, delay in wired.items():
            if delay < len(self._heard):
                inboxes[place] = list(self._heard[delay] | dict.fromkeys(inboxes[place]))
        return inboxes

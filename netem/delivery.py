"""Frames on their way, filed under the tick at which they become readable."""

from collections import defaultdict, deque
from collections.abc import Callable, Collection, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from netem.fault_schedule import Conditions
from netem.interface import ChannelSetup, Station
from netem.links import (
    NO_FRAMES,
    Draws,
    Floats,
    Frames,
    Ints,
    Keys,
    Mask,
    Places,
    Traffic,
    joined,
    microseconds,
)
from netem.models.interface import NEVER, TickFrames
from netem.settings import MAX_DELAY_MS

# JOINED netem/delivery.py: The wire between roadside units. It delays, and loses nothing.


class Backhaul:
    """What one wired station has heard over the air reaches every other. The radio figures leave this out."""

    def __init__(self, stations: Sequence[Station], step_s: float) -> None:
        self._delay_ticks = {
            place: -(-microseconds(station.backhaul_ms / 1000) // microseconds(step_s))
            for place, station in enumerate(stations)
            if station.listens and station.backhaul_ms is not None
        }
        self._heard: deque[dict[bytes, None]] = deque(maxlen=max(self._delay_ticks.values(), default=0) + 1)

    def share(self, inboxes: list[list[bytes]]) -> list[list[bytes]]:
        """Once for each tick."""
        wired = self._delay_ticks
        self._heard.appendleft({frame: None for place in wired for frame in inboxes[place]})
        for place, delay in wired.items():
            if delay < len(self._heard):
                inboxes[place] = list(self._heard[delay] | dict.fromkeys(inboxes[place]))
        return inboxes


# JOINED netem/delivery.py: What happens to frames that get through: delay, reordering, duplication and corruption.


_NONE = np.empty(0, np.int64)


class Copies(NamedTuple):
    """What will arrive: one copy for each link that passed, two where it is duplicated."""

    link: Ints
    """The row in the tick's links."""
    delay_us: Ints
    intact: Mask
    data: NDArray[np.object_]
    duplicated_kind: Ints
    """The kind of each extra copy."""
    reordered: int


class Impairments:
    def __init__(self, reorder_ms: float, draws: Draws) -> None:
        self._reorder_ms = reorder_ms
        self._draws = draws
        self.floored = False
        """Whether jitter has ever asked for a negative delay."""

    def apply(self, traffic: Traffic, passed: Mask, conditions: Conditions, model_us: Ints | None) -> Copies:
        link = passed.nonzero()[0]
        keys = traffic.links.key[link]
        twice = self._chosen(keys, link, conditions, "duplicate")
        duplicated_kind = _NONE
        if len(twice):
            duplicated_kind = traffic.links.kind[link[twice]]
            link, keys = np.concatenate([link, link[twice]]), np.concatenate([keys, ~keys[twice]])
            in_order = link.argsort(kind="stable")
            link, keys = link[in_order], keys[in_order]

        latency_ms, jitter_ms = _on(link, conditions["latency_ms"]), _on(link, conditions["jitter_ms"])
        delay_ms = self._draws.uniform(keys, "jitter") * (2 * jitter_ms) + (latency_ms - jitter_ms)
        if np.count_nonzero(delay_ms < 0):
            delay_ms, self.floored = np.maximum(delay_ms, 0), True
        reordered = self._chosen(keys, link, conditions, "reorder")
        if len(reordered):
            delay_ms[reordered] += self._reorder_ms
        delay_us = np.rint(delay_ms * 1000).astype(np.int64)
        if model_us is not None:
            delay_us += model_us[link]

        data, intact = traffic.frames.data[traffic.links.frame[link]], np.ones(len(link), bool)
        damaged = self._chosen(keys, link, conditions, "corrupt")
        if len(damaged):
            intact[damaged] = False
            for copy, share in zip(damaged, self._draws.uniform(keys[damaged], "bit").tolist(), strict=True):
                data[copy] = _flip_bit(data[copy], share)
        return Copies(link, delay_us, intact, data, duplicated_kind, len(reordered))

    def _chosen(self, keys: Keys, link: Ints, conditions: Conditions, key: str) -> Ints:
        share = conditions[key]
        if not isinstance(share, np.ndarray) and share == 0:
            return _NONE
        return (self._draws.uniform(keys, key) < _on(link, share)).nonzero()[0]


def _on(link: Ints, values: float | Floats) -> float | Floats:
    return values[link] if isinstance(values, np.ndarray) else values


def _flip_bit(frame: bytes, share: float) -> bytes:
    if not frame:
        return frame
    byte, bit = divmod(int(share * 8 * len(frame)), 8)
    return frame[:byte] + bytes([frame[byte] ^ 1 << bit]) + frame[byte + 1 :]


# JOINED netem/delivery.py: Loss on each link: independent, or in bursts by a Gilbert-Elliott chain.


_UNUSED, _GOOD, _BAD = range(3)


class Loss:
    def __init__(self, station_count: int, draws: Draws) -> None:
        self._station_count = station_count
        self._draws = draws
        # A link has a chain for each (loss, burst), so a fault on one message type keeps its bursts
        # although frames of other types pass in between.
        self._chains: dict[tuple[float, float], NDArray[np.int8]] = {}
        self.lengthened: dict[tuple[float, float], float] = {}
        """The burst length used for each (loss, burst) that no chain can give."""

    def keep_chains(self, losses: Collection[float], bursts: Collection[float]) -> None:
        self._chains = {
            (loss, burst): chain
            for (loss, burst), chain in self._chains.items()
            if loss in losses and burst in bursts
        }

    def lost(self, traffic: Traffic, exposed: Mask, loss: float | Floats, burst: float | Floats) -> Mask:
        """Only the `exposed` links, whose frame got this far, move their chain."""
        draw = self._draws.uniform(traffic.links.key, "loss")
        lost = draw < loss
        bursty = exposed & (burst > 1) & (loss > 0) & (loss < 1)
        while bursty.any():
            first = bursty.argmax()
            pair = (_value_at(loss, int(first)), _value_at(burst, int(first)))
            alike = bursty & (loss == pair[0]) & (burst == pair[1])
            lost[alike] = self._step_chains(traffic, alike, draw[alike], *pair)
            bursty &= ~alike
        return lost

    def _step_chains(self, traffic: Traffic, rows: Mask, draw: Floats, loss: float, burst: float) -> Mask:
        if (loss, burst) not in self._chains:
            self._chains[loss, burst] = np.zeros(self._station_count**2, np.int8)
        state = self._chains[loss, burst]
        shortest = loss / (1 - loss)
        if burst < shortest * (1 - 1e-9):
            self.lengthened[loss, burst] = shortest
            burst = shortest
        # By state. A chain's first frame is lost at the long-run rate.
        chance_of_loss = np.array([loss, shortest / burst, 1 - 1 / burst])
        links = traffic.links
        link = links.sender[rows] * self._station_count + links.receiver[rows]
        # Not the frames' own turns: two that have waited may have had the same, in different ticks.
        turns = links.frame[rows] - traffic.frames.sender.searchsorted(links.sender[rows])
        lost = np.empty(len(link), bool)
        for turn in range(turns.max() + 1):
            now = turns == turn
            lost[now] = draw[now] < chance_of_loss[state[link[now]]]
            state[link[now]] = np.where(lost[now], _BAD, _GOOD)
        return lost


def _value_at(values: float | Floats, row: int) -> float:
    return float(values[row]) if isinstance(values, np.ndarray) else values


# JOINED netem/delivery.py: Frames that wait at their senders until a scheduler lets them go, or holds them back.


class SendQueues:
    """A queue before each scheduler. What one lets go is handed to the next, and the last one's is sent."""

    def __init__(self, setup: ChannelSetup, schedulers: Sequence[Callable[[TickFrames], Ints]]) -> None:
        self._setup, self._schedulers = setup, schedulers
        self._step_us = microseconds(setup.step_s)
        self._queues = [NO_FRAMES] * len(schedulers)

    def waiting(self) -> Frames:
        return joined(NO_FRAMES, *self._queues)

    def release(self, tick: int, places: Places, handed: Frames, dead: Mask) -> tuple[Frames, Mask]:
        """The frames that leave the queues in this tick, and which of them are held back.

        A dead radio keeps none.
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
            going = _put_off(frames, at_us).only(~is_held & ~stays)
        frames = joined(going, *(_put_off(each, each.offset_us) for each in unsent))
        order = frames.order()
        frames = frames.only(order)
        return frames, (order >= len(going.sender)) & ~dead[frames.sender]


def _put_off(frames: Frames, until_us: Ints) -> Frames:
    """No frame leaves before it is ready, or in the past."""
    offset_us = np.maximum(np.maximum(until_us, frames.offset_us), 0)
    return frames._replace(offset_us=offset_us, wait_us=frames.wait_us + offset_us - frames.offset_us)


# JOINED netem/delivery.py:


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

"""Statistics for each stream, which is the frames of one type from one sender to one receiver.

In a small fleet an array operation costs more than the numbers in it, so many ticks are counted at once.
Every tally is an integer, so no statistic depends on when that happens.
"""

import math
import operator
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from netem import fates
from netem.arrays import Floats, Ints, Mask
from netem.delivery import Arrivals
from netem.impairments import Copies
from netem.interface import TRAFFIC, ChannelSetup
from netem.links import Frames, Links, TickTraffic, kind_names

_UNKNOWN_INTERVAL_S = 1.0
"""For a user's own message, which goes whenever a strategy likes."""
_ADDRESS, _IN_RANGE, _PASSED, _DISTANCE_MM, _DELIVERED, _LATENCY_US = range(6)


class SentTick(NamedTuple):
    """What was sent in one tick, as it waits to be counted."""

    traffic: TickTraffic
    fate: Ints
    faulted: Mask
    copies: Copies
    busy_us: Floats | None
    held_back_kind: Ints
    handed: Links
    """Of the frames handed to the radios in this tick. With a scheduler, those are not the ones that left."""

    def __deepcopy__(self, memo: dict[int, object]) -> "SentTick":
        return self  # it never changes


class SentBatch(NamedTuple):
    """What was sent in several ticks, end to end."""

    ticks: Ints
    frames: Frames
    frame_row: Ints
    """By frame: the place of its tick in `ticks`."""
    on_air: Mask
    links: Links
    link_tick: Ints
    fate: Ints
    faulted: Mask
    duplicated_kind: Ints
    reordered: int
    corrupted: int
    busy_us: Floats | None
    """By tick and station."""
    held_back_kind: Ints
    handed: Links
    handed_tick: Ints


class ReceivedBatch(NamedTuple):
    """What arrived in several ticks, end to end."""

    ticks: Ints
    arrivals: Arrivals
    arrival_tick: Ints


def join_sent(sent: Sequence[SentTick]) -> SentBatch:
    traffic, fate, faulted, copies, busy_us, held_back_kind, handed = zip(*sent, strict=True)
    tick, _, frames, on_air, links = zip(*traffic, strict=True)
    ticks, frame_counts = np.array(tick), np.array([len(each) for each in on_air])
    link_counts = [len(each) for each in fate]
    joined = Links(*_columns(links))
    joined = joined._replace(frame=joined.frame + (frame_counts.cumsum() - frame_counts).repeat(link_counts))
    intact = np.concatenate([each.intact for each in copies])
    none_waited = all(map(operator.is_, handed, links))
    return SentBatch(
        ticks=ticks,
        frames=Frames(*_columns(frames)),
        frame_row=np.arange(len(ticks)).repeat(frame_counts),
        on_air=np.concatenate(on_air),
        links=joined,
        link_tick=ticks.repeat(link_counts),
        fate=np.concatenate(fate),
        faulted=np.concatenate(faulted),
        duplicated_kind=np.concatenate([each.duplicated_kind for each in copies]),
        reordered=sum(each.reordered for each in copies),
        corrupted=len(intact) - int(intact.sum()),
        busy_us=None if busy_us[0] is None else np.array(busy_us),
        held_back_kind=np.concatenate(held_back_kind),
        handed=joined if none_waited else Links(*_columns(handed)),
        handed_tick=ticks.repeat([len(each.frame) for each in handed]),
    )


def join_received(received: Sequence[tuple[int, Arrivals]]) -> ReceivedBatch:
    tick, arrivals = zip(*received, strict=True)
    ticks = np.array(tick)
    return ReceivedBatch(
        ticks, Arrivals(*_columns(arrivals)), ticks.repeat([len(each.data) for each in arrivals])
    )


def _columns(tables: Sequence[tuple[Any, ...]]) -> list[Any]:
    return [np.concatenate(column) for column in zip(*tables, strict=True)]


class Freshness:
    """Measures the age of information and the longest silence of each stream, in ticks.

    A stream is watched from a frame sent in range until its next frame is due. Age and silence count only
    then, so that they tell of the channel and not of cars that drove apart.
    """

    def __init__(self, setup: ChannelSetup) -> None:
        self._step_s = step_s = setup.step_s
        intervals_s = [setup.intervals_s.get(name, _UNKNOWN_INTERVAL_S) for name in kind_names(setup)]
        self._interval = np.array([math.ceil(interval_s / step_s - 1e-6) for interval_s in intervals_s])
        self._state = np.zeros((3, 0), np.int64)
        """The end of the watch, the tick of the last frame heard, and the tick of the newest news."""
        self._tallies = np.zeros((4, 0), np.int64)
        """Ticks watched, the sum of ages, the greatest age and the longest silence."""

    def add(
        self, count: int, sent: tuple[SentBatch, Ints] | None, received: tuple[ReceivedBatch, Ints] | None
    ) -> None:
        """Count a batch of each kind, given with the stream of each row. In a tick, receiving comes first."""
        if more := count - self._state.shape[1]:
            self._state = np.pad(self._state, ((0, 0), (0, more)))
            self._tallies = np.pad(self._tallies, ((0, 0), (0, more)))
        ticks = np.array(
            sorted({tick for batch in (sent, received) if batch for tick in batch[0].ticks.tolist()})
        )
        # In these tables row 0 is the state so far, and the next rows are the state after each tick.
        history = np.zeros((3, len(ticks) + 1, count), np.int64)
        history[:, 0] = self._state
        watch_end, last_heard, newest = history
        now, sampled = ticks[:, None], np.zeros((len(ticks), 1), bool)

        if sent:
            tick, stream = sent[0].handed_tick, sent[1]
            watch_end[ticks.searchsorted(tick) + 1, stream] = tick + self._interval[sent[0].handed.kind] + 1
        sending = watch_end[1:] > 0
        _carry_forward(watch_end)
        watched = watch_end[:-1] > now
        last_heard[1:] = newest[1:] = now * (sending & ~watched)

        if received:
            batch, stream = received
            sampled[ticks.searchsorted(batch.ticks)] = True
            news = batch.arrivals.intact.nonzero()[0]
            cell = (ticks.searchsorted(batch.arrival_tick[news]) + 1) * count + stream[news]
            last_heard.reshape(-1)[cell] = batch.arrival_tick[news]
            np.maximum.at(newest.reshape(-1), cell, batch.arrivals.sent_tick[news])
        _carry_forward(last_heard)
        _carry_forward(newest)
        self._state = history[:, -1].copy()

        watched &= sampled
        age, silence = (now - newest[1:]) * watched, (now - last_heard[:-1]) * watched
        self._tallies[:2] += watched.sum(axis=0), age.sum(axis=0)
        self._tallies[2:] = np.maximum(self._tallies[2:], (age.max(axis=0), silence.max(axis=0)))

    def figures(self, streams: Ints) -> dict[str, Any]:
        watched, age_sum, max_age, max_silence = self._tallies[:, streams]
        if not watched.any():
            return {"age_ms": {"mean": None, "max": None}, "longest_silence_s": None}
        step_ms = self._step_s * 1000
        return {
            "age_ms": {
                "mean": round(float(age_sum.sum() / watched.sum() * step_ms), 3),
                "max": round(float(max_age.max() * step_ms), 3),
            },
            "longest_silence_s": round(float(max_silence.max() * self._step_s), 6),
        }


def _carry_forward(table: Ints) -> None:
    # Row by row, which for wide tables is several times quicker than `accumulate`.
    for before, after in pairwise(table):
        np.maximum(before, after, out=after)


def ratio(part: float, whole: float) -> float | None:
    return round(float(part / whole), 6) if whole else None


class Streams:
    """Counts delivery, distance, latency and age for each stream that is in use."""

    def __init__(self, setup: ChannelSetup) -> None:
        self._names = names = [station.name for station in setup.stations]
        self._kinds = kind_names(setup)
        self._shape = (len(names), len(names), len(self._kinds))
        # Streams are numbered as they first appear, so that the work follows the links in use.
        self._number_plus_one = np.zeros(math.prod(self._shape), np.int64)
        self._tallies = np.zeros((6, 0), np.int64)
        self._freshness = Freshness(setup)

    def add(self, sent: SentBatch | None, received: ReceivedBatch | None) -> None:
        sent_streams = received_streams = None
        if sent:
            stream = self._streams_of(sent.links)
            np.add.at(self._tallies[_IN_RANGE], stream, 1)
            np.add.at(self._tallies[_PASSED], stream[sent.fate == fates.PASSED], 1)
            np.add.at(self._tallies[_DISTANCE_MM], stream, (sent.links.distance_m * 1000).astype(np.int64))
            sent_streams = sent, stream if sent.handed is sent.links else self._streams_of(sent.handed)
        if received:
            stream = self._streams_of(received.arrivals)
            np.add.at(self._tallies[_DELIVERED], stream, 1)
            np.add.at(self._tallies[_LATENCY_US], stream, received.arrivals.delay_us)
            received_streams = received, stream
        self._freshness.add(self._tallies.shape[1], sent_streams, received_streams)

    def freshness(self, kinds: slice) -> dict[str, Any]:
        kind = self._tallies[_ADDRESS] % len(self._kinds)
        return self._freshness.figures(np.isin(kind, range(len(self._kinds))[kinds]).nonzero()[0])

    def worst(self, limit: int) -> tuple[list[dict[str, Any]], int]:
        """Return a row for each of the streams that delivered least, and the number left out.

        SUMO's cars have no rows, since they take turns in the channel's places.
        """
        used = self._tallies[_IN_RANGE].nonzero()[0]  # a stream's only frame may still wait
        senders = np.unravel_index(self._tallies[_ADDRESS, used], self._shape)[0]
        used = used[np.array(self._names)[senders] != TRAFFIC]
        address, in_range, passed = self._tallies[[_ADDRESS, _IN_RANGE, _PASSED]][:, used]
        kept = np.lexsort((address, passed / in_range))[:limit]
        return [self._row(stream) for stream in used[kept[address[kept].argsort()]]], len(used) - len(kept)

    def _streams_of(self, rows: Links | Arrivals) -> Ints:
        address = (rows.sender * len(self._names) + rows.receiver) * len(self._kinds) + rows.kind
        if unknown := sorted(set(address[self._number_plus_one[address] == 0].tolist())):
            known = self._tallies.shape[1]
            self._tallies = np.pad(self._tallies, ((0, 0), (0, len(unknown))))
            self._tallies[_ADDRESS, known:] = unknown
            self._number_plus_one[unknown] = np.arange(len(unknown)) + known + 1
        return self._number_plus_one[address] - 1

    def _row(self, stream: int) -> dict[str, Any]:
        address, in_range, passed, distance_mm, delivered, latency_us = self._tallies[:, stream].tolist()
        sender, receiver, kind = np.unravel_index(address, self._shape)
        return {
            "sender": self._names[sender],
            "receiver": self._names[receiver],
            "type": self._kinds[kind],
            "in_range": in_range,
            "delivered": delivered,
            "delivery_ratio": ratio(passed, in_range),
            "mean_distance_m": round(distance_mm / in_range / 1000, 1),
            "mean_latency_ms": round(latency_us / delivered / 1000, 3) if delivered else None,
            **self._freshness.figures(np.array([stream])),
        }

"""Age of information and silence, for each stream.

A stream is watched from a frame sent in range until its next frame is due. Age and silence count only
then, so they tell of the channel and not of cars that drove apart. Times are in ticks.
"""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from netem.figures.backlog import Received, Sent
from netem.settings.setup import ChannelSetup
from netem.traffic.arrays import Ints
from netem.traffic.frames import kind_names

_UNKNOWN_INTERVAL_S = 1.0
"""For a user's own message, which goes whenever a strategy likes."""


class Freshness:
    def __init__(self, setup: ChannelSetup) -> None:
        self._step_s = step_s = setup.step_s
        intervals_s = [setup.intervals_s.get(name, _UNKNOWN_INTERVAL_S) for name in kind_names(setup)]
        self._interval = np.array([math.ceil(interval_s / step_s - 1e-6) for interval_s in intervals_s])
        self._state = np.zeros((3, 0), np.int64)
        """The end of the watch, the tick of the last frame heard, and the tick of the newest news."""
        self._tallies = np.zeros((4, 0), np.int64)
        """Ticks watched, the sum of ages, the greatest age and the longest silence."""

    def add(self, count: int, sent: tuple[Sent, Ints] | None, received: tuple[Received, Ints] | None) -> None:
        """Each batch comes with the stream of each of its rows. Within a tick, receiving precedes sending."""
        if more := count - self._state.shape[1]:
            self._state = np.pad(self._state, ((0, 0), (0, more)))
            self._tallies = np.pad(self._tallies, ((0, 0), (0, more)))
        ticks = np.unique(np.concatenate([batch[0].ticks for batch in (sent, received) if batch]))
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

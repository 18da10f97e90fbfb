"""Carrier sense and backoff for broadcast frames, as in 802.11p: no acknowledgement and no retry."""

import heapq
import math
from collections import defaultdict, deque
from typing import NamedTuple

import numpy as np

from netem.traffic.arrays import Ints

SLOT_US = 13
LIFETIME_US = 100_000
"""A frame that has waited this long for the medium is given up."""
GAVE_UP = -1
_SAME_SLOT_US = 7
"""Frames begin on slot boundaries, so two that are due within half a slot cannot avoid each other."""


class Contenders(NamedTuple):
    """By frame. Times count from the start of the tick."""

    sender: list[int]
    ready_us: list[int]
    airtime_us: list[int]
    backoff_slots: list[int]
    sensed_by: list[Ints]


class MediumAccess:
    """One tick's contention."""

    def __init__(self, frames: Contenders, free_us: Ints, aifs_us: int) -> None:
        self._frames = frames
        self._free_us = free_us
        """By station: the end of the last frame that it sensed, plus the AIFS. It is updated in place."""
        self._aifs_us = aifs_us
        self.busy_us = np.zeros(len(free_us), np.int64)
        """By station: for how long it has sensed frames, its own too."""
        self._start_us = np.full(len(frames.sender), GAVE_UP)
        self._waiting: dict[int, tuple[int, int]] = {}
        """By station: when its backoff runs out, and from when it counts."""
        self._queues: defaultdict[int, deque[int]] = defaultdict(deque)
        self._turns: list[tuple[int, int]] = []

    def start_times_us(self) -> Ints:
        """When each frame starts, or GAVE_UP."""
        ready_us = self._frames.ready_us
        for frame in sorted(range(len(ready_us)), key=ready_us.__getitem__):
            self._run_until(ready_us[frame])
            station = self._frames.sender[frame]
            self._queues[station].append(frame)
            if len(self._queues[station]) == 1:
                self._contend(station)
        self._run_until(math.inf)
        return self._start_us

    def _contend(self, station: int) -> None:
        frame, free_us = self._queues[station][0], int(self._free_us[station])
        ready_us = self._frames.ready_us[frame]
        if ready_us >= free_us:
            self._wait(station, ready_us, ready_us)
        else:
            self._wait(station, free_us + self._frames.backoff_slots[frame] * SLOT_US, free_us)

    def _wait(self, station: int, until_us: int, counting_from_us: int) -> None:
        self._waiting[station] = until_us, counting_from_us
        heapq.heappush(self._turns, (until_us, station))

    def _run_until(self, end_us: float) -> None:
        while self._turns and self._turns[0][0] + _SAME_SLOT_US <= end_us:
            now_us, station = heapq.heappop(self._turns)
            if self._waiting.get(station, (None,))[0] != now_us:
                continue
            del self._waiting[station]
            frame = self._queues[station].popleft()
            if now_us - self._frames.ready_us[frame] <= LIFETIME_US:
                self._start_us[frame] = now_us
                self._occupy(frame, now_us)
            if self._queues[station]:
                self._contend(station)

    def _occupy(self, frame: int, now_us: int) -> None:
        stations = self._frames.sensed_by[frame]
        free_us = now_us + self._frames.airtime_us[frame] + self._aifs_us
        before_us = self._free_us[stations]
        self._free_us[stations] = after_us = np.maximum(before_us, free_us)
        self.busy_us[stations] += np.minimum(after_us - before_us, self._frames.airtime_us[frame])
        if not self._waiting:
            return
        for station in self._waiting.keys() & stations.tolist():
            until_us, counting_from_us = self._waiting[station]
            if until_us - now_us >= _SAME_SLOT_US:
                slots_left = round((until_us - max(now_us, counting_from_us)) / SLOT_US)
                resumes_us = int(self._free_us[station])
                self._wait(station, resumes_us + slots_left * SLOT_US, resumes_us)

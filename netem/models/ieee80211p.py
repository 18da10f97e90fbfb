"""The `80211p` model: every frame contends for the medium, takes airtime, and interferes with others."""

import heapq
import math
from collections import defaultdict, deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from netem import fates
from netem.arrays import Floats, Ints, Keys, Mask, microseconds
from netem.draws import Draws
from netem.geometry import Buildings, DistanceMeasure, Positions
from netem.interface import ChannelSetup
from netem.links import TickTraffic
from netem.models import propagation as phy
from netem.models.background import Background, BackgroundTraffic
from netem.models.interface import FateTable, TickLinks
from netem.models.propagation import Shadowing

SLOT_US = 13
LIFETIME_US = 100_000
"""A frame that has waited this long for the medium is given up."""
GAVE_UP = -1
_SAME_SLOT_US = 7
"""Frames begin on slot boundaries, so two that are due within half a slot cannot avoid each other."""
_NEGLIGIBLE_BELOW_NOISE_DB = 6.0


class _Signals(NamedTuple):
    """A row for each frame and each station that it reaches, by frame."""

    frame: Ints
    station: Ints
    power_dbm: Floats


class SharedMedium(Shadowing):
    """Decides the fates of a tick's frames. Background stations and frames are numbered after the fleet's."""

    def __init__(
        self, setup: ChannelSetup, measure: DistanceMeasure, buildings: Buildings, draws: Draws
    ) -> None:
        radio = setup.settings.radio
        super().__init__(radio, buildings, draws)
        self._measure = measure
        self._step_us = microseconds(setup.step_s)
        self._background = Background(setup, draws)
        self._background_bytes = setup.settings.background.size_bytes
        self._receiver_keys = draws.keys("receiver", (station.station_id for station in setup.stations))
        self._still_busy_us: dict[int, int] = {}
        """What a tick leaves to the next, by the stations' lasting names."""
        weakest_dbm = min(
            radio.noise_dbm - _NEGLIGIBLE_BELOW_NOISE_DB, radio.sensitivity_dbm - 4 * radio.shadowing_db
        )
        self._reach_m = phy.reach_m(radio.power_dbm - weakest_dbm, self._height_m)

    def fates(self, links: TickLinks) -> FateTable:
        traffic = links.traffic
        frames, rows, fleet = traffic.frames, traffic.links, len(self._receiver_keys)
        crowd = self._background.scattered(self._crowd(traffic))
        live = traffic.on_air.nonzero()[0]
        sender = np.concatenate([frames.sender[live], crowd.sender + fleet])
        keys = np.concatenate([frames.key[live], crowd.frame_key])
        ready_us = np.concatenate([frames.offset_us[live], crowd.ready_us])
        sizes = np.concatenate(
            [frames.payload_bytes[live], np.full(len(crowd.sender), self._background_bytes)]
        )
        airtime_us = phy.airtime_us(sizes, self._radio.rate_mbps)

        signals = self._signals(traffic.places, crowd, sender, keys)
        start_us = self._contend(crowd, signals, sender, keys, ready_us, airtime_us)
        end_us = start_us + airtime_us
        at_fleet = (signals.station < fleet) & (start_us[signals.frame] != GAVE_UP)
        frame, station, power_dbm = _Signals._make(column[at_fleet] for column in signals)
        own, detected = station == sender[frame], power_dbm >= self._radio.sensitivity_dbm
        heard = overlaps(
            station, start_us[frame], end_us[frame], 10 ** (power_dbm / 10), detected, own, fleet
        )

        ours = (frame < len(live)).nonzero()[0]
        row, signal = _match(rows.frame * fleet + rows.receiver, live[frame[ours]] * fleet + station[ours])
        signal = ours[signal]
        collided = np.zeros(len(rows.frame), bool)
        decoded = self.decodes(power_dbm[signal], rows.key[row], heard.interference_mw[signal])
        collided[row] = heard.occupied[signal] | ~decoded
        gave_up, air_us = np.zeros(len(frames.sender), bool), np.zeros(len(frames.sender), np.int64)
        gave_up[live], air_us[live] = (start_us == GAVE_UP)[: len(live)], (end_us - ready_us)[: len(live)]

        fate = super().fates(links).code
        fates.drop(fate, gave_up[rows.frame], fates.CONGESTION)
        fates.drop(fate, collided, fates.COLLISION)
        return FateTable(fate, air_us[rows.frame], heard.busy_us)

    def _crowd(self, traffic: TickTraffic) -> BackgroundTraffic:
        return self._background.periodic(traffic.tick, traffic.places.s_m)

    def _note_busy(self, busy_us: Ints) -> None:
        """Take note of how long each station sensed frames in this tick. Congestion control does."""

    def _signals(self, places: Positions, crowd: BackgroundTraffic, sender: Ints, keys: Keys) -> _Signals:
        fleet = len(places.s_m)
        ours = int((sender < fleet).sum())
        frame, station, distance_m = self._measure.within(
            places, sender[:ours], np.arange(fleet), self._reach_m
        )
        loss_db = self.building_loss_db(places, sender[frame], station)
        if len(crowd.s_m):
            # Background stations have a place on the route and none on the map.
            s_m = np.concatenate([places.s_m, crowd.s_m])
            route = DistanceMeasure(True, self._measure.lap_m)
            on_route = (~np.isnan(s_m)).nonzero()[0]
            near = route.within(Positions(s_m, s_m, s_m), sender, on_route, self._reach_m)
            others = (near[0] >= ours) | (near[1] >= fleet)
            frame, station = np.append(frame, near[0][others]), np.append(station, near[1][others])
            distance_m = np.append(distance_m, near[2][others])
            loss_db = np.pad(loss_db, (0, len(frame) - len(loss_db)))
        link_keys = keys[frame] + np.concatenate([self._receiver_keys, crowd.receiver_key])[station]
        power_dbm = self.power_dbm(distance_m, link_keys) - loss_db
        frame, station = np.append(frame, np.arange(len(sender))), np.append(station, sender)
        power_dbm = np.pad(power_dbm, (0, len(sender)), constant_values=self._radio.power_dbm)
        order = frame.argsort(kind="stable")
        return _Signals(frame[order], station[order], power_dbm[order])

    def _contend(
        self,
        crowd: BackgroundTraffic,
        signals: _Signals,
        sender: Ints,
        keys: Keys,
        ready_us: Ints,
        airtime_us: Ints,
    ) -> Ints:
        names = crowd.names_with_fleet(len(self._receiver_keys)).tolist()
        free_us = np.array([self._still_busy_us.get(name, 0) for name in names], np.int64)
        detected = signals.power_dbm >= self._radio.sensitivity_dbm
        bounds = signals.frame[detected].searchsorted(np.arange(1, len(sender)))
        slots = (self._draws.uniform(keys, "backoff") * (self._radio.contention_window + 1)).astype(np.int64)
        contenders = ContendingFrames(
            sender.tolist(),
            ready_us.tolist(),
            airtime_us.tolist(),
            slots.tolist(),
            np.split(signals.station[detected], bounds),
        )
        access = MediumAccess(contenders, free_us, self._radio.aifs_us)
        start_us = access.start_times_us()
        self._note_busy(access.busy_us)
        left_us = (free_us - self._step_us).tolist()
        self._still_busy_us = {name: us for name, us in zip(names, left_us, strict=True) if us > 0}
        return start_us


class ContendingFrames(NamedTuple):
    """The frames that want the medium in one tick. Times count from the start of the tick."""

    sender: list[int]
    ready_us: list[int]
    airtime_us: list[int]
    backoff_slots: list[int]
    sensed_by: list[Ints]


class MediumAccess:
    """Carrier sense and backoff for one tick's frames. They are broadcast: no acknowledgement, no retry."""

    def __init__(self, frames: ContendingFrames, free_us: Ints, aifs_us: int) -> None:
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
        """Return when each frame starts, or GAVE_UP."""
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


class Overlaps(NamedTuple):
    interference_mw: Floats
    """By signal: the power of all other frames at its worst moment."""
    occupied: Mask
    """By signal: the station was sending, or did not lock on to this frame."""
    busy_us: Floats
    """By station."""


def overlaps(
    station: Ints,
    start_us: Ints,
    end_us: Ints,
    power_mw: Floats,
    detected: Mask,
    own: Mask,
    station_count: int,
) -> Overlaps:
    """Find which frames overlap at each station. A row is one frame at one station, its sender included."""
    # Each station gets a stretch of one long time line, so that a single sort orders everything.
    origin_us = station * (int(end_us.max(initial=0)) + 1)
    # Of frames that start together, a radio locks on to the strongest.
    order = np.lexsort((-power_mw, origin_us + start_us))
    start, end = (origin_us + start_us)[order], (origin_us + end_us)[order]
    power_mw, detected, own = power_mw[order], detected[order], own[order]

    # The power at a station rises only when a frame starts, so those are the moments to look at.
    pairs = list(_overlapping(start, end))
    others_at_start_mw, sending = np.zeros(len(order)), np.zeros(len(order), bool)
    for earlier, later in pairs:
        others_at_start_mw[later] += power_mw[earlier]
        sending[earlier] |= own[later]
    interference_mw = others_at_start_mw.copy()
    for earlier, later in pairs:
        others_mw = others_at_start_mw[later] - power_mw[earlier] + power_mw[later]
        interference_mw[earlier] = np.maximum(interference_mw[earlier], others_mw)

    # A frame that a radio never locked on to does not keep it from the next one.
    locked, candidates = detected, detected & ~own
    while not np.array_equal(locked, settled := own | candidates & (start >= _held_until(end, locked))):
        locked = settled

    busy_us = np.maximum(end - np.maximum(start, _held_until(end, detected)), 0) * detected
    back = np.empty_like(order)
    back[order] = np.arange(len(order))
    return Overlaps(
        interference_mw[back],
        (sending | ~locked)[back],
        np.bincount(station[order], busy_us, station_count).astype(np.float64),
    )


def _overlapping(start: Ints, end: Ints) -> Iterator[tuple[Ints, Ints]]:
    """Yield the pairs of rows that overlap, in batches within which no row is twice on the same side."""
    earlier, gap = np.arange(len(start)), 1
    while len(earlier := earlier[earlier + gap < len(start)]):
        earlier = earlier[start[earlier + gap] < end[earlier]]
        yield earlier, earlier + gap
        gap += 1


def _held_until(end: Ints, holds: Mask) -> Ints:
    """For each row, return the last end among the earlier rows that hold the radio."""
    return np.concatenate([[0], np.maximum.accumulate(end * holds)])[:-1]


def _match(ones: Ints, others: Ints) -> tuple[Ints, Ints]:
    """Return the rows of each array at which the same value stands."""
    _, in_ones, in_others = np.intersect1d(ones, others, assume_unique=True, return_indices=True)
    return in_ones, in_others

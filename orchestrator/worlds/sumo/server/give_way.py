"""Right of way at junctions. No strategy knows its rules, so a car that must wait is told where.

As in SUMO, a foe is a car whose way across a junction crosses or joins ours.
"""

import contextlib
import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import libsumo
import numpy as np
from numpy.typing import NDArray

from orchestrator.worlds.sumo.messages import FleetCar, Obstacle
from orchestrator.worlds.sumo.server.lanes import (
    LaneChain,
    LaneLink,
    Passage,
    edge_of,
    lanes_across,
    lanes_into,
    links_of,
)
from orchestrator.worlds.sumo.server.traffic import OURS, others_on

_MOVING_MPS = 0.3

_WILLING_BRAKE_MPS2 = 3.5
"""For a stop at the waiting place. If that is too little, a car stops before the foe's path, or drives on."""
_HARD_SHARE = 0.8
_BRISK_MPS2, _SLOW_MPS2 = 2.5, 1.2
_CLEAR_BEFORE_S, _CLEAR_AFTER_S = 2.0, 0.7
_HEAD_OF_QUEUE_M = 4.0
_FOE_BRAKE_MPS2 = 4.5

_LOOK_AHEAD_M, _LOOK_AHEAD_S = 25.0, 4.0
_PATIENCE_S = 3.0

_TOUCHING_M = 2.1
"""Cars whose centre lines come this near may touch."""
_HALF_WIDTH_M = 0.95
_SAMPLE_M = 0.25
_UPSTREAM_M = 110.0
_SOON_S = 3.0
_MAJOR, _RED, _AMBER = "GMO", "ru", "yY"


class _Conflict(NamedTuple):
    """Where our way and another way across a junction come near.

    Places on each way count from where that way enters the junction.
    """

    wait_m: float
    """Where one of ours waits: at the junction's edge, or at SUMO's waiting place inside it."""
    zone_m: NDArray[np.float64]
    """The places at which it could touch a foe. `zone_points_m` has their x and y."""
    foe_zone_m: tuple[float, float]
    zone_points_m: NDArray[np.float64]
    foe_link: LaneLink
    foe_lanes: dict[str, float]
    """The lanes on which a foe comes, crosses and leaves, each with its start."""
    foe_length_m: float
    merges: bool
    outranks: bool
    """The foe goes first, unless the fleet's link shows that it has priority."""

    def blocked_at_m(self, name: str, from_m: float) -> float | None:
        """Return the first place from `from_m` on at which a stranger now blocks our way, or None."""
        vehicle = libsumo.vehicle
        angle_rad, length_m = math.radians(vehicle.getAngle(name)), vehicle.getLength(name)
        east, north = math.sin(angle_rad), math.cos(angle_rad)
        x_m, y_m = (self.zone_points_m - vehicle.getPosition(name)).T
        along_m = np.abs(x_m * east + y_m * north + length_m / 2) - length_m / 2
        across_m = np.abs(x_m * north - y_m * east) - vehicle.getWidth(name) / 2
        is_blocked = np.hypot(along_m.clip(0.0), across_m.clip(0.0)) < _HALF_WIDTH_M
        places_m = self.zone_m[is_blocked & (self.zone_m >= from_m)]
        return float(places_m[0]) if len(places_m) else None


class _Foe(NamedTuple):
    name: str
    front_m: float
    length_m: float
    speed_mps: float


class _Junction:
    """One junction on the fleet's way: whether we have priority there, and which foes are coming."""

    def __init__(self, passage: Passage) -> None:
        self.passage, self.conflicts = passage, _conflicts_of(passage)
        self.limit_mps = libsumo.lane.getMaxSpeed(passage.link.via or passage.link.to_lane)
        self.is_minor = not passage.link.has_priority
        self.is_red = False
        self.foes: list[tuple[_Conflict, _Foe]] = []

    def update(self) -> None:
        state = _state(self.passage.from_lane, self.passage.link.to_lane)
        self.is_red = state in _RED
        # Cars that are still inside at amber and red keep the rank that they entered with.
        self.is_minor = self.is_minor if state in _RED + _AMBER else state not in _MAJOR
        self.foes = [(conflict, foe) for conflict in self.conflicts for foe in _foes(conflict)]


class GiveWay:
    """Finds what each of our cars must give way to, and who is to blame for a contact."""

    def __init__(self, chain: LaneChain, cars: Sequence[FleetCar]) -> None:
        self._chain, self._builds = chain, cars
        self._junctions: dict[Passage, _Junction] = {}
        self._waiting: set[tuple[int, Passage]] = set()
        self._owed: list[set[str]] = [set() for _ in cars]
        self._waved_on: dict[str, list[str]] = {}
        """By each foe's name, our cars that stand and wait for it."""
        self._waved_s: dict[str, float] = {}
        self._step_s: float = libsumo.simulation.getDeltaT()
        self._entered_on_red: dict[tuple[int, Passage], bool] = {}

    def obstacles(self, cars: Sequence[tuple[float, float]]) -> list[tuple[int, Obstacle]]:
        """Return each obstacle with the number of our car. Call it once in each step."""
        waited, self._waiting, self._owed = self._waiting, set(), [set() for _ in cars]
        on_red, self._entered_on_red = self._entered_on_red, {}
        waved_on, self._waved_on = self._waved_on, {}
        updated = set()
        found: list[tuple[int, Obstacle]] = []
        for vehicle, (front_m, speed_mps) in enumerate(cars):
            for passage, at_m in self._passages_near(vehicle, front_m, speed_mps):
                if passage not in self._junctions:
                    self._junctions[passage] = _Junction(passage)
                junction, key = self._junctions[passage], (vehicle, passage)
                if passage not in updated:
                    junction.update()
                    updated.add(passage)
                self._entered_on_red[key] = junction.is_red if at_m <= 0 else on_red.get(key, False)
                near = self._in_the_way(vehicle, at_m, speed_mps, junction, key in waited)
                found += ((vehicle, obstacle) for obstacle in near)
        foes = (foe for passage in updated for _, foe in self._junctions[passage].foes)
        self._wave_on(waved_on, {foe.name for foe in foes if foe.speed_mps < _MOVING_MPS})
        return found

    def is_to_blame(self, vehicle: int, name: str) -> bool:
        """Return whether our car ran a red, or should have let that stranger go first."""
        ran_red = any(is_red for (car, _), is_red in self._entered_on_red.items() if car == vehicle)
        return ran_red or name in self._owed[vehicle]

    def _passages_near(
        self, vehicle: int, front_m: float, speed_mps: float
    ) -> Iterator[tuple[Passage, float]]:
        """Yield each junction near a car, and the car's place counted from the junction's start."""
        for passage in self._chain.passages:
            at_m = front_m - self._chain.unwrapped_m(passage.from_m, front_m)
            left_m = passage.to_m - passage.from_m + self._builds[vehicle].length_m - at_m
            if left_m > 0 and -at_m < _LOOK_AHEAD_M + _LOOK_AHEAD_S * speed_mps:
                yield passage, at_m

    def _in_the_way(
        self, vehicle: int, at_m: float, speed_mps: float, junction: _Junction, is_waiting: bool
    ) -> Iterator[Obstacle]:
        approach = _Approach(at_m, speed_mps, self._builds[vehicle], junction, is_waiting)
        for conflict, foe in junction.foes:
            goes_first = conflict.outranks and junction.is_minor
            if goes_first:
                self._owed[vehicle].add(foe.name)
            # A foe that still stands after it was let go first is waiting for something else.
            is_stuck = self._waved_s.get(foe.name, 0.0) > _PATIENCE_S
            if (obstacle := approach.obstacle(conflict, foe, goes_first and not is_stuck)) is None:
                continue
            yield obstacle
            if not obstacle.speed_mps:
                self._waiting.add((vehicle, junction.passage))
                if speed_mps < _MOVING_MPS:
                    self._waved_on.setdefault(foe.name, []).append(f"{OURS}{vehicle}")

    def _wave_on(self, before: dict[str, list[str]], standing: set[str]) -> None:
        """Tell foes to ignore our cars that wait for them. Otherwise both would wait for ever."""
        self._waved_s = {
            name: self._waved_s.get(name, 0.0) + self._step_s * (name in self._waved_on) for name in standing
        }
        for name in sorted(before.keys() | self._waved_on.keys()):
            if (ours := self._waved_on.get(name, [])) != before.get(name, []):
                with contextlib.suppress(libsumo.TraCIException):  # it has arrived
                    libsumo.vehicle.setParameter(name, "junctionModel.ignoreIDs", " ".join(ours))


class _Approach(NamedTuple):
    """One of our cars at one junction."""

    at_m: float
    speed_mps: float
    car: FleetCar
    junction: _Junction
    is_waiting: bool

    def obstacle(self, conflict: _Conflict, foe: _Foe, goes_first: bool) -> Obstacle | None:
        """Return where our car must stop for one foe, or the foe as a car to follow, or None."""
        at_m, from_m, passage = self.at_m, float(conflict.zone_m[0]), self.junction.passage
        is_moving = foe.speed_mps > _MOVING_MPS
        is_committed = conflict.foe_zone_m[0] - foe.front_m < foe.speed_mps**2 / (2 * _FOE_BRAKE_MPS2)
        if conflict.merges and is_committed and is_moving:
            # It is about to be the car ahead, so it is followed as one.
            rear_m = passage.to_m - passage.from_m - conflict.foe_length_m + foe.front_m - foe.length_m
            if rear_m > at_m:
                return Obstacle(max(rear_m, from_m) - at_m, foe.speed_mps)
        if not self._would_meet(conflict, foe):
            return None
        blocked_m = conflict.blocked_at_m(foe.name, at_m) if foe.front_m > 0 else None
        has_its_turn = goes_first and (is_moving or foe.front_m > -_HEAD_OF_QUEUE_M)
        must_stop = blocked_m is not None or (is_committed and is_moving)
        if (has_its_turn or must_stop) and self._can_stop_by(conflict.wait_m, _WILLING_BRAKE_MPS2):
            return Obstacle(min(conflict.wait_m, from_m) - at_m, 0.0)
        if at_m < from_m and (
            must_stop or (has_its_turn and self._can_stop_by(from_m, _HARD_SHARE * self.car.max_brake_mps2))
        ):
            return Obstacle(from_m - at_m, 0.0)
        return None if blocked_m is None else Obstacle(blocked_m - at_m, 0.0)

    def _can_stop_by(self, place_m: float, brake_mps2: float) -> bool:
        """Return whether the car can stop before a place. One that already waits may brake fully."""
        brake_mps2 = self.car.max_brake_mps2 if self.is_waiting else brake_mps2
        reaction_s = 0.0 if self.is_waiting else self.car.reaction_s
        return self.at_m + self.speed_mps * (reaction_s + self.speed_mps / (2 * brake_mps2)) < place_m

    def _would_meet(self, conflict: _Conflict, foe: _Foe) -> bool:
        """Return False if either car leaves the zone well before the other can reach it."""
        limit_mps, (foe_from_m, foe_to_m) = self.junction.limit_mps, conflict.foe_zone_m
        enter_s = _time_s(conflict.zone_m[0] - self.at_m, self.speed_mps, _BRISK_MPS2, limit_mps)
        if foe_to_m + foe.length_m - foe.front_m < foe.speed_mps * max(0.0, enter_s - _CLEAR_AFTER_S):
            return False
        clear_m = conflict.zone_m[-1] + self.car.length_m - self.at_m
        clear_s = _time_s(clear_m, min(self.speed_mps, limit_mps), _SLOW_MPS2, limit_mps)
        foe_top_mps = libsumo.vehicle.getAllowedSpeed(foe.name)
        return (
            _time_s(foe_from_m - foe.front_m, foe.speed_mps, _BRISK_MPS2, foe_top_mps)
            < clear_s + _CLEAR_BEFORE_S
        )


def _time_s(distance_m: float, speed_mps: float, accel_mps2: float, top_mps: float) -> float:
    """Return the time for a distance, at a constant acceleration up to a top speed."""
    top_mps, distance_m = max(top_mps, speed_mps, _MOVING_MPS), max(distance_m, 0.0)
    end_mps = min(top_mps, math.sqrt(speed_mps**2 + 2 * accel_mps2 * distance_m))
    ramp_m = (end_mps**2 - speed_mps**2) / (2 * accel_mps2)
    return (end_mps - speed_mps) / accel_mps2 + (distance_m - ramp_m) / top_mps


def _conflicts_of(passage: Passage) -> list[_Conflict]:
    if not (own_lanes := lanes_across(passage.link)):
        return []
    own_m, own_points_m = _samples(own_lanes)
    last_wait_m = sum(map(libsumo.lane.getLength, own_lanes[:-1]))
    with_priority = libsumo.lane.getFoes(passage.from_lane, passage.link.to_lane)
    conflicts = []
    for lane in lanes_into(libsumo.edge.getToJunction(edge_of(passage.from_lane))):
        for link in links_of(lane) if lane != passage.from_lane else ():
            if not (across := lanes_across(link)):
                continue
            foe_m, foe_points_m = _samples(across)
            touch = np.linalg.norm(own_points_m[:, None] - foe_points_m, axis=2) < _TOUCHING_M
            if not touch.any():
                continue
            zone_m, foe_zone_m = own_m[touch.any(axis=1)], foe_m[touch.any(axis=0)]
            # A car at its waiting place inside the junction is out of the way, however near that is drawn.
            foe_wait_m = sum(map(libsumo.lane.getLength, across[:-1]))
            foe_from_m = max(foe_zone_m[0], foe_wait_m) if foe_zone_m[-1] > foe_wait_m else foe_zone_m[0]
            conflicts.append(
                _Conflict(
                    wait_m=last_wait_m if zone_m[0] >= last_wait_m - 1 else 0.0,
                    zone_m=zone_m,
                    foe_zone_m=(float(foe_from_m), float(foe_zone_m[-1])),
                    zone_points_m=own_points_m[touch.any(axis=1)],
                    foe_link=link,
                    foe_lanes=_upstream(lane) | dict(_laid_out([*across, link.to_lane])),
                    foe_length_m=float(foe_m[-1]),
                    merges=link.to_lane == passage.link.to_lane,
                    outranks=lane in with_priority,
                )
            )
    return conflicts


def _laid_out(lanes: Sequence[str]) -> Iterator[tuple[str, float]]:
    """Yield lanes that follow one another, each with the distance to its start."""
    from_m = 0.0
    for lane in lanes:
        yield lane, from_m
        from_m += libsumo.lane.getLength(lane)


def _samples(lanes: Sequence[str]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return places along the lanes, and their x and y."""
    places_m, points_m = [], []
    for lane, from_m in _laid_out(lanes):
        shape, length_m = np.array(libsumo.lane.getShape(lane)), libsumo.lane.getLength(lane)
        drawn_m = np.concatenate([[0.0], np.cumsum(np.hypot(*np.diff(shape, axis=0).T))])
        shares = np.linspace(0, 1, int(length_m / _SAMPLE_M) + 2)
        places_m.append(from_m + shares * length_m)
        points_m.append(np.column_stack([np.interp(shares * drawn_m[-1], drawn_m, axis) for axis in shape.T]))
    return np.concatenate(places_m), np.concatenate(points_m)


def _upstream(lane: str) -> dict[str, float]:
    """Return a lane and those that lead to it, each with its start as a negative distance from its end."""
    starts_m = {lane: -libsumo.lane.getLength(lane)}
    waiting = [lane]
    for here in waiting:
        if starts_m[here] < -_UPSTREAM_M:
            continue
        for before in lanes_into(libsumo.edge.getFromJunction(edge_of(here))):
            for link in (link for link in links_of(before) if link.to_lane == here):
                from_m = starts_m[here]
                if before not in starts_m:
                    waiting.append(before)
                for each in (*reversed(lanes_across(link)), before):
                    from_m -= libsumo.lane.getLength(each)
                    starts_m.setdefault(each, from_m)
    return starts_m


def _foes(conflict: _Conflict) -> Iterator[_Foe]:
    """Yield the cars that will take the other way, and have not yet left the zone."""
    vehicle, link = libsumo.vehicle, conflict.foe_link
    for lane, from_m in conflict.foe_lanes.items():
        for name in others_on(lane):
            front_m, length_m = from_m + vehicle.getLanePosition(name), vehicle.getLength(name)
            if front_m - length_m > conflict.foe_zone_m[1] or (conflict.merges and lane == link.to_lane):
                continue
            if from_m >= 0 or _is_coming(name, link):
                yield _Foe(name, front_m, length_m, vehicle.getSpeed(name))


def _is_coming(name: str, link: LaneLink) -> bool:
    """Return whether a car will take this link, and has no red there that will last."""
    states = [
        each.state for each in map(LaneLink._make, libsumo.vehicle.getNextLinks(name)) if each.via == link.via
    ]
    if not states or states[0] != "r":
        return bool(states)
    lights = libsumo.trafficlight
    for signal, index, *_ in libsumo.vehicle.getNextTLS(name)[:1]:
        if lights.getNextSwitch(signal) < libsumo.simulation.getTime() + _SOON_S:
            stages = _stages(signal, lights.getProgram(signal))
            return bool(stages) and stages[(lights.getPhase(signal) + 1) % len(stages)][index] in "Ggu"
    return False


@functools.cache
def _stages(signal: str, program: str) -> list[str]:
    logics = libsumo.trafficlight.getAllProgramLogics(signal)
    return next(([phase.state for phase in each.phases] for each in logics if each.programID == program), [])


def _state(lane: str, to_lane: str) -> str:
    return next(link.state for link in links_of(lane) if link.to_lane == to_lane)

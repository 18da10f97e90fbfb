"""Our cars in SUMO: put on the road, moved at our speeds, and kept from driving through others."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import libsumo

from orchestrator.worlds.sumo.configuration import seconds_of
from orchestrator.worlds.sumo.messages import FLEET_TYPE, LineUp, Stranger
from orchestrator.worlds.sumo.server.lanes import (
    Chain,
    edge_of,
    index_of,
    is_internal,
    lanes_across,
    lanes_of,
    links_of,
)

# JOINED orchestrator/worlds/sumo/server/cars.py: SUMO's cars in the fleet's lane.


_TURNING_CLEAR_M = 5.0
"""A car that turns off is in the way until its tail is this far past the fork."""
_REACH_M = 10.0
"""No car drives further in a step."""
_GRAZE_M = 0.001
OURS = f"{FLEET_TYPE}."


class InLane(NamedTuple):
    name: str
    front_m: float
    rear_m: float
    speed_mps: float
    joined_m: float
    """Where it came in from a side road. Its tail is not in the lane before that."""
    is_in_path: bool
    """False for one that drives beside the fleet within its lane, as sublanes allow."""


def others_on(lane: str) -> Iterator[str]:
    return (name for name in libsumo.lane.getLastStepVehicleIDs(lane) if not name.startswith(OURS))


class LaneWatch:
    def __init__(self, chain: Chain, lines_m: Sequence[float]) -> None:
        self._chain, self._lines_m = chain, lines_m
        self._exits = list(_exits(chain))
        options = map(libsumo.simulation.getOption, ("lateral-resolution", "lanechange.duration"))
        # Without either, a car fills its lane and changes lane in one step.
        self._has_widths = any(seconds_of(value) > 0 for value in options)
        self._width_m: float = libsumo.vehicletype.getWidth(FLEET_TYPE)
        self._beside = {lane: list(_beside(lane)) if self._has_widths else [] for lane in chain.start_of}
        self.cars: dict[str, InLane] = {}
        self.newcomers: set[str] = set()
        self.passed: list[int] = []
        """A stop line's number for each car that has just crossed it."""

    def update(self) -> None:
        before, chain, vehicle = self.cars, self._chain, libsumo.vehicle
        self.cars = {}
        for lane, from_m in chain.start_of.items():
            for name, is_in_path in self._on_or_over(lane):
                front_m = from_m + vehicle.getLanePosition(name)
                if name in before:
                    self._note(name, front_m, before[name].joined_m, is_in_path)
                else:
                    self._note(name, front_m, -math.inf if is_internal(lane) else from_m, is_in_path)
        for lane, from_m, fork_m in self._exits:
            for name in others_on(lane):
                if name in before and name not in self.cars and before[name].front_m > fork_m - _REACH_M:
                    front_m = from_m + vehicle.getLanePosition(name)
                    if front_m - vehicle.getLength(name) < fork_m + _TURNING_CLEAR_M:
                        self._note(name, front_m, before[name].joined_m, before[name].is_in_path)
        self.newcomers = _in_path(self.cars).keys() - _in_path(before).keys()
        self.passed = [
            number
            for name, car in self.cars.items()
            if (last := before.get(name))
            for number, line_m in enumerate(self._lines_m)
            if 0 <= chain.ahead_m(last.front_m, line_m) < self._driven_m(last, car)
        ]

    def nearest_before_m(self, line_m: float) -> float:
        distances_m = (self._chain.ahead_m(car.front_m, line_m) for car in self.cars.values())
        return min((distance_m for distance_m in distances_m if distance_m >= 0), default=math.inf)

    def first_ahead(self, front_m: float) -> tuple[InLane, float] | None:
        """Return the nearest car in the fleet's path that is wholly ahead of a place, and the gap."""
        gaps = (
            (car, self._chain.ahead_m(front_m, car.rear_m)) for car in self.cars.values() if car.is_in_path
        )
        return min((each for each in gaps if each[1] >= 0), key=lambda each: each[1], default=None)

    def _driven_m(self, before: InLane, now: InLane) -> float:
        return self._chain.unwrapped_m(now.front_m, before.front_m) - before.front_m

    def _note(self, name: str, front_m: float, joined_m: float, is_in_path: bool) -> None:
        rear_m = front_m - libsumo.vehicle.getLength(name)
        joined_m = joined_m if rear_m < joined_m <= front_m else -math.inf
        speed_mps = libsumo.vehicle.getSpeed(name)
        self.cars[name] = InLane(name, front_m, max(rear_m, joined_m), speed_mps, joined_m, is_in_path)

    def _on_or_over(self, lane: str) -> Iterator[tuple[str, bool]]:
        """Yield the lane's cars and those that reach into the fleet's path, each with whether it is in it."""
        for name in others_on(lane):
            yield name, not self._has_widths or self._overlaps(name, 0.0)
        for other, left_m in self._beside[lane]:
            yield from ((name, True) for name in others_on(other) if self._overlaps(name, left_m))

    def _overlaps(self, name: str, lane_left_m: float) -> bool:
        left_m = lane_left_m + libsumo.vehicle.getLateralLanePosition(name)
        return bool(abs(left_m) < (self._width_m + libsumo.vehicle.getWidth(name)) / 2 - _GRAZE_M)


def _in_path(cars: dict[str, InLane]) -> dict[str, InLane]:
    return {name: car for name, car in cars.items() if car.is_in_path}


def _beside(lane: str) -> Iterator[tuple[str, float]]:
    """Yield each neighbouring lane, and how far left of this one's centre its own is."""
    for other in lanes_of(edge_of(lane)):
        if abs(side := index_of(other) - index_of(lane)) == 1:
            yield other, side * (libsumo.lane.getWidth(lane) + libsumo.lane.getWidth(other)) / 2


def _exits(chain: Chain) -> Iterator[tuple[str, float, float]]:
    """Each lane that forks off, where it would start if it lay along the fleet's, and the fork."""
    for stretch in chain.stretches:
        fork_m = stretch.from_m + stretch.length_m
        for link in () if is_internal(stretch.lane) else links_of(stretch.lane):
            from_m = fork_m
            for lane in (*lanes_across(link), link.to_lane):
                if lane not in chain.start_of:
                    yield lane, from_m, fork_m
                from_m += libsumo.lane.getLength(lane)


# JOINED orchestrator/worlds/sumo/server/cars.py:


_NO_SAFEGUARDS = 0b1100000
"""SUMO's speed mode that heeds no gap, limit, right of way or red."""
_NO_LANE_CHANGES = 0
_ARRIVING_M = 0.2
"""SUMO takes a car off the road just before the end of its route."""
_TOUCHING_M = 0.25
_STANDING_MPS = 1.0
_OTHERS_REACTION_S, _OTHERS_BRAKE_MPS2, _OTHERS_STANDSTILL_M = 1.0, 3.0, 3.0


def in_the_way(line_up: LineUp, chain: Chain, watch: LaneWatch) -> list[InLane]:
    """The cars where the fleet would be, and those so near that it or they could not stop in comfort."""
    first, last = line_up.berths[0], line_up.berths[-1]
    fleet_m = first.front_m - last.front_m + last.length_m
    found = []
    for car in watch.cars.values():
        ahead_m = chain.ahead_m(first.front_m, car.rear_m)
        behind_m = chain.ahead_m(car.front_m, first.front_m) - fleet_m
        own_m = car.front_m - car.rear_m
        is_behind = -fleet_m - own_m <= behind_m < _safe_gap_m(car.speed_mps, line_up.speed_mps)
        if is_behind or -own_m <= ahead_m < _safe_gap_m(line_up.speed_mps, car.speed_mps):
            found.append(car)
    return found


def is_standing(car: InLane) -> bool:
    return car.speed_mps < _STANDING_MPS


class Fleet:
    def __init__(self, line_up: LineUp, chain: Chain, watch: LaneWatch) -> None:
        self._chain, self._watch, self._berths = chain, watch, line_up.berths
        self._step_s: float = libsumo.simulation.getDeltaT()
        self.cars = [(berth.front_m, line_up.speed_mps) for berth in line_up.berths]
        self.ahead: list[Stranger | None] = [None for _ in self.cars]
        self.on_road = {vehicle: f"{OURS}{vehicle}" for vehicle in range(len(self.cars))}
        """Past the end of an open route a car drives on straight, where SUMO has no road."""
        libsumo.route.add(FLEET_TYPE, chain.edges * line_up.laps)
        for vehicle in self.on_road:
            self._add(vehicle)
        self.ahead = [
            self._stranger(vehicle, front_m, False) for vehicle, (front_m, _) in enumerate(self.cars)
        ]

    def before_step(self, speeds_mps: list[float]) -> None:
        for vehicle, name in list(self.on_road.items()):
            libsumo.vehicle.setSpeed(name, speeds_mps[vehicle])
            at_end = self._reckoned_m(vehicle, speeds_mps[vehicle]) > self._chain.length_m - _ARRIVING_M
            if at_end and not self._chain.closed:
                libsumo.vehicle.remove(self.on_road.pop(vehicle))

    def after_step(self, speeds_mps: list[float]) -> None:
        """Once the watch has been updated."""
        before_m = [front_m for front_m, _ in self.cars]
        self.cars = [self._moved(vehicle, speed_mps) for vehicle, speed_mps in enumerate(speeds_mps)]
        # On a ring the first car follows the last, which may itself have been held.
        for vehicle in (*range(len(self.cars)), *range(len(self.cars) * self._chain.closed)):
            self._hold_behind(vehicle, before_m[vehicle])
        self.ahead = [self._stranger(vehicle, from_m, True) for vehicle, from_m in enumerate(before_m)]

    def leave(self) -> None:
        for name in self.on_road.values():
            libsumo.vehicle.remove(name)

    def _add(self, vehicle: int) -> None:
        name = self.on_road[vehicle]
        libsumo.vehicle.add(name, FLEET_TYPE, FLEET_TYPE, departSpeed="0")
        libsumo.vehicle.setLength(name, self._berths[vehicle].length_m)
        libsumo.vehicle.setSpeedMode(name, _NO_SAFEGUARDS)
        libsumo.vehicle.setLaneChangeMode(name, _NO_LANE_CHANGES)
        self._put(vehicle)

    def _reckoned_m(self, vehicle: int, speed_mps: float) -> float:
        front_m, before_mps = self.cars[vehicle]
        return front_m + (before_mps + speed_mps) / 2 * self._step_s

    def _moved(self, vehicle: int, speed_mps: float) -> tuple[float, float]:
        reckoned_m = self._reckoned_m(vehicle, speed_mps)
        if (name := self.on_road.get(vehicle)) is None:
            return reckoned_m, speed_mps
        if name in libsumo.simulation.getArrivedIDList():  # as a vaporizer does to every car
            self.cars[vehicle] = reckoned_m, speed_mps
            self._add(vehicle)
            return self.cars[vehicle]
        from_m = self._chain.start_of.get(libsumo.vehicle.getLaneID(name))
        if from_m is not None and abs(libsumo.vehicle.getSpeed(name) - speed_mps) < 1e-6:
            return self._chain.unwrapped_m(
                from_m + libsumo.vehicle.getLanePosition(name), reckoned_m
            ), speed_mps
        # Where a lane forks into two of one edge, SUMO may have taken the other.
        self.cars[vehicle] = reckoned_m, speed_mps
        self._put(vehicle)
        return self.cars[vehicle]

    def _hold_behind(self, vehicle: int, before_m: float) -> None:
        """As in the built-in world: a car that runs into another stays at its bumper and at its speed."""
        rear_m, ahead_mps = self._ours_ahead(vehicle)
        if (found := self._first_ahead(before_m)) and found[1] < rear_m:
            rear_m, ahead_mps = found[1], found[0].speed_mps
        front_m, speed_mps = self.cars[vehicle]
        if front_m > rear_m:
            self.cars[vehicle] = rear_m, min(speed_mps, ahead_mps)
            self._put(vehicle)

    def _ours_ahead(self, vehicle: int) -> tuple[float, float]:
        if vehicle == 0 and not (self._chain.closed and len(self.cars) > 1):
            return float("inf"), 0.0
        front_m, speed_mps = self.cars[vehicle - 1]
        return front_m - self._berths[vehicle - 1].length_m + (vehicle == 0) * self._chain.length_m, speed_mps

    def _first_ahead(self, from_m: float) -> tuple[InLane, float] | None:
        """With its rear bumper, on this car's odometer."""
        from_m -= 1e-6
        found = self._watch.first_ahead(from_m)
        return None if found is None else (found[0], from_m + found[1])

    def _stranger(self, vehicle: int, from_m: float, may_be_new: bool) -> Stranger | None:
        found = self._first_ahead(from_m)
        if found is None or found[1] >= self._ours_ahead(vehicle)[0]:
            return None
        (car, rear_m), (front_m, speed_mps) = found, self.cars[vehicle]
        berth, last = self._berths[vehicle], self.ahead[vehicle]
        gap_m, closing_mps = max(0.0, rear_m - front_m), max(0.0, speed_mps - car.speed_mps)
        if has_cut_in := may_be_new and car.name in self._watch.newcomers:
            needed_m = closing_mps * (berth.reaction_s + closing_mps / (2 * berth.max_brake_mps2))
            left_no_room = gap_m <= needed_m
        else:
            is_same = last is not None and last.name == car.name and last.left_no_room
            left_no_room = is_same and (closing_mps > 0 or gap_m < _TOUCHING_M)
        return Stranger(car.name, gap_m, car.speed_mps, has_cut_in, left_no_room)

    def _put(self, vehicle: int) -> None:
        if (name := self.on_road.get(vehicle)) is not None:
            front_m, speed_mps = self.cars[vehicle]
            libsumo.vehicle.moveTo(name, *self._chain.place(front_m))
            libsumo.vehicle.setPreviousSpeed(name, speed_mps, 0.0)


def _safe_gap_m(behind_mps: float, ahead_mps: float) -> float:
    braking_m = max(0.0, behind_mps**2 - ahead_mps**2) / (2 * _OTHERS_BRAKE_MPS2)
    return _OTHERS_STANDSTILL_M + behind_mps * _OTHERS_REACTION_S + braking_m

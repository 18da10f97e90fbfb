"""Our cars in SUMO: put on the road, moved at our speeds, and kept from driving through others."""

import math
from collections.abc import Iterator

import libsumo

from agents.types import Event
from orchestrator.state import Ahead
from orchestrator.worlds.sumo.messages import FLEET_TYPE, LineUpRequest
from orchestrator.worlds.sumo.server.lanes import LaneChain
from orchestrator.worlds.sumo.server.traffic import OURS, CarInLane, LaneTraffic

_NO_SAFEGUARDS = 0b1100000
"""SUMO's speed mode that ignores gaps, speed limits, right of way and red lights."""
_NO_LANE_CHANGES = 0
_ARRIVING_M = 0.2
"""SUMO takes a car off the road just before the end of its route."""
_TOUCHING_M = 0.25
_CUT_IN_WITHIN_M = 50.0
_OTHERS_REACTION_S, _OTHERS_BRAKE_MPS2, _OTHERS_STANDSTILL_M = 1.0, 3.0, 3.0


class SumoFleet:
    """Moves our cars in SUMO, with SUMO's own safeguards switched off."""

    def __init__(self, line_up: LineUpRequest, chain: LaneChain, traffic: LaneTraffic) -> None:
        self._chain, self._traffic, self._builds = chain, traffic, line_up.cars
        self._step_s: float = libsumo.simulation.getDeltaT()
        self.cars = [(car.front_m, line_up.speed_mps) for car in line_up.cars]
        """For each car: the place of its front bumper, and its speed."""
        self.ahead: list[Ahead | None] = [None for _ in self.cars]
        """For each car: the road user directly ahead, if that is a stranger."""
        self.events: list[Event] = []
        self._cut_in: dict[int, int | str | None] = {}
        """By our car's number, the stranger that has cut in before it and is still there."""
        self.on_road = {vehicle: f"{OURS}{vehicle}" for vehicle in range(len(self.cars))}
        """SUMO's names of our cars. Past the end of an open route a car drives on straight, outside SUMO."""
        libsumo.route.add(FLEET_TYPE, chain.edges * line_up.laps)
        for vehicle in self.on_road:
            self._add(vehicle)
        self.ahead = [
            self._stranger(vehicle, front_m, False) for vehicle, (front_m, _) in enumerate(self.cars)
        ]

    def before_step(self, speeds_mps: list[float]) -> None:
        for vehicle, name in list(self.on_road.items()):
            libsumo.vehicle.setSpeed(name, speeds_mps[vehicle])
            at_end = self._expected_m(vehicle, speeds_mps[vehicle]) > self._chain.length_m - _ARRIVING_M
            if at_end and not self._chain.closed:
                libsumo.vehicle.remove(self.on_road.pop(vehicle))

    def after_step(self, speeds_mps: list[float]) -> None:
        """Read where our cars are now, and who is ahead. The lane's traffic must be up to date."""
        before_m = [front_m for front_m, _ in self.cars]
        self.cars = [self._moved(vehicle, speed_mps) for vehicle, speed_mps in enumerate(speeds_mps)]
        # On a ring the first car follows the last, which may itself have been held.
        for vehicle in (*range(len(self.cars)), *range(len(self.cars) * self._chain.closed)):
            self._hold_behind(vehicle, before_m[vehicle])
        self.ahead = [self._stranger(vehicle, from_m, True) for vehicle, from_m in enumerate(before_m)]
        self.events = list(self._cut_ins_and_outs())

    def leave(self) -> None:
        for name in self.on_road.values():
            libsumo.vehicle.remove(name)

    def _add(self, vehicle: int) -> None:
        name = self.on_road[vehicle]
        libsumo.vehicle.add(name, FLEET_TYPE, FLEET_TYPE, departSpeed="0")
        libsumo.vehicle.setLength(name, self._builds[vehicle].length_m)
        libsumo.vehicle.setSpeedMode(name, _NO_SAFEGUARDS)
        libsumo.vehicle.setLaneChangeMode(name, _NO_LANE_CHANGES)
        self._put(vehicle)

    def _expected_m(self, vehicle: int, speed_mps: float) -> float:
        front_m, before_mps = self.cars[vehicle]
        return front_m + (before_mps + speed_mps) / 2 * self._step_s

    def _moved(self, vehicle: int, speed_mps: float) -> tuple[float, float]:
        """Return a car's place and speed after the step. It is put back if SUMO has taken it elsewhere."""
        expected_m = self._expected_m(vehicle, speed_mps)
        if (name := self.on_road.get(vehicle)) is None:
            return expected_m, speed_mps
        if name in libsumo.simulation.getArrivedIDList():  # as a vaporizer does to every car
            self.cars[vehicle] = expected_m, speed_mps
            self._add(vehicle)
            return self.cars[vehicle]
        from_m = self._chain.start_of.get(libsumo.vehicle.getLaneID(name))
        if from_m is not None and abs(libsumo.vehicle.getSpeed(name) - speed_mps) < 1e-6:
            front_m = from_m + libsumo.vehicle.getLanePosition(name)
            return self._chain.unwrapped_m(front_m, expected_m), speed_mps
        # Where a lane forks into two of one edge, SUMO may have taken the other.
        self.cars[vehicle] = expected_m, speed_mps
        self._put(vehicle)
        return self.cars[vehicle]

    def _hold_behind(self, vehicle: int, before_m: float) -> None:
        """Keep a car that ran into another at its bumper and its speed, as the built-in world does."""
        rear_m, ahead_mps = self._ours_ahead(vehicle)
        if (found := self._first_ahead(before_m)) and found[1] < rear_m:
            rear_m, ahead_mps = found[1], found[0].speed_mps
        front_m, speed_mps = self.cars[vehicle]
        if front_m > rear_m:
            self.cars[vehicle] = rear_m, min(speed_mps, ahead_mps)
            self._put(vehicle)

    def _ours_ahead(self, vehicle: int) -> tuple[float, float]:
        """Return the rear bumper and the speed of our next car. In one lane, ours keep their order."""
        if vehicle == 0 and not (self._chain.closed and len(self.cars) > 1):
            return math.inf, 0.0
        front_m, speed_mps = self.cars[vehicle - 1]
        return front_m - self._builds[vehicle - 1].length_m + (vehicle == 0) * self._chain.length_m, speed_mps

    def _first_ahead(self, from_m: float) -> tuple[CarInLane, float] | None:
        """Return the first stranger ahead of a place, and its rear bumper counted in the same lap."""
        from_m -= 1e-6
        found = self._traffic.first_ahead(from_m)
        return None if found is None else (found[0], from_m + found[1])

    def _stranger(self, vehicle: int, from_m: float, may_be_new: bool) -> Ahead | None:
        """Return the stranger directly ahead of our car, which was at `from_m` before the step."""
        found = self._first_ahead(from_m)
        if found is None or found[1] >= self._ours_ahead(vehicle)[0]:
            return None
        (car, rear_m), (front_m, speed_mps) = found, self.cars[vehicle]
        own, last = self._builds[vehicle], self.ahead[vehicle]
        gap_m, closing_mps = max(0.0, rear_m - front_m), max(0.0, speed_mps - car.speed_mps)
        if may_be_new and car.name in self._traffic.newcomers:
            needed_m = closing_mps * (own.reaction_s + closing_mps / (2 * own.max_brake_mps2))
            left_no_room = gap_m <= needed_m
        else:
            is_same = last is not None and last.name == car.name and last.left_no_room
            left_no_room = is_same and (closing_mps > 0 or gap_m < _TOUCHING_M)
        return Ahead(car.name, gap_m, car.speed_mps, left_no_room)

    def _cut_ins_and_outs(self) -> Iterator[Event]:
        """Yield an event for each stranger that has come close before one of our cars, or has left again."""
        for vehicle, ahead in enumerate(self.ahead):
            is_new = ahead is not None and ahead.name in self._traffic.newcomers
            name = self._cut_in.get(vehicle)
            if name is not None and (ahead is None or ahead.name != name):
                del self._cut_in[vehicle]
                if not is_new:
                    yield {"type": "cut_out", "vehicle": vehicle, "stranger": name}
            if ahead and is_new and ahead.gap_m < _CUT_IN_WITHIN_M:
                self._cut_in[vehicle], gap_m = ahead.name, round(ahead.gap_m, 2)
                yield {"type": "cut_in", "vehicle": vehicle, "stranger": ahead.name, "gap_m": gap_m}

    def _put(self, vehicle: int) -> None:
        if (name := self.on_road.get(vehicle)) is not None:
            front_m, speed_mps = self.cars[vehicle]
            libsumo.vehicle.moveTo(name, *self._chain.place(front_m))
            libsumo.vehicle.setPreviousSpeed(name, speed_mps, 0.0)


def in_the_way(line_up: LineUpRequest, chain: LaneChain, traffic: LaneTraffic) -> list[CarInLane]:
    """Return the strangers that are where the fleet would be lined up, or too near for a gentle stop."""
    first, last = line_up.cars[0], line_up.cars[-1]
    fleet_m = first.front_m - last.front_m + last.length_m
    found = []
    for car in traffic.cars.values():
        ahead_m = chain.ahead_m(first.front_m, car.rear_m)
        behind_m = chain.ahead_m(car.front_m, first.front_m) - fleet_m
        own_m = car.front_m - car.rear_m
        is_behind = -fleet_m - own_m <= behind_m < _safe_gap_m(car.speed_mps, line_up.speed_mps)
        if is_behind or -own_m <= ahead_m < _safe_gap_m(line_up.speed_mps, car.speed_mps):
            found.append(car)
    return found


def _safe_gap_m(behind_mps: float, ahead_mps: float) -> float:
    braking_m = max(0.0, behind_mps**2 - ahead_mps**2) / (2 * _OTHERS_BRAKE_MPS2)
    return _OTHERS_STANDSTILL_M + behind_mps * _OTHERS_REACTION_S + braking_m

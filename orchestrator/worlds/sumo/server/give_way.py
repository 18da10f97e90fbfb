"""Right of way at junctions. No strategy knows its rules, so a car that must wait is told where."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import libsumo

from orchestrator.worlds.sumo.messages import FleetCar, Obstacle
from orchestrator.worlds.sumo.server.conflicts import Conflict, Foe, Junction
from orchestrator.worlds.sumo.server.lanes import (
    LaneChain,
    Passage,
)
from orchestrator.worlds.sumo.server.traffic import OURS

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


class GiveWay:
    """Finds what each of our cars must give way to, and who is to blame for a contact."""

    def __init__(self, chain: LaneChain, cars: Sequence[FleetCar]) -> None:
        self._chain, self._builds = chain, cars
        self._junctions: dict[Passage, Junction] = {}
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
                    self._junctions[passage] = Junction(passage)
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
        self, vehicle: int, at_m: float, speed_mps: float, junction: Junction, is_waiting: bool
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
    junction: Junction
    is_waiting: bool

    def obstacle(self, conflict: Conflict, foe: Foe, goes_first: bool) -> Obstacle | None:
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

    def _would_meet(self, conflict: Conflict, foe: Foe) -> bool:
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

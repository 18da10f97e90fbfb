"""Right of way, which no strategy knows: a car that must wait is shown an obstacle where it must."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import libsumo

from orchestrator.sumo_client.inside.chain import Chain, Passage
from orchestrator.sumo_client.inside.conflicts import Conflict, conflicts_of
from orchestrator.sumo_client.inside.lane_watch import OURS, others_on
from orchestrator.sumo_client.inside.links import links_of
from orchestrator.sumo_client.records import USUAL_BRAKE_MPS2, Berth, room_behind_m

_LOOK_AHEAD_M, _LOOK_AHEAD_S = 25.0, 4.0
_WILLING_BRAKE_MPS2 = 3.5
"""A car that would have to brake harder to give way drives on, as SUMO's do."""
_BRISK_MPS2, _SLOW_MPS2 = 2.5, 1.2
_CLEAR_BEFORE_S, _CLEAR_AFTER_S = 2.0, 0.7
_MOVING_MPS = 0.3
_BEYOND_WAITING_PLACE_M = 2.0
"""Cars rest about this far behind an obstacle."""
_MAJOR, _RED, _AMBER = "GMO", "ru", "yY"


class Foe(NamedTuple):
    name: str
    front_m: float
    length_m: float
    speed_mps: float


class Obstacle(NamedTuple):
    gap_m: float
    speed_mps: float


class _Junction:
    def __init__(self, passage: Passage) -> None:
        self.passage, self.conflicts = passage, conflicts_of(passage)
        self.limit_mps = libsumo.lane.getMaxSpeed(passage.link.via or passage.link.to_lane)
        self.is_minor = not passage.link.has_priority
        self.is_red = False
        self.foes: list[tuple[Conflict, Foe]] = []

    def update(self) -> None:
        state = _state(self.passage.from_lane, self.passage.link.to_lane)
        self.is_red = state in _RED
        # Cars that are still inside at amber and red keep the rank that they entered with.
        self.is_minor = self.is_minor if state in _RED + _AMBER else state not in _MAJOR
        self.foes = [(conflict, foe) for conflict in self.conflicts for foe in _foes(conflict)]


class GiveWay:
    def __init__(self, chain: Chain, berths: Sequence[Berth]) -> None:
        self._chain, self._berths = chain, berths
        self._junctions: dict[Passage, _Junction] = {}
        self._waiting: set[tuple[int, Passage]] = set()
        self._owed: list[set[str]] = [set() for _ in berths]
        self._waved_on: dict[str, list[str]] = {}
        """By each foe, our cars that stand and wait for it."""
        self._entered_on_red: dict[tuple[int, Passage], bool] = {}

    def obstacles(self, cars: Sequence[tuple[float, float]]) -> list[tuple[int, float, float]]:
        """Once for each step."""
        waited, self._waiting, self._owed = self._waiting, set(), [set() for _ in cars]
        on_red, self._entered_on_red = self._entered_on_red, {}
        waved_on, self._waved_on = self._waved_on, {}
        updated, found = set(), []
        for vehicle, (front_m, speed_mps) in enumerate(cars):
            near: list[Obstacle] = []
            for passage, at_m in self._passages_near(vehicle, front_m, speed_mps):
                if passage not in self._junctions:
                    self._junctions[passage] = _Junction(passage)
                junction, key = self._junctions[passage], (vehicle, passage)
                if passage not in updated:
                    junction.update()
                    updated.add(passage)
                self._entered_on_red[key] = junction.is_red if at_m <= 0 else on_red.get(key, False)
                near += self._in_the_way(vehicle, at_m, speed_mps, junction, key in waited)
            if near:
                found.append((vehicle, *min(near, key=lambda obstacle: room_behind_m(*obstacle))))
        # SUMO's driver would else wait for our car as it waits for him, and both for ever.
        for name in sorted(waved_on.keys() | self._waved_on.keys()):
            if (ours := self._waved_on.get(name, [])) != waved_on.get(name, []):
                with contextlib.suppress(libsumo.TraCIException):  # it has arrived
                    libsumo.vehicle.setParameter(name, "junctionModel.ignoreIDs", " ".join(ours))
        return found

    def is_to_blame(self, vehicle: int, name: str) -> bool:
        """Whether our car ran a red, or should have let that one go first."""
        ran_red = any(is_red for (car, _), is_red in self._entered_on_red.items() if car == vehicle)
        return ran_red or name in self._owed[vehicle]

    def _passages_near(
        self, vehicle: int, front_m: float, speed_mps: float
    ) -> Iterator[tuple[Passage, float]]:
        """Each with the car's place, counted from where it begins."""
        for passage in self._chain.passages:
            at_m = front_m - self._chain.unwrapped_m(passage.from_m, front_m)
            left_m = passage.to_m - passage.from_m + self._berths[vehicle].length_m - at_m
            if left_m > 0 and -at_m < _LOOK_AHEAD_M + _LOOK_AHEAD_S * speed_mps:
                yield passage, at_m

    def _in_the_way(
        self, vehicle: int, at_m: float, speed_mps: float, junction: _Junction, is_waiting: bool
    ) -> Iterator[Obstacle]:
        berth, passage = self._berths[vehicle], junction.passage
        stopping_m = speed_mps * (berth.reaction_s + speed_mps / (2 * _WILLING_BRAKE_MPS2))
        for conflict, foe in junction.foes:
            goes_first = conflict.outranks and junction.is_minor
            if goes_first:
                self._owed[vehicle].add(foe.name)
            (from_m, to_m), (foe_from_m, foe_to_m) = conflict.zone_m, conflict.foe_zone_m
            to_zone_m = foe_from_m - foe.front_m
            is_committed = to_zone_m < foe.speed_mps**2 / (2 * USUAL_BRAKE_MPS2)
            if conflict.merges and is_committed and foe.front_m > 0:
                # It is about to be the car ahead, so it is followed as one.
                its_rear_m = (
                    passage.to_m - passage.from_m - conflict.foe_length_m + foe.front_m - foe.length_m
                )
                if its_rear_m > at_m:
                    yield Obstacle(max(its_rear_m, from_m) - at_m, foe.speed_mps)
                    continue
            enter_s = _time_s(from_m - at_m, speed_mps, _BRISK_MPS2, junction.limit_mps)
            foe_left_m = foe_to_m + foe.length_m - foe.front_m
            if at_m > from_m or foe_left_m < foe.speed_mps * max(0.0, enter_s - _CLEAR_AFTER_S):
                continue
            clear_m = to_m + berth.length_m - at_m
            clear_s = _time_s(clear_m, min(speed_mps, junction.limit_mps), _SLOW_MPS2, junction.limit_mps)
            foe_top_mps = libsumo.vehicle.getAllowedSpeed(foe.name)
            if _time_s(to_zone_m, foe.speed_mps, _BRISK_MPS2, foe_top_mps) > clear_s + _CLEAR_BEFORE_S:
                continue
            may_wait = (
                at_m + (0.0 if is_waiting else stopping_m)
                < conflict.wait_m + _BEYOND_WAITING_PLACE_M * is_waiting
            )
            if may_wait and (is_committed or (goes_first and foe.speed_mps > _MOVING_MPS)):
                self._waiting.add((vehicle, passage))
                yield Obstacle(min(conflict.wait_m + _BEYOND_WAITING_PLACE_M, from_m) - at_m, 0.0)
            elif is_committed:
                yield Obstacle(from_m - at_m, 0.0)
            if is_committed and speed_mps < _MOVING_MPS:
                self._waved_on.setdefault(foe.name, []).append(f"{OURS}{vehicle}")


def _foes(conflict: Conflict) -> Iterator[Foe]:
    """The cars that will take the other way, and have yet to leave the zone."""
    vehicle, link = libsumo.vehicle, conflict.foe_link
    for lane, from_m in conflict.foe_lanes.items():
        for name in others_on(lane):
            front_m, length_m = from_m + vehicle.getLanePosition(name), vehicle.getLength(name)
            if front_m - length_m > conflict.foe_zone_m[1] or (conflict.merges and lane == link.to_lane):
                continue
            if from_m < 0 and not any(
                via == link.via and state not in _RED
                for _, _, _, _, via, state, *_ in vehicle.getNextLinks(name)
            ):
                continue
            yield Foe(name, front_m, length_m, vehicle.getSpeed(name))


def _state(lane: str, to_lane: str) -> str:
    return next(link.state for link in links_of(lane) if link.to_lane == to_lane)


def _time_s(distance_m: float, speed_mps: float, accel_mps2: float, top_mps: float) -> float:
    top_mps, distance_m = max(top_mps, speed_mps, _MOVING_MPS), max(distance_m, 0.0)
    end_mps = min(top_mps, math.sqrt(speed_mps**2 + 2 * accel_mps2 * distance_m))
    ramp_m = (end_mps**2 - speed_mps**2) / (2 * accel_mps2)
    return (end_mps - speed_mps) / accel_mps2 + (distance_m - ramp_m) / top_mps

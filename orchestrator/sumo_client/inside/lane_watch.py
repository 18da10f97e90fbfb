"""SUMO's cars in the fleet's lane."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import libsumo

from orchestrator.sumo_client.inside.chain import Chain
from orchestrator.sumo_client.inside.links import is_internal, lanes_across, links_of
from orchestrator.sumo_client.records import FLEET_TYPE

_TURNING_CLEAR_M = 5.0
"""A car that turns off is in the way until its tail is this far past the fork."""
_REACH_M = 10.0
"""No car drives further in a step."""
OURS = f"{FLEET_TYPE}."


class InLane(NamedTuple):
    name: str
    front_m: float
    rear_m: float
    speed_mps: float
    joined_m: float
    """Where it came in from a side road. Its tail is not in the lane before that."""


def others_on(lane: str) -> Iterator[str]:
    return (name for name in libsumo.lane.getLastStepVehicleIDs(lane) if not name.startswith(OURS))


class LaneWatch:
    def __init__(self, chain: Chain, lines_m: Sequence[float]) -> None:
        self._chain, self._lines_m = chain, lines_m
        self._exits = list(_exits(chain))
        self.cars: dict[str, InLane] = {}
        self.newcomers: set[str] = set()
        self.passed: list[int] = []
        """A stop line's number for each car that has just crossed it."""

    def update(self) -> None:
        before, chain, vehicle = self.cars, self._chain, libsumo.vehicle
        self.cars = {}
        for lane, from_m in chain.start_of.items():
            for name in others_on(lane):
                front_m = from_m + vehicle.getLanePosition(name)
                if name in before:
                    self._note(name, front_m, before[name].joined_m)
                else:
                    self._note(name, front_m, -math.inf if is_internal(lane) else from_m)
        for lane, from_m, fork_m in self._exits:
            for name in others_on(lane):
                if name in before and name not in self.cars and before[name].front_m > fork_m - _REACH_M:
                    front_m = from_m + vehicle.getLanePosition(name)
                    if front_m - vehicle.getLength(name) < fork_m + _TURNING_CLEAR_M:
                        self._note(name, front_m, before[name].joined_m)
        self.newcomers = self.cars.keys() - before.keys()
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
        """The nearest car that is wholly ahead of this place, and the gap to it."""
        gaps = ((car, self._chain.ahead_m(front_m, car.rear_m)) for car in self.cars.values())
        return min((each for each in gaps if each[1] >= 0), key=lambda each: each[1], default=None)

    def _driven_m(self, before: InLane, now: InLane) -> float:
        return self._chain.unwrapped_m(now.front_m, before.front_m) - before.front_m

    def _note(self, name: str, front_m: float, joined_m: float) -> None:
        rear_m = front_m - libsumo.vehicle.getLength(name)
        joined_m = joined_m if rear_m < joined_m <= front_m else -math.inf
        speed_mps = libsumo.vehicle.getSpeed(name)
        self.cars[name] = InLane(name, front_m, max(rear_m, joined_m), speed_mps, joined_m)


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

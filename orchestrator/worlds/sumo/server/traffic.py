"""The strangers in the fleet's lane: where they are, which are new, and which have crossed a stop line."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import libsumo

from orchestrator.worlds.sumo.configuration import seconds_of
from orchestrator.worlds.sumo.messages import FLEET_TYPE
from orchestrator.worlds.sumo.server.lanes import (
    LaneChain,
    edge_of,
    index_of,
    is_internal,
    lanes_across,
    lanes_of,
    links_of,
)

_TURNING_CLEAR_M = 5.0
"""A car that turns off is in the way until its tail is this far past the fork."""
_REACH_M = 10.0
"""No car drives further in a step."""
_GRAZE_M = 0.001
OURS = f"{FLEET_TYPE}."
"""The start of the names that our cars have in SUMO."""


class CarInLane(NamedTuple):
    """A stranger in the fleet's lane, by its places along that lane."""

    name: str
    front_m: float
    rear_m: float
    speed_mps: float
    joined_m: float
    """Where it came in from a side road. Its tail is not in the lane before that."""
    is_in_path: bool
    """False for one that drives beside the fleet within its lane, as sublanes allow."""


class LaneTraffic:
    """Follows the strangers in the fleet's lane. Call `update` after every step."""

    def __init__(self, chain: LaneChain, lines_m: Sequence[float]) -> None:
        self._chain, self._lines_m = chain, lines_m
        self._exits = list(_exits(chain))
        options = map(libsumo.simulation.getOption, ("lateral-resolution", "lanechange.duration"))
        # Without either, a car fills its lane and changes lane in one step.
        self._has_widths = any(seconds_of(value) > 0 for value in options)
        self._width_m: float = libsumo.vehicletype.getWidth(FLEET_TYPE)
        self._beside = {lane: list(_beside(lane)) if self._has_widths else [] for lane in chain.start_of}
        self.cars: dict[str, CarInLane] = {}
        self.newcomers: set[str] = set()
        """The cars that have just entered the fleet's path."""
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
        self.newcomers = _in_path(self.cars) - _in_path(before)
        self.passed = [
            number
            for name, car in self.cars.items()
            if (last := before.get(name))
            for number, line_m in enumerate(self._lines_m)
            if 0 <= chain.ahead_m(last.front_m, line_m) < self._driven_m(last, car)
        ]

    def nearest_before_m(self, line_m: float) -> float:
        """Return the distance to a stop line of the nearest stranger that has not crossed it."""
        distances_m = (self._chain.ahead_m(car.front_m, line_m) for car in self.cars.values())
        return min((distance_m for distance_m in distances_m if distance_m >= 0), default=math.inf)

    def first_ahead(self, front_m: float) -> tuple[CarInLane, float] | None:
        """Return the nearest car in the fleet's path that is wholly ahead of a place, and the gap."""
        gaps = (
            (car, self._chain.ahead_m(front_m, car.rear_m)) for car in self.cars.values() if car.is_in_path
        )
        return min((each for each in gaps if each[1] >= 0), key=lambda each: each[1], default=None)

    def _driven_m(self, before: CarInLane, now: CarInLane) -> float:
        return self._chain.unwrapped_m(now.front_m, before.front_m) - before.front_m

    def _note(self, name: str, front_m: float, joined_m: float, is_in_path: bool) -> None:
        rear_m = front_m - libsumo.vehicle.getLength(name)
        joined_m = joined_m if rear_m < joined_m <= front_m else -math.inf
        speed_mps = libsumo.vehicle.getSpeed(name)
        self.cars[name] = CarInLane(name, front_m, max(rear_m, joined_m), speed_mps, joined_m, is_in_path)

    def _on_or_over(self, lane: str) -> Iterator[tuple[str, bool]]:
        """Yield the lane's cars and those that reach into the fleet's path, each with whether it is in it."""
        for name in others_on(lane):
            yield name, not self._has_widths or self._overlaps(name, 0.0)
        for other, left_m in self._beside[lane]:
            yield from ((name, True) for name in others_on(other) if self._overlaps(name, left_m))

    def _overlaps(self, name: str, lane_left_m: float) -> bool:
        left_m = lane_left_m + libsumo.vehicle.getLateralLanePosition(name)
        return bool(abs(left_m) < (self._width_m + libsumo.vehicle.getWidth(name)) / 2 - _GRAZE_M)


def others_on(lane: str) -> Iterator[str]:
    return (name for name in libsumo.lane.getLastStepVehicleIDs(lane) if not name.startswith(OURS))


def _in_path(cars: dict[str, CarInLane]) -> set[str]:
    return {name for name, car in cars.items() if car.is_in_path}


def _beside(lane: str) -> Iterator[tuple[str, float]]:
    """Yield each neighbouring lane, and how far left of this one's centre its own is."""
    for other in lanes_of(edge_of(lane)):
        if abs(side := index_of(other) - index_of(lane)) == 1:
            yield other, side * (libsumo.lane.getWidth(lane) + libsumo.lane.getWidth(other)) / 2


def _exits(chain: LaneChain) -> Iterator[tuple[str, float, float]]:
    """Yield each lane that forks off, its start as a place along the fleet's lane, and the fork's place."""
    for stretch in chain.stretches:
        fork_m = stretch.from_m + stretch.length_m
        for link in () if is_internal(stretch.lane) else links_of(stretch.lane):
            from_m = fork_m
            for lane in (*lanes_across(link), link.to_lane):
                if lane not in chain.start_of:
                    yield lane, from_m, fork_m
                from_m += libsumo.lane.getLength(lane)

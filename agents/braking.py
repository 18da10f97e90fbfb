"""Braking in time: for an obstacle, and for a signal that the camera or the driver sees."""

import math
from collections.abc import Callable
from typing import NamedTuple

from agents.control import RoadLimit
from agents.physics import CarSettings
from agents.types import Ego, SignalSight
from platoonbase.compiled import Copyable
from v2x.messages import Colour

_REACTION_S = 0.1
_APPROACH_HZ = 3.0
"""The rate at which spare room may shrink, so that braking sets in smoothly before it is used up."""

STOP_SHORT_M = 1.0
"""Cars aim to rest this far before a stop line."""

SAME_LINE_M = 2.0
"""Two sightings this close together are of one stop line."""

_SURE_AMBER_S = 2.0
"""The assumed length of an amber, since a driver cannot know how long it will last."""


class Braking(NamedTuple):
    """A stop at a constant deceleration, after a reaction time."""

    brake_mps2: float
    reaction_s: float

    def distance_m(self, speed_mps: float) -> float:
        return speed_mps * (self.reaction_s + speed_mps / (2 * self.brake_mps2))

    def onset_m(self, speed_mps: float) -> float:
        """Return how far from a standing obstacle `cap_mps2` begins to brake."""
        return self.distance_m(speed_mps) + speed_mps / _APPROACH_HZ

    def cap_mps2(
        self, speed_mps: float, room_m: float, front_speed_mps: float = 0.0, front_accel_mps2: float = 0.0
    ) -> float:
        """Return the greatest acceleration that leaves room to stop, if the obstacle brakes equally hard."""
        spare_m = room_m + front_speed_mps**2 / (2 * self.brake_mps2) - self.distance_m(speed_mps)
        opening_mps = front_speed_mps * (1 + min(front_accel_mps2, 0.0) / self.brake_mps2) - speed_mps
        return (_APPROACH_HZ * spare_m + opening_mps) / (self.reaction_s + speed_mps / self.brake_mps2)


def braking_of(car: CarSettings, brake_mps2: float) -> Braking:
    return Braking(min(brake_mps2, car.max_brake_mps2), car.lag_s + _REACTION_S)


class SignalWatch(Copyable):
    """Decides from the colours in sight whether to stop, as a human driver does."""

    def __init__(self, road: RoadLimit, car: CarSettings, willing_brake_mps2: float) -> None:
        self._road = road
        self._willing = braking_of(car, willing_brake_mps2)
        self._hardest = braking_of(car, car.max_brake_mps2)
        self._stopping_for_m: list[float] = []

    def stop_within_m(self, ego: Ego) -> float | None:
        """Return the distance to the nearest line to stop at. A decision to stop holds until green."""
        closed_m = [sight.distance_m for sight in ego.signals if self._must_stop(ego, sight)]
        self._stopping_for_m = [ego.s_m + distance_m for distance_m in closed_m]
        return closed_m[0] if closed_m else None

    def stops_on_amber(self, distance_m: float, speed_mps: float, bend_mps: float = math.inf) -> bool:
        """Tell whether to stop: if that is comfortable, or if it is possible and the car might meet the red.

        `bend_mps` is the lowest speed to which bends and speed limits will slow the car before the line.
        """
        clears = distance_m < min(speed_mps, bend_mps) * _SURE_AMBER_S
        return (self._willing if clears else self._hardest).distance_m(speed_mps) <= distance_m

    def _must_stop(self, ego: Ego, sight: SignalSight) -> bool:
        if sight.colour is Colour.GREEN:
            return False
        line_m = ego.s_m + sight.distance_m
        decided = any(abs(known_m - line_m) < SAME_LINE_M for known_m in self._stopping_for_m)
        speed_mps = ego.speed_mps + max(ego.accel_mps2, 0.0) * self._willing.reaction_s
        if decided or sight.colour is Colour.RED:
            return True
        bend_mps = self._road.least_mps(ego, sight.distance_m, speed_mps)
        return self.stops_on_amber(sight.distance_m, speed_mps, bend_mps)


def last_true(holds: Callable[[float], bool], start: float, end: float, halvings: int = 14) -> float:
    """Find by bisection the last value from `start` to `end` for which a test holds, or else `start`."""
    if holds(end):
        return end
    for _ in range(halvings):
        middle = (start + end) / 2
        start, end = (middle, end) if holds(middle) else (start, middle)
    return start

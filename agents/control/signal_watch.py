"""Whether to stop for the colour that the camera or the driver sees."""

import math

from agents.control.braking import braking_of
from agents.control.road_limit import RoadLimit
from agents.driver import Ego
from agents.interface import SignalSight
from agents.physics.car import CarSettings
from agents.physics.route import Route
from v2x.messages import Colour

STOP_SHORT_M = 1.0
"""Cars aim to rest this far before a stop line."""

SAME_LINE_M = 2.0
"""Two sightings this close together are of one stop line."""

SURE_AMBER_S = 2.0
"""Nobody knows how long an amber will last, but it is taken to last this long."""


class SignalWatch:
    def __init__(self, route: Route, car: CarSettings, willing_brake_mps2: float) -> None:
        self._road = RoadLimit(route, car)
        self._willing = braking_of(car, willing_brake_mps2)
        self._hardest = braking_of(car, car.max_brake_mps2)
        self._stopping_for_m: list[float] = []

    def stop_within_m(self, ego: Ego) -> float | None:
        """How far off the nearest line is that must not be crossed. A decision to stop holds until green."""
        closed_m = [sight.distance_m for sight in ego.signals if self._must_stop(ego, sight)]
        self._stopping_for_m = [ego.s_m + distance_m for distance_m in closed_m]
        return closed_m[0] if closed_m else None

    def stops_on_amber(self, distance_m: float, speed_mps: float, bend_mps: float = math.inf) -> bool:
        """Yes if it is comfortable; or if it is possible, and driving on might meet the red.

        `bend_mps` is the least to which bends and speed limits will slow the car before the line.
        """
        clears = distance_m < min(speed_mps, bend_mps) * SURE_AMBER_S
        return (self._willing if clears else self._hardest).distance_m(speed_mps) <= distance_m

    def _must_stop(self, ego: Ego, sight: SignalSight) -> bool:
        if sight.colour is Colour.GREEN:
            return False
        line_m = ego.s_m + sight.distance_m
        decided = any(abs(known_m - line_m) < SAME_LINE_M for known_m in self._stopping_for_m)
        speed_mps = ego.speed_mps + max(ego.accel_mps2, 0.0) * self._willing.reaction_s
        if decided or sight.colour is Colour.RED:
            return True
        return self.stops_on_amber(sight.distance_m, speed_mps, self._road.least_mps(ego, sight.distance_m))

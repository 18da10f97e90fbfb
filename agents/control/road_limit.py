"""Slowing for bends, where the tyres' grip is limited, and for stretches with a lower speed limit."""

import math
from bisect import bisect_right
from functools import lru_cache
from operator import itemgetter

from agents.driver import Ego
from agents.physics.car import CarSettings
from agents.physics.route import Route

_BRAKE_MPS2 = 2.0
_SPEED_GAIN_HZ = 1.5
_SAMPLE_M = 2.0
_SPAN_M, _DRAWN_SPAN_M = 3.0, 12.0
"""Over which a bend is measured. A lane of SUMO's is drawn with kinks, which a driver rounds off."""
_BEHIND_M = 6.0
"""The car is still in a bend that its front bumper has left."""
_GRIP_SHARE = 0.95
"""The rest is left for steering to correct with."""
_REMEMBERED_SAMPLES = 1024


def tightest_bend_mps(route: Route, car: CarSettings) -> float:
    """The speed to which the car slows for the route's tightest bend."""
    samples = range(math.ceil(route.length_m / _SAMPLE_M))
    return math.sqrt(min(_squared_bend_speed(route, car, sample) for sample in samples))


def _squared_bend_speed(route: Route, car: CarSettings, sample: int) -> float:
    span_m = _SPAN_M if route.shape.stated_m is None else _DRAWN_SPAN_M
    curvature = abs(route.mean_curvature(sample * _SAMPLE_M, span_m))
    return _GRIP_SHARE * car.max_lateral_mps2 / curvature if car.max_lateral_mps2 and curvature else math.inf


class RoadLimit:
    def __init__(self, route: Route, car: CarSettings, bends_only: bool = False) -> None:
        limits = () if bends_only else route.shape.limits
        self._lag_s, self._lead_s = car.lag_s, car.lag_s + 1 / _SPEED_GAIN_HZ

        @lru_cache(maxsize=_REMEMBERED_SAMPLES)
        def squared_speed(sample: int) -> float:
            begun = bisect_right(limits, sample * _SAMPLE_M, key=itemgetter(0))
            limit_mps = (limits[begun - 1][1] if begun else None) or math.inf
            return min(limit_mps**2, _squared_bend_speed(route, car, sample))

        self._squared_speed = squared_speed

    def cap_mps2(self, ego: Ego) -> float:
        """The greatest acceleration from which gentle braking still meets every bend and limit ahead."""
        return _SPEED_GAIN_HZ * (self.least_mps(ego) - ego.speed_mps - self._lag_s * max(ego.accel_mps2, 0.0))

    def least_mps(self, ego: Ego, within_m: float = 0.0) -> float:
        """The lowest speed that the car will be held to, from here to that far ahead."""
        braking_from_m = ego.s_m + within_m + ego.speed_mps * self._lead_s
        last_m = braking_from_m + ego.speed_mps**2 / (2 * _BRAKE_MPS2)
        samples = range(math.floor((ego.s_m - _BEHIND_M) / _SAMPLE_M), math.ceil(last_m / _SAMPLE_M) + 1)
        allowed = min(
            self._squared_speed(sample) + 2 * _BRAKE_MPS2 * max(0.0, sample * _SAMPLE_M - braking_from_m)
            for sample in samples
        )
        return math.sqrt(allowed)

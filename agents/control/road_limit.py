"""Slowing for bends, where the tyres' grip is limited, and for stretches with a lower speed limit."""

import math
from bisect import bisect_right
from functools import lru_cache
from operator import itemgetter

from agents.driver import Ego
from agents.physics.route import Route

_BRAKE_MPS2 = 2.0
_SPEED_GAIN_HZ = 1.5
_SAMPLE_M = 2.0
_SPAN_M = 6.0
_REMEMBERED_SAMPLES = 1024


class RoadLimit:
    def __init__(self, route: Route, max_lateral_mps2: float | None, lag_s: float) -> None:
        self._lead_s = lag_s + 1 / _SPEED_GAIN_HZ
        limits = route.shape.limits

        @lru_cache(maxsize=_REMEMBERED_SAMPLES)
        def squared_speed(sample: int) -> float:
            begun = bisect_right(limits, sample * _SAMPLE_M, key=itemgetter(0))
            limit_mps = (limits[begun - 1][1] if begun else None) or math.inf
            curvature = abs(route.mean_curvature(sample * _SAMPLE_M, _SPAN_M)) if max_lateral_mps2 else 0.0
            return min(limit_mps**2, (max_lateral_mps2 or 0.0) / curvature if curvature else math.inf)

        self._squared_speed = squared_speed

    def cap_mps2(self, ego: Ego) -> float:
        """The greatest acceleration from which gentle braking still meets every bend and limit ahead."""
        braking_from_m = ego.s_m + ego.speed_mps * self._lead_s
        last_m = braking_from_m + ego.speed_mps**2 / (2 * _BRAKE_MPS2)
        samples = range(math.floor((ego.s_m - _SPAN_M) / _SAMPLE_M), math.ceil(last_m / _SAMPLE_M) + 1)
        allowed = min(
            self._squared_speed(sample) + 2 * _BRAKE_MPS2 * max(0.0, sample * _SAMPLE_M - braking_from_m)
            for sample in samples
        )
        return _SPEED_GAIN_HZ * (math.sqrt(allowed) - ego.speed_mps)

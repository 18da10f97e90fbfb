"""Steering by a PID on the offset from the lane's centre, with the bend fed forward."""

import math

from agents.driver import Ego
from agents.physics.car import CarSettings
from agents.physics.route import Route
from platoonbase.bounds import clamp

# The gains act per metre driven and scale with a reach that grows with speed, so the loop
# is equally quick and equally damped at any speed, and does not wind up at rest.
_MIN_REACH_M = 3.0
_REACH_S = 0.6
_DAMPING = 0.9
_INTEGRAL_SHARE = 0.2
_MAX_TRIM_PER_M = 0.02


class LaneKeeper:
    def __init__(self, car: CarSettings, route: Route, step_s: float) -> None:
        self._car = car
        self._route = route
        self._step_s = step_s
        self._trim_per_m = 0.0

    def steer_rad(self, ego: Ego) -> float:
        reach_m = max(_MIN_REACH_M, _REACH_S * ego.speed_mps)
        step_m = ego.speed_mps * self._step_s
        centre_m = ego.s_m - self._car.length_m / 2
        bend_per_m = self._route.mean_curvature(centre_m + step_m / 2, reach_m)
        self._trim_per_m -= _INTEGRAL_SHARE * ego.offset_m * step_m / reach_m**3
        self._trim_per_m = clamp(self._trim_per_m, -_MAX_TRIM_PER_M, _MAX_TRIM_PER_M)
        # In a bend the car's centre moves at the slip angle to its heading.
        course_error_rad = ego.heading_error_rad + self._slip_rad(bend_per_m)
        feedback_per_m = (ego.offset_m / reach_m + 2 * _DAMPING * math.sin(course_error_rad)) / reach_m
        return math.atan(2 * math.tan(self._slip_rad(bend_per_m + self._trim_per_m - feedback_per_m)))

    def _slip_rad(self, curvature_per_m: float) -> float:
        return math.asin(clamp(curvature_per_m * self._car.wheelbase_m / 2, -1.0, 1.0))

"""One car's trip: what it cost over its own distance, however long the others took."""

import math
from typing import Any

from orchestrator.plan import RunPlan
from orchestrator.worlds.interface import CarState

STOP_SPEED_MPS = 0.3


class Trip:
    def __init__(self, plan: RunPlan) -> None:
        scenario = plan.scenario
        self._step_s, self._fuel, self._car = scenario.step_s, scenario.fuel, scenario.car
        self._trip_m = plan.trip_m
        self._before: CarState | None = None
        self.distance_m = 0.0
        self.driving_s = 0.0
        self.finished = False
        self.fuel_ml = 0.0
        self.stops = 0
        self.jerk_squared_integral = 0.0
        self.coasting_s = 0.0
        self.fallback_s = 0.0

    def add(self, car: CarState, in_fallback: bool) -> None:
        """Count the step that ended in this state, or the part of it before the finish."""
        before, self._before = self._before, car
        if before is None or self.finished:
            return
        driven_m, span_s = car.s_m - before.s_m, self._step_s
        if self.distance_m + driven_m >= self._trip_m:
            span_s *= (self._trip_m - self.distance_m) / driven_m
            self.finished = True
        self.distance_m = min(self._trip_m, self.distance_m + driven_m)
        self.driving_s += span_s
        resistance_mps2 = self._car.resistance_mps2(car.speed_mps)
        self.fuel_ml += self._fuel.rate_mlps(car.speed_mps, car.accel_mps2, resistance_mps2) * span_s
        self.stops += car.speed_mps < STOP_SPEED_MPS <= before.speed_mps
        self.jerk_squared_integral += ((car.accel_mps2 - before.accel_mps2) / self._step_s) ** 2 * span_s
        self.coasting_s += span_s * (car.accel_mps2 + resistance_mps2 < 0)
        self.fallback_s += span_s * in_fallback

    def figures(self) -> dict[str, Any]:
        return {
            "fuel_ml": self.fuel_ml,
            "trip_s": self.driving_s if self.finished else None,
            "distance_m": self.distance_m,
            "stops": self.stops,
            "rms_jerk_mps3": rms_jerk_mps3([self]),
            "coasting_s": self.coasting_s,
            "fallback_s": self.fallback_s,
        }


def rms_jerk_mps3(trips: list[Trip]) -> float:
    driving_s = sum(trip.driving_s for trip in trips)
    return math.sqrt(sum(trip.jerk_squared_integral for trip in trips) / driving_s) if driving_s else 0.0

"""One car's trip: what it cost over its own distance, however long the others took."""

import math
from typing import Any

from agents.interface import SAFETY_MODE, Control
from agents.settings.driving import DrivingSettings
from agents.timers import TIME_SLACK_S
from orchestrator.worlds.interface import CarState

STOP_SPEED_MPS = 0.3


class Trip:
    def __init__(self, settings: DrivingSettings, trip_m: float, trip_s: float) -> None:
        """It ends after that distance or at that time, whichever comes first."""
        self._step_s, self._fuel, self._car = settings.step_s, settings.fuel, settings.car
        self._trip_m, self._trip_s, self._limit_mps = trip_m, trip_s, settings.speed_limit_mps
        self._before: CarState | None = None
        self._was_jolted = False
        self._end_mps = 0.0
        self.distance_m = 0.0
        self.driving_s = 0.0
        self.finished = False
        self.fuel_ml = 0.0
        self.wheel_energy_kj = 0.0
        self.stops = 0
        self.jerk_squared_integral = 0.0
        self.coasting_s = 0.0
        self.fallback_s = 0.0
        self.safety_layer_s = 0.0

    @property
    def progress(self) -> float:
        return 1.0 if self.finished else max(self.distance_m / self._trip_m, self.driving_s / self._trip_s)

    @property
    def corrected_fuel_ml(self) -> float:
        """As if the trip had ended at the speed limit: else a car that coasts to the finish seems thrifty."""
        return self.fuel_ml + self._fuel.launch_ml(self._limit_mps) - self._fuel.launch_ml(self._end_mps)

    def add(self, car: CarState, control: Control, is_jolted: bool) -> None:
        """Count the step that ended in this state, or the part of it before the finish.

        `is_jolted` says that another car's bumper, and not the pedals, set this step's acceleration.
        """
        before, self._before = self._before, car
        was_jolted, self._was_jolted = self._was_jolted, is_jolted
        if before is None or self.finished:
            return
        driven_m, span_s = car.s_m - before.s_m, self._step_s
        if self.driving_s + span_s >= self._trip_s - TIME_SLACK_S:
            span_s = min(span_s, self._trip_s - self.driving_s)
            driven_m *= span_s / self._step_s
            self.finished = True
        if self.distance_m + driven_m >= self._trip_m:
            span_s *= (self._trip_m - self.distance_m) / driven_m
            self.finished = True
        self.distance_m = min(self._trip_m, self.distance_m + driven_m)
        self.driving_s += span_s
        resistance_mps2 = self._car.resistance_mps2(car.speed_mps)
        self.fuel_ml += self._fuel.rate_mlps(car.speed_mps, car.accel_mps2, resistance_mps2) * span_s
        self._end_mps = before.speed_mps + (car.speed_mps - before.speed_mps) * span_s / self._step_s
        self.wheel_energy_kj += self._work_kj(before.speed_mps, self._end_mps, span_s)
        self.stops += car.speed_mps < STOP_SPEED_MPS <= before.speed_mps
        if not (is_jolted or was_jolted):
            self.jerk_squared_integral += ((car.accel_mps2 - before.accel_mps2) / self._step_s) ** 2 * span_s
        self.coasting_s += span_s * (car.accel_mps2 + resistance_mps2 < 0)
        self.fallback_s += span_s * control.in_fallback
        self.safety_layer_s += span_s * (control.mode == SAFETY_MODE)

    def figures(self) -> dict[str, Any]:
        return {
            "fuel_ml": self.fuel_ml,
            "corrected_fuel_ml": self.corrected_fuel_ml,
            "wheel_energy_kj": self.wheel_energy_kj,
            "trip_s": self.driving_s if self.finished else None,
            "distance_m": self.distance_m,
            "stops": self.stops,
            "rms_jerk_mps3": rms_jerk_mps3([self]),
            "coasting_s": self.coasting_s,
            "fallback_s": self.fallback_s,
            "safety_layer_share": safety_layer_share([self]),
        }

    def _work_kj(self, from_mps: float, to_mps: float, span_s: float) -> float:
        """What the wheels put in. Braking gives nothing back."""
        mean_mps = (from_mps + to_mps) / 2
        push_mps = to_mps - from_mps + self._car.resistance_mps2(mean_mps) * span_s
        return max(0.0, self._car.mass_kg * push_mps * mean_mps / 1000)


def rms_jerk_mps3(trips: list[Trip]) -> float:
    driving_s = sum(trip.driving_s for trip in trips)
    return math.sqrt(sum(trip.jerk_squared_integral for trip in trips) / driving_s) if driving_s else 0.0


def safety_layer_share(trips: list[Trip]) -> float:
    driving_s = sum(trip.driving_s for trip in trips)
    return sum(trip.safety_layer_s for trip in trips) / driving_s if driving_s else 0.0

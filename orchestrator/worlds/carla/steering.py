"""From wheel angles to CARLA's steering input, which is a share of an unknown greatest angle."""

import math
from collections.abc import Sequence

import numpy as np

from agents.car import CarSettings
from agents.route import wrap_angle
from orchestrator.worlds.interface import CarState

_USUAL_LOCK_RAD = math.radians(70)
_LOCK_LIMITS_RAD = (math.radians(10), math.radians(120))
_TRUST_IN_USUAL = 1e-5
_SMOOTHING_S = 1.0
_MEMORY_M = 100.0


class Steering:
    """Learns the lock from how the fleet turns. That also makes up for another wheelbase and for understeer."""

    def __init__(self, car: CarSettings, step_s: float, cars: int) -> None:
        self._car, self._step_s = car, step_s
        self._inputs = np.zeros(cars)
        # Smoothed alike, so that a late answer is not taken for a weak one.
        self._recent_inputs = np.zeros(cars)
        self._recent_rad = np.zeros(cars)
        self._input_squares = self._input_times_rad = 0.0

    @property
    def lock_rad(self) -> float:
        estimate_rad = (self._input_times_rad + _TRUST_IN_USUAL * _USUAL_LOCK_RAD) / (
            self._input_squares + _TRUST_IN_USUAL
        )
        return min(max(estimate_rad, _LOCK_LIMITS_RAD[0]), _LOCK_LIMITS_RAD[1])

    def turn(self, wheels_rad: Sequence[float]) -> list[float]:
        """Each car's input, from -1 to 1, positive to the left."""
        limit_rad = math.radians(self._car.max_steer_deg)
        self._inputs = np.clip(np.clip(wheels_rad, -limit_rad, limit_rad) / self.lock_rad, -1.0, 1.0)
        inputs: list[float] = self._inputs.tolist()
        return inputs

    def observe(self, before: Sequence[CarState], after: Sequence[CarState]) -> None:
        pairs = list(zip(before, after, strict=True))
        driven_m = np.array([(old.speed_mps + new.speed_mps) / 2 * self._step_s for old, new in pairs])
        turns_rad = np.array([wrap_angle(new.heading_rad - old.heading_rad) for old, new in pairs])
        rolling = driven_m > self._step_s  # 1 m/s
        slip_sines = np.clip(
            turns_rad / np.where(rolling, driven_m, 1.0) * self._car.wheelbase_m / 2, -0.9, 0.9
        )
        wheels_rad = np.arctan(2 * np.tan(np.arcsin(slip_sines)))
        new = rolling * (1 - math.exp(-self._step_s / _SMOOTHING_S))
        self._recent_inputs += new * (self._inputs - self._recent_inputs)
        self._recent_rad += new * (wheels_rad - self._recent_rad)

        weights = rolling * driven_m * self._recent_inputs
        news = float(weights @ self._recent_inputs)
        # Only bends make it forget: a long straight says nothing about the lock.
        kept = math.exp(-float(driven_m @ (np.abs(self._recent_rad) > 0.01)) / _MEMORY_M)
        self._input_squares = kept * self._input_squares + news
        self._input_times_rad = kept * self._input_times_rad + float(weights @ self._recent_rad)

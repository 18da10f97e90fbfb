"""The error of each car's GNSS position: it drifts smoothly, and part of it is common to the fleet."""

import math
from collections.abc import Sequence
from random import Random

from platoonbase.seeds import stream

DRIFT_S = 15.0
"""After t the correlation is (1 + t/15 s) exp(-t/15 s), which is 1/e at 32 s."""
SHARED_VARIANCE = 0.5
"""Orbits and the atmosphere are alike for kilometres; reflections are each car's own."""


class _Drift:
    """Unit variance from the first tick on. Noise goes through two lags, as a receiver smooths its fixes."""

    def __init__(self, random: Random, step_s: float) -> None:
        self._gauss, self._kept = random.gauss, math.exp(-step_s / DRIFT_S)
        self.value = self._gauss(0, 1)
        self._pull = self._gauss(self.value, 1)

    def advance(self) -> None:
        self.value = self._pull + (self.value - self._pull) * self._kept
        self._pull = self._gauss(self._pull * self._kept, math.sqrt(2 * (1 - self._kept**2)))


class GnssErrors:
    def __init__(self, seed: int, sigmas_m: Sequence[float], step_s: float) -> None:
        def plane(owner: int | str) -> list[_Drift]:
            return [_Drift(stream(seed, "gnss", owner, axis), step_s) for axis in ("east", "north")]

        self._sigmas_m = sigmas_m
        self._own = {vehicle: plane(vehicle) for vehicle, sigma_m in enumerate(sigmas_m) if sigma_m}
        self._shared = plane("shared") if self._own else []

    def next_m(self) -> dict[int, tuple[float, float]]:
        """East and north at this tick, for each car that has an error."""
        for drifts in (self._shared, *self._own.values()):
            for drift in drifts:
                drift.advance()
        return {vehicle: (self._error_m(vehicle, 0), self._error_m(vehicle, 1)) for vehicle in self._own}

    def _error_m(self, vehicle: int, axis: int) -> float:
        shared, own = self._shared[axis].value, self._own[vehicle][axis].value
        return self._sigmas_m[vehicle] * (
            math.sqrt(SHARED_VARIANCE) * shared + math.sqrt(1 - SHARED_VARIANCE) * own
        )

"""How a leader is expected to move: it changes speed at a steady rate, then holds it."""

import math
from typing import NamedTuple


class Ramp(NamedTuple):
    from_mps: float
    to_mps: float
    rate_mps2: float
    """Positive either way."""

    def speed_mps(self, after_s: float) -> float:
        change_mps = self.to_mps - self.from_mps
        return self.from_mps + math.copysign(min(abs(change_mps), self.rate_mps2 * after_s), change_mps)

    def distance_m(self, after_s: float) -> float:
        reached_mps = self.speed_mps(after_s)
        changing_s = abs(reached_mps - self.from_mps) / self.rate_mps2
        return reached_mps * after_s - (reached_mps - self.from_mps) * changing_s / 2

    def time_s(self, distance_m: float) -> float:
        if distance_m <= 0:
            return 0.0
        changing_s = abs(self.to_mps - self.from_mps) / self.rate_mps2
        changing_m = (self.from_mps + self.to_mps) / 2 * changing_s
        if distance_m >= changing_m:
            return changing_s + (distance_m - changing_m) / self.to_mps
        accel_mps2 = math.copysign(self.rate_mps2, self.to_mps - self.from_mps)
        return 2 * distance_m / (self.from_mps + math.sqrt(self.from_mps**2 + 2 * accel_mps2 * distance_m))

"""The Intelligent Driver Model. Its defaults are those of SUMO's passenger car."""

import math

from pydantic import Field

from platoonbase.inputs.settings import Settings

_LEAST_GAP_M = 0.01


class Idm(Settings):
    accel_mps2: float = Field(2.6, ge=0.1, le=12, description="A human driver's greatest acceleration.")
    brake_mps2: float = Field(4.5, ge=0.5, le=12, description="The braking that the driver accepts.")
    headway_s: float = Field(1.0, ge=0.1, le=10, description="Time gap to the car ahead.")
    standstill_m: float = Field(2.5, ge=0.1, le=50, description="Gap at rest.")
    exponent: float = Field(4.0, ge=1, le=20, description="The higher, the later the driver eases off.")

    def free_mps2(self, speed_mps: float, wanted_mps: float) -> float:
        return max(self.accel_mps2 * (1 - math.pow(speed_mps / wanted_mps, self.exponent)), -self.brake_mps2)

    def caution_mps2(self, speed_mps: float, gap_m: float, closing_mps: float, rest_gap_m: float) -> float:
        """What an obstacle takes off the free-road acceleration."""
        braking_s = closing_mps / (2 * math.sqrt(self.accel_mps2 * self.brake_mps2))
        wanted_m = rest_gap_m + max(0.0, speed_mps * (self.headway_s + braking_s))
        return self.accel_mps2 * (wanted_m / max(gap_m, _LEAST_GAP_M)) ** 2

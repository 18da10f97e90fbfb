"""The physical models, each with its scenario keys: the car's build, its fuel use, and a human driver."""

import math
from typing import Annotated, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from platoonbase.settings import Settings

STANDSTILL_MPS = 0.01
CAR_WIDTH_M = 1.8

Speed = TypeVar("Speed", float, NDArray[np.float64])
Coefficient = Annotated[float, Field(ge=-100, le=100)]

_LEAST_GAP_M = 0.01

GRAVITY_MPS2 = 9.81


class CarSettings(Settings):
    """The car's build: what it knows about itself, and what the built-in world simulates."""

    length_m: float = Field(4.5, ge=1, le=25, description="Bumper to bumper.")
    wheelbase_m: float = Field(2.8, ge=0.5, le=15, description="The centre lies midway between the axles.")
    mass_kg: float = Field(1500.0, ge=100, le=60000, description="Mass.")
    drag_coefficient: float = Field(0.3, ge=0, le=2, description="C_D.")
    frontal_area_m2: float = Field(2.2, gt=0, le=15, description="Frontal area.")
    rolling_coefficient: float = Field(0.01, ge=0, le=0.1, description="Rolling resistance.")
    air_density_kgpm3: float = Field(1.225, ge=0, le=2, description="Density of the air.")
    lag_s: float = Field(0.3, ge=0, le=2, description="First-order lag of drive and brake.")
    max_accel_mps2: float = Field(4.0, ge=0.5, le=12, description="Limit of the drive.")
    max_brake_mps2: float = Field(8.0, ge=2, le=12, description="Limit of the brake.")
    max_steer_deg: float = Field(35.0, ge=5, le=70, description="Limit of the front wheels' angle.")
    lane_change_s: float = Field(3.0, ge=1, le=15, description="How long a change of lane takes.")
    max_lateral_mps2: float | None = Field(
        5.5,
        ge=0.5,
        le=15,
        description="Cars slow for bends to keep within it. 3 is comfortable; null is no limit.",
    )

    @property
    def rolling_mps2(self) -> float:
        return self.rolling_coefficient * GRAVITY_MPS2

    @property
    def drag_per_m(self) -> float:
        """Drag slows the car by this times the square of its speed."""
        return 0.5 * self.drag_coefficient * self.air_density_kgpm3 * self.frontal_area_m2 / self.mass_kg

    def resistance_mps2(self, speed_mps: float) -> float:
        """Return how fast drag and rolling slow the car when it coasts."""
        return self.drag_per_m * speed_mps * speed_mps + self.rolling_mps2


class FuelModel(Settings):
    """The paper's fuel model, after Kamal et al. Its polynomial gives mL/s."""

    cruise: tuple[Coefficient, Coefficient, Coefficient, Coefficient] = Field(
        (0.1569, 2.450e-2, -7.415e-4, 5.975e-5), description="b0 to b3, in mL/s."
    )
    accel: tuple[Coefficient, Coefficient, Coefficient] = Field(
        (7.224e-2, 9.681e-2, 1.075e-3), description="c0 to c2, in mL/s for each m/s²."
    )
    idle_mlps: float = Field(0.1, ge=0, le=100, description="Charged while standing, coasting or braking.")

    def cruise_mlps(self, speed_mps: Speed) -> Speed:
        b0, b1, b2, b3 = self.cruise
        return b0 + speed_mps * (b1 + speed_mps * (b2 + speed_mps * b3))

    def launch_ml(self, speed_mps: Speed) -> Speed:
        """Return the acceleration term, integrated from rest to this speed."""
        c0, c1, c2 = self.accel
        return speed_mps * (c0 + speed_mps * (c1 / 2 + speed_mps * c2 / 3))

    def rate_mlps(self, speed_mps: float, accel_mps2: float, resistance_mps2: float) -> float:
        if speed_mps < STANDSTILL_MPS or accel_mps2 + resistance_mps2 < 0:
            return self.idle_mlps
        c0, c1, c2 = self.accel
        # The fit turns negative for a car with much more drag than the one it was made for.
        return max(0.0, self.cruise_mlps(speed_mps) + accel_mps2 * (c0 + speed_mps * (c1 + speed_mps * c2)))


class Idm(Settings):
    """The Intelligent Driver Model. Its defaults are those of SUMO's passenger car."""

    accel_mps2: float = Field(2.6, ge=0.1, le=12, description="A human driver's greatest acceleration.")
    brake_mps2: float = Field(4.5, ge=0.5, le=12, description="The braking that the driver accepts.")
    headway_s: float = Field(1.0, ge=0.1, le=10, description="Time gap to the car ahead.")
    standstill_m: float = Field(2.5, ge=0.1, le=50, description="Gap at rest.")
    exponent: float = Field(4.0, ge=1, le=20, description="The higher, the later the driver eases off.")

    def free_mps2(self, speed_mps: float, wanted_mps: float) -> float:
        return max(self.accel_mps2 * (1 - math.pow(speed_mps / wanted_mps, self.exponent)), -self.brake_mps2)

    def caution_mps2(self, speed_mps: float, gap_m: float, closing_mps: float, rest_gap_m: float) -> float:
        """Return how much an obstacle takes off the acceleration of a free road."""
        braking_s = closing_mps / (2 * math.sqrt(self.accel_mps2 * self.brake_mps2))
        wanted_m = rest_gap_m + max(0.0, speed_mps * (self.headway_s + braking_s))
        return self.accel_mps2 * (wanted_m / max(gap_m, _LEAST_GAP_M)) ** 2

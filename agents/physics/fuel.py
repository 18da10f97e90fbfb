"""The paper's fuel model, after Kamal et al. Its polynomial gives mL/s."""

from typing import Annotated, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from platoonbase.inputs.settings import Settings

STANDSTILL_MPS = 0.01

Speed = TypeVar("Speed", float, NDArray[np.float64])
Coefficient = Annotated[float, Field(ge=-100, le=100)]


class FuelModel(Settings):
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
        """The acceleration term, integrated from rest to this speed."""
        c0, c1, c2 = self.accel
        return speed_mps * (c0 + speed_mps * (c1 / 2 + speed_mps * c2 / 3))

    def rate_mlps(self, speed_mps: float, accel_mps2: float, resistance_mps2: float) -> float:
        if speed_mps < STANDSTILL_MPS or accel_mps2 + resistance_mps2 < 0:
            return self.idle_mlps
        c0, c1, c2 = self.accel
        # The fit turns negative for a car with much more drag than the one it was made for.
        return max(0.0, self.cruise_mlps(speed_mps) + accel_mps2 * (c0 + speed_mps * (c1 + speed_mps * c2)))

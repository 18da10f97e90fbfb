"""Drive and brake: limited, and lagging."""

import math

from agents.physics.car import CarSettings
from platoonbase.bounds import clamp


class Actuator:
    def __init__(self, car: CarSettings, step_s: float) -> None:
        self._car = car
        # The lag, solved exactly: the share of an error left at the end of a step, and on average over it.
        self._left_at_end = math.exp(-step_s / car.lag_s) if car.lag_s else 0.0
        self._left_on_average = (1 - self._left_at_end) * car.lag_s / step_s
        self._now_mps2 = 0.0

    def step(self, command_mps2: float) -> float:
        """Returns the mean acceleration over the step."""
        command_mps2 = clamp(command_mps2, -self._car.max_brake_mps2, self._car.max_accel_mps2)
        error_mps2 = self._now_mps2 - command_mps2
        self._now_mps2 = command_mps2 + error_mps2 * self._left_at_end
        return command_mps2 + error_mps2 * self._left_on_average

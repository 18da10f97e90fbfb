"""Smooth changes of speed, and the gaps that cars keep."""

import math

import numpy as np
from numpy.typing import NDArray

from agents.driver import Ego
from agents.robust.safety import RELIED_BRAKE_SHARE, SafetyLayer
from agents.settings.driving import DrivingSettings

COAST_MARGIN_MPS2 = 0.04
"""Coasting asks for this much more slowing than drag and rolling give, so that the drive is surely off."""

BRISKNESS = 1.15
"""Keeping up with a car, or leaving a queue, takes this much more acceleration and jerk than a plan."""

_DISCHARGE_MPS = 8.0
"""A leader that crosses slower than this speeds up to it, if its last car would else miss the green."""

_SPEED_GAIN_HZ = 1.5
_TUNED_LAG_S = 0.3
_APPROACH_STIFFNESS = 3.0
_LEAST_ROOM_M = 0.1


class Motion:
    def __init__(self, settings: DrivingSettings) -> None:
        self._car, self._robust = settings.car, settings.robust
        self.accel_mps2 = min(settings.robust.accel_mps2, settings.car.max_accel_mps2)
        self.headway_s = settings.robust.headway_s + max(0.0, settings.car.lag_s - _TUNED_LAG_S)
        sensors = settings.sensors
        sight_m = min(sensors.camera_range_m, sensors.radar_range_m if settings.fleet.radar else math.inf)
        sight_mps = SafetyLayer(settings.car, settings.step_s).sight_speed_mps(sight_m)
        self.top_mps = min(settings.speed_limit_mps, sight_mps)
        self.rest_spacing_m = settings.car.length_m + settings.robust.standstill_m

    def settling_mps(self, ego: Ego) -> float:
        """The speed that the car would settle at if it commanded nothing more."""
        return max(0.0, ego.speed_mps + self._car.lag_s * ego.accel_mps2)

    def coast_mps2(self, speed_mps: float) -> float:
        return -self._car.resistance_mps2(speed_mps) - COAST_MARGIN_MPS2

    def towards_mps2(self, ego: Ego, target_mps: float, brisk: bool = False) -> float:
        """No more than the planned jerk can take back by the time the speed is reached."""
        error_mps = target_mps - self.settling_mps(ego)
        drive_mps2 = self.accel_mps2 * (BRISKNESS if brisk else 1.0)
        limit_mps2 = drive_mps2 if error_mps > 0 else self._robust.brake_mps2
        undoable_mps2 = math.sqrt(1.6 * self._robust.jerk_mps3 * abs(error_mps))
        return math.copysign(min(limit_mps2, undoable_mps2, _SPEED_GAIN_HZ * abs(error_mps)), error_mps)

    def approach_mps2(self, ego: Ego, ahead_mps: float, room_m: float) -> float:
        """The most acceleration that still slows to `ahead_mps` within the room, at the planned braking."""
        closing_mps = max(0.0, self.settling_mps(ego) - ahead_mps)
        room_m -= (ego.speed_mps - ahead_mps) * self._car.lag_s
        needed_mps2 = closing_mps**2 / (2 * max(room_m, _LEAST_ROOM_M))
        spare_mps2 = _APPROACH_STIFFNESS * max(0.0, self._robust.brake_mps2 - needed_mps2)
        return -needed_mps2 + min(spare_mps2, room_m)

    def slowing_mps2(self, ego: Ego, passing_mps: float, room_m: float) -> float:
        """The most acceleration that still passes a place that far off at no more than `passing_mps`."""
        excess_m2ps2 = max(0.0, self.settling_mps(ego) ** 2 - passing_mps**2)
        room_m = max(room_m - ego.speed_mps * self._car.lag_s, 0.0)
        if room_m < passing_mps / _SPEED_GAIN_HZ:
            return _SPEED_GAIN_HZ * (passing_mps - self.settling_mps(ego))
        needed_mps2 = excess_m2ps2 / (2 * room_m)
        return -needed_mps2 + _APPROACH_STIFFNESS * max(0.0, self._robust.brake_mps2 - needed_mps2)

    def between_cars_s(self, speed_mps: NDArray[np.float64] | float, headway_s: float) -> NDArray[np.float64]:
        """From one car's crossing of a line to the next one's."""
        crossing_mps = np.maximum(speed_mps, min(_DISCHARGE_MPS, self.top_mps))
        return np.asarray(headway_s + self.rest_spacing_m / crossing_mps)

    def gap_m(self, speed_mps: float, headway_s: float) -> float:
        """The wanted gap. Its last term keeps it clear of the safety layer at any speed."""
        weaker_brake_m = speed_mps**2 / (2 * self._car.max_brake_mps2) * (1 / RELIED_BRAKE_SHARE - 1)
        return self._robust.standstill_m + headway_s * speed_mps + weaker_brake_m / 2

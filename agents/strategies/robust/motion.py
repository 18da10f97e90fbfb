"""How a car changes its speed: smoothly in normal driving, and at its limit when it has to stop."""

import math

import numpy as np
from numpy.typing import NDArray

from agents.physics import CarSettings
from agents.settings import DrivingSettings
from agents.types import Ego
from platoonbase.bounds import clamp
from platoonbase.compiled import Copyable

_RELIED_BRAKE_SHARE = 0.9
"""A car counts on this much of its own brake, and on the car ahead having all of its own."""

_CAR_MARGIN_M = 1.0
LINE_MARGIN_M = 0.4

_COAST_MARGIN_MPS2 = 0.04
"""Coasting asks for this much more slowing than drag and rolling give, so that the drive is surely off."""

BRISKNESS = 1.15
"""The factor on planned acceleration and jerk, for keeping up with a car or leaving a queue."""

_DISCHARGE_MPS = 8.0
"""A leader that crosses slower than this speeds up to it, if its last car would otherwise miss the green."""

_SPEED_GAIN_HZ = 1.5
_TUNED_LAG_S = 0.3
_APPROACH_STIFFNESS = 3.0
_LEAST_ROOM_M = 0.1


class Motion(Copyable):
    """Comfortable changes of speed, and the gaps that a car keeps."""

    def __init__(self, settings: DrivingSettings) -> None:
        self._car, self._robust, self._fuel = settings.car, settings.robust, settings.fuel
        self._standstill_m, self._brake_mps2 = settings.robust.standstill_m, settings.robust.brake_mps2
        self._undoing_mps3 = 1.6 * settings.robust.jerk_mps3
        self._weaker_brake_s2pm = (1 / _RELIED_BRAKE_SHARE - 1) / (2 * settings.car.max_brake_mps2)
        self.rolling_mps2 = settings.car.rolling_mps2 + _COAST_MARGIN_MPS2
        self.drag_per_m = settings.car.drag_per_m
        """A coasting car slows by `rolling_mps2`, and by this times the square of its speed."""
        self.accel_mps2 = min(settings.robust.accel_mps2, settings.car.max_accel_mps2)
        self.headway_s = settings.robust.headway_s + max(0.0, settings.car.lag_s - _TUNED_LAG_S)
        sensors = settings.sensors
        sight_m = min(sensors.camera_range_m, sensors.radar_range_m if settings.fleet.radar else math.inf)
        self.stopping = Stopping(settings.car, settings.step_s)
        self.top_mps = min(settings.speed_limit_mps, self.stopping.sight_speed_mps(sight_m))
        self.rest_spacing_m = settings.car.length_m + settings.robust.standstill_m

    def coast_mps2(self, speed_mps: float) -> float:
        return -self.rolling_mps2 - self.drag_per_m * speed_mps * speed_mps

    def rolling_mlps(self, speed_mps: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the fuel rate that a plan is charged with the drive off.

        The fuel model jumps down to idle at u = 0, which would pay for speeding up only to coast. Charging
        the rate just above the jump leaves coasting better than braking, and no better than cruising.
        """
        fuel, (c0, c1, c2) = self._fuel, self._fuel.accel
        if self._robust.pulse_and_glide:
            return np.full_like(speed_mps, fuel.idle_mlps)
        slowing_mps2 = self.rolling_mps2 + self.drag_per_m * speed_mps * speed_mps
        rate_mlps = fuel.cruise_mlps(speed_mps) - slowing_mps2 * (c0 + speed_mps * (c1 + speed_mps * c2))
        return np.maximum(rate_mlps, fuel.idle_mlps)

    def towards_mps2(self, ego: Ego, target_mps: float, brisk: bool = False) -> float:
        """Return an acceleration towards a speed, which the planned jerk can take back in time."""
        error_mps = target_mps - self.stopping.settling_mps(ego)
        size_mps = abs(error_mps)
        most_mps2 = min(math.sqrt(self._undoing_mps3 * size_mps), _SPEED_GAIN_HZ * size_mps)
        drive_mps2 = self.accel_mps2 * BRISKNESS if brisk else self.accel_mps2
        return clamp(most_mps2 if error_mps > 0 else -most_mps2, -self._brake_mps2, drive_mps2)

    def approach_mps2(self, ego: Ego, ahead_mps: float, room_m: float) -> float:
        """Return the greatest acceleration from which planned braking reaches `ahead_mps` within the room."""
        closing_mps = max(0.0, self.stopping.settling_mps(ego) - ahead_mps)
        room_m -= (ego.speed_mps - ahead_mps) * self._car.lag_s
        needed_mps2 = closing_mps**2 / (2 * max(room_m, _LEAST_ROOM_M))
        spare_mps2 = _APPROACH_STIFFNESS * max(0.0, self._brake_mps2 - needed_mps2)
        return -needed_mps2 + min(spare_mps2, room_m)

    def slowing_mps2(self, ego: Ego, passing_mps: float, room_m: float) -> float:
        """Return the greatest acceleration that passes a place that far off at `passing_mps` or less."""
        excess_m2ps2 = max(0.0, self.stopping.settling_mps(ego) ** 2 - passing_mps**2)
        room_m = max(room_m - ego.speed_mps * self._car.lag_s, 0.0)
        if room_m < passing_mps / _SPEED_GAIN_HZ:
            return _SPEED_GAIN_HZ * (passing_mps - self.stopping.settling_mps(ego))
        needed_mps2 = excess_m2ps2 / (2 * room_m)
        return -needed_mps2 + _APPROACH_STIFFNESS * max(0.0, self._brake_mps2 - needed_mps2)

    def between_cars_s(self, speed_mps: NDArray[np.float64] | float, headway_s: float) -> NDArray[np.float64]:
        """Return the time from one car's crossing of a line to the next car's."""
        crossing_mps = np.maximum(speed_mps, min(_DISCHARGE_MPS, self.top_mps))
        return np.asarray(headway_s + self.rest_spacing_m / crossing_mps)

    def gap_m(self, speed_mps: float, headway_s: float) -> float:
        """Return the wanted gap. Its last term keeps it clear of the safety layer at any speed."""
        return self._standstill_m + speed_mps * (headway_s + self._weaker_brake_s2pm * speed_mps / 2)


def steady_gap_m(settings: DrivingSettings, speed_mps: float) -> float:
    """Return the gap that a follower keeps on a good channel."""
    motion = Motion(settings)
    return motion.gap_m(speed_mps, motion.headway_s)


class Stopping(Copyable):
    """The arithmetic of the safety layer: which commands keep a car able to stop before a given place.

    With a first-order lag τ, the point q = s + τv moves at w = v + τa, and w changes at exactly the commanded
    acceleration. The car never passes q, so it stops within τv + w²/2b. Allowing only commands that keep this
    true one tick later keeps it true for ever, as long as the place does not come nearer.
    """

    def __init__(self, car: CarSettings, step_s: float) -> None:
        self._lag_s, self._step_s = car.lag_s, step_s
        self._max_brake_mps2 = car.max_brake_mps2
        self.brake_mps2 = _RELIED_BRAKE_SHARE * car.max_brake_mps2
        self.reaction_s = car.lag_s + step_s

    def room_behind_m(self, gap_m: float, speed_mps: float, its_brake_mps2: float = 0.0) -> float:
        """Return the room up to where a car with this gap and speed would stop, if it braked fully at once.

        Its brake counts as no weaker than this car's. Otherwise the two could touch on the way, and yet come
        to rest apart.
        """
        brake_mps2 = its_brake_mps2 if its_brake_mps2 > self._max_brake_mps2 else self._max_brake_mps2
        braking_m = speed_mps * speed_mps / (2 * brake_mps2) if speed_mps > 0 else 0.0
        return gap_m + braking_m - _CAR_MARGIN_M

    def stopping_m(self, ego: Ego, brake_mps2: float) -> float:
        return self._lag_s * ego.speed_mps + self.settling_mps(ego) ** 2 / (2 * brake_mps2)

    def most_mps2(self, ego: Ego, room_m: float) -> float:
        """Return the highest command after which the car can still stop within the room."""
        settling_mps = self.settling_mps(ego)
        left_m = room_m - self._lag_s * ego.speed_mps - settling_mps * self._step_s / 2
        if left_m <= 0:
            return -self._max_brake_mps2 if ego.speed_mps > 0 else 0.0
        return (self._speed_within_mps(left_m, self._step_s / 2) - settling_mps) / self._step_s

    def sight_speed_mps(self, sight_m: float) -> float:
        """Return the highest steady speed at which the car can stop for something first seen this far off."""
        return self._speed_within_mps(sight_m - _CAR_MARGIN_M, self.reaction_s + self._step_s)

    def _speed_within_mps(self, room_m: float, delay_s: float) -> float:
        delayed_mps = self.brake_mps2 * delay_s
        return math.sqrt(delayed_mps * delayed_mps + 2 * self.brake_mps2 * room_m) - delayed_mps

    def settling_mps(self, ego: Ego) -> float:
        """Return the speed at which the car would settle if it commanded nothing more."""
        settling_mps = ego.speed_mps + self._lag_s * ego.accel_mps2
        return settling_mps if settling_mps > 0 else 0.0

"""The speeds at which `robust` takes its route: it knows every bend, limit and junction, and coasts to them.

Braking throws away what the engine has put in. So the car lifts off early, and brakes only from the speed at
which a further second of coasting would cost more in time than it saves in fuel.
"""

import math

import numpy as np

from agents.car import Car
from agents.control import YIELDING_MPS, Floats, allowed_speeds_mps
from agents.strategies.robust.front import FrontEstimate
from agents.strategies.robust.motion import Motion
from agents.types import Ego
from platoonbase.compiled import Copyable

_STEP_M = 2.0
_MARGIN_M = 600.0
"""How far the speeds reach beyond each end of the route, or of its lap."""
_STOP_SIGN_MPS = 1.0
"""Passing at this speed takes about as long as a stop."""
_SPEED_GAIN_HZ = 1.5
_STANDING_MPS, _PULLING_AWAY_MPS2 = 1.0, 0.3
_LEAST_COASTING_MPS = 4.0
_COASTING_BAND_MPS = 0.5
"""A car this near the coasting speed coasts, and does not first speed up to it."""


class Pace(Copyable):
    """The highest speed at each place, for a car that is in a hurry and for one that coasts."""

    def __init__(self, car: Car, motion: Motion) -> None:
        self._route, self._motion, self._settings = car.route, motion, car.settings
        self._lead_s = car.settings.car.lag_s + 1 / _SPEED_GAIN_HZ
        self._from_m = -car.route.shape.origin_m - _MARGIN_M
        self._s_m = np.arange(self._from_m, car.route.length_m + _MARGIN_M, _STEP_M)
        ceiling_mps = np.minimum(allowed_speeds_mps(car.route, car.settings.car, self._s_m), motion.top_mps)
        for at_m, must_stop in car.route.shape.yields:
            place = self._place(at_m)
            ceiling_mps[place] = min(ceiling_mps[place], _STOP_SIGN_MPS if must_stop else YIELDING_MPS)
        self.is_free = bool(ceiling_mps.min() >= motion.top_mps)
        """Whether nothing on the whole route slows the car."""
        self._ceiling_mps: list[float] = [] if self.is_free else ceiling_mps.tolist()
        self._braking_mps = self._slowing(self._ceiling_mps)
        self._coasting_mps = self._slowing(self._brake_from_mps(ceiling_mps).tolist())
        self._reached_mps = np.array(
            [self._speeding_up(each) for each in (self._coasting_mps, self._braking_mps)]
        )

    def __deepcopy__(self, memo: dict[int, object]) -> "Pace":
        return self  # it never changes

    def cap_mps2(self, ego: Ego, hurries: bool) -> float:
        """Return the greatest acceleration that keeps to the pace."""
        if self.is_free:
            return math.inf
        here, soon = (self._place(ego.s_m + ego.speed_mps * span_s) for span_s in (0.0, self._lead_s))
        settling_mps = self._motion.stopping.settling_mps(ego)
        # The last metres to a stop sign are left to giving way.
        most_mps = max(min(self._braking_mps[here], self._braking_mps[soon]), 2 * _STOP_SIGN_MPS)
        cap_mps2 = _SPEED_GAIN_HZ * (most_mps - settling_mps) if most_mps < self._motion.top_mps else math.inf
        if hurries or self._coasting_mps[soon] >= self._braking_mps[soon]:
            return cap_mps2
        if settling_mps < self._coasting_mps[soon] - _COASTING_BAND_MPS:
            return min(cap_mps2, self._motion.towards_mps2(ego, self._coasting_mps[soon], brisk=True))
        return min(cap_mps2, self._motion.coast_mps2(ego.speed_mps))

    def seen_mps2(self, ego: Ego, stranger: FrontEstimate | None) -> float:
        """Return coasting if it is time for that, for a sign, for giving way or for a slower car ahead."""
        if not (stranger or ego.limits) and ego.give_way_m is None:
            return math.inf
        speed_mps, coast_mps2 = ego.speed_mps, self._motion.coast_mps2(ego.speed_mps)
        slowings = [*ego.limits, *([] if ego.give_way_m is None else [(ego.give_way_m, 0.0)])]
        if stranger and stranger.speed_mps < _STANDING_MPS:
            slowings.append((stranger.gap_m, 0.0))
        is_due = any(
            distance_m > 0 and self._must_coast(speed_mps, distance_m, to_mps)
            for distance_m, to_mps in slowings
        )
        if stranger and stranger.speed_mps >= _STANDING_MPS and stranger.accel_mps2 < _PULLING_AWAY_MPS2:
            closing_mps, room_m = (
                speed_mps - stranger.speed_mps,
                stranger.gap_m - self._motion.gap_m(speed_mps, 1.0),
            )
            is_due |= closing_mps > _COASTING_BAND_MPS and closing_mps**2 > -2 * coast_mps2 * room_m
        return coast_mps2 if is_due and speed_mps > _LEAST_COASTING_MPS else math.inf

    def _must_coast(self, speed_mps: float, distance_m: float, to_mps: float) -> bool:
        brake_from_mps = max(to_mps, float(self._brake_from_mps(np.array(speed_mps))))
        coasting_m = (speed_mps**2 - brake_from_mps**2) / (-2 * self._motion.coast_mps2(speed_mps))
        return distance_m < coasting_m + (brake_from_mps**2 - to_mps**2) / (
            2 * self._settings.robust.brake_mps2
        )

    def speeds_mps(self, s_m: Floats) -> Floats | None:
        """Return the speeds that are reached at these places: a row for coasting, and one for a hurry.

        None if nothing slows the car there.
        """
        within_m = s_m % self._route.length_m if self._route.closed else s_m
        speeds_mps = np.array([np.interp(within_m, self._s_m, each) for each in self._reached_mps])
        return speeds_mps if speeds_mps.min() < self._motion.top_mps else None

    def _place(self, s_m: float) -> int:
        return min(max(round((self._route.wrap(s_m) - self._from_m) / _STEP_M), 0), len(self._s_m) - 1)

    def _slowing(self, brake_from_mps: list[float]) -> list[float]:
        """Return the speeds from which the car can slow in time for all that lies ahead."""
        speeds_mps, brake_mps2 = list(self._ceiling_mps), self._settings.robust.brake_mps2
        for place in reversed(range(len(speeds_mps) - 1)):
            if (next_mps := speeds_mps[place + 1]) < (own_mps := speeds_mps[place]):
                is_coasting = next_mps >= brake_from_mps[place]
                slowing_mps2 = -self._motion.coast_mps2(next_mps) if is_coasting else brake_mps2
                speeds_mps[place] = min(own_mps, math.sqrt(next_mps**2 + 2 * slowing_mps2 * _STEP_M))
        return speeds_mps

    def _speeding_up(self, most_mps: list[float]) -> list[float]:
        speeds_mps, gain_m2ps2 = list(most_mps), 2 * self._motion.accel_mps2 * _STEP_M
        for place in range(1, len(speeds_mps)):
            speeds_mps[place] = min(speeds_mps[place], math.sqrt(speeds_mps[place - 1] ** 2 + gain_m2ps2))
        return speeds_mps

    def _brake_from_mps(self, cruise_mps: Floats) -> Floats:
        """Return the speeds at which a metre of coasting costs as much fuel and time as one of cruising."""
        time_mlps, fuel = self._settings.robust.time_value_mlps, self._settings.fuel
        return cruise_mps * (time_mlps + fuel.idle_mlps) / (time_mlps + fuel.cruise_mlps(cruise_mps))

"""Whether the car may cross the next stop line. The camera decides; SPaT only tells when red comes."""

import math

from agents.control.signal_watch import STOP_SHORT_M, SURE_AMBER_S
from agents.driver import Ego
from agents.robust.motion import Motion
from agents.robust.safety import SafetyLayer
from v2x.messages import Colour

_CLEAR_BEFORE_RED_S = 0.15
_WILLING_BRAKE_MPS2 = 2.0
_COAST_FROM_MPS = 6.0
_WAIT_WITHIN_M = 8.0
_ROLLING_MPS = 0.3
_LAST_BRAKE_MPS2 = 0.3


class StopLineGuard:
    def __init__(self, motion: Motion, safety: SafetyLayer) -> None:
        self._motion, self._safety = motion, safety
        self._green_seen_s = -math.inf
        self._distance_m = math.inf
        self.is_closed = False

    def update(self, ego: Ego, red_from_s: float | None) -> None:
        sight = ego.signal
        if sight is None or sight.distance_m > self._distance_m + STOP_SHORT_M:
            self.is_closed, self._green_seen_s = False, -math.inf
        self._distance_m = math.inf if sight is None else sight.distance_m
        if sight is None:
            return
        if sight.colour is Colour.GREEN:
            self._green_seen_s = ego.t_s
            # Only an amber too short to decide in makes a green worth stopping for.
            is_late = red_from_s is not None and not self._clears(ego, sight.distance_m, red_from_s)
            self.is_closed = (
                is_late and ego.speed_mps > _COAST_FROM_MPS / 2 and self._can_stop(ego, sight.distance_m)
            )
        elif sight.colour is not Colour.AMBER:
            self.is_closed = True
        elif not self.is_closed:
            red_s = self._green_seen_s + SURE_AMBER_S if red_from_s is None else red_from_s
            is_easy = self._safety.stopping_m(ego, _WILLING_BRAKE_MPS2) < sight.distance_m - STOP_SHORT_M
            is_late = not self._clears(ego, sight.distance_m, red_s)
            self.is_closed = is_easy or (is_late and self._can_stop(ego, sight.distance_m))

    def is_waiting(self, ego: Ego) -> bool:
        """A car at rest near the line does not creep up to it."""
        return ego.speed_mps < _ROLLING_MPS and self._distance_m < _WAIT_WITHIN_M

    def stop_mps2(self, ego: Ego, coasts: bool) -> float:
        """The most acceleration with which the car comes gently to rest at a closed line."""
        room_m = self._distance_m - STOP_SHORT_M
        if self.is_waiting(ego):
            return -_LAST_BRAKE_MPS2
        accel_mps2 = self._motion.approach_mps2(ego, 0.0, room_m)
        if coasts and ego.speed_mps > _COAST_FROM_MPS:
            return min(accel_mps2, self._motion.coast_mps2(ego.speed_mps))
        if coasts:
            accel_mps2 = min(accel_mps2, self._motion.towards_mps2(ego, _COAST_FROM_MPS - 1))
        # Easing off at the very end spares the jolt of stopping.
        return max(accel_mps2, -max(_LAST_BRAKE_MPS2, 1.5 * self._motion.settling_mps(ego)))

    def _clears(self, ego: Ego, distance_m: float, red_s: float) -> bool:
        return distance_m < self._motion.settling_mps(ego) * (red_s - _CLEAR_BEFORE_RED_S - ego.t_s)

    def _can_stop(self, ego: Ego, distance_m: float) -> bool:
        return self._safety.stopping_m(ego, self._safety.brake_mps2) <= distance_m

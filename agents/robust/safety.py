"""The safety layer: whatever a controller asks, the car stays able to stop before a given place.

With a first-order lag τ, the point q = s + τv moves at w = v + τa, and w changes at exactly the commanded
acceleration. The car never passes q, so it stops within τv + w²/2b. Allowing only commands that keep this
true one tick later keeps it true for ever, as long as the place does not come nearer.
"""

import math

from agents.driver import Ego
from agents.physics.car import CarSettings

RELIED_BRAKE_SHARE = 0.9
"""A car counts on this much of its own brake, and on the car ahead having all of its own."""

CAR_MARGIN_M = 1.0
LINE_MARGIN_M = 0.4


class SafetyLayer:
    def __init__(self, car: CarSettings, step_s: float) -> None:
        self._lag_s, self._step_s = car.lag_s, step_s
        self._max_brake_mps2 = car.max_brake_mps2
        self.brake_mps2 = RELIED_BRAKE_SHARE * car.max_brake_mps2
        self.reaction_s = car.lag_s + step_s

    def room_behind_m(self, gap_m: float, speed_mps: float, its_brake_mps2: float = 0.0) -> float:
        """Up to where a car that had this gap and speed would stop, had it braked fully at once.

        Its brake counts as no weaker than this car's: else the two could meet on the way, and yet rest apart.
        """
        brake_mps2 = max(its_brake_mps2, self._max_brake_mps2)
        return gap_m + max(speed_mps, 0.0) ** 2 / (2 * brake_mps2) - CAR_MARGIN_M

    def stopping_m(self, ego: Ego, brake_mps2: float) -> float:
        return self._lag_s * ego.speed_mps + self._settling_mps(ego) ** 2 / (2 * brake_mps2)

    def most_mps2(self, ego: Ego, room_m: float) -> float:
        """The highest command after which the car can still stop within the room."""
        settling_mps = self._settling_mps(ego)
        left_m = room_m - self._lag_s * ego.speed_mps - settling_mps * self._step_s / 2
        if left_m <= 0:
            return -self._max_brake_mps2 if ego.speed_mps > 0 else 0.0
        return (self._speed_within_mps(left_m, self._step_s / 2) - settling_mps) / self._step_s

    def sight_speed_mps(self, sight_m: float) -> float:
        """The highest steady speed at which the car can stop for something that first shows this far off."""
        return self._speed_within_mps(sight_m - CAR_MARGIN_M, self.reaction_s + self._step_s)

    def _speed_within_mps(self, room_m: float, delay_s: float) -> float:
        delayed_mps = self.brake_mps2 * delay_s
        return math.sqrt(delayed_mps**2 + 2 * self.brake_mps2 * room_m) - delayed_mps

    def _settling_mps(self, ego: Ego) -> float:
        return max(0.0, ego.speed_mps + self._lag_s * ego.accel_mps2)

"""Keeping a car able to stop."""

from typing import NamedTuple

from agents.physics.car import CarSettings

_REACTION_S = 0.1
_APPROACH_HZ = 3.0
"""The room to spare may shrink at this rate, so braking sets in smoothly before it is used up."""


class Braking(NamedTuple):
    brake_mps2: float
    reaction_s: float

    def distance_m(self, speed_mps: float) -> float:
        return speed_mps * (self.reaction_s + speed_mps / (2 * self.brake_mps2))

    def onset_m(self, speed_mps: float) -> float:
        """How far from a standing obstacle `cap_mps2` begins to brake."""
        return self.distance_m(speed_mps) + speed_mps / _APPROACH_HZ

    def cap_mps2(
        self, speed_mps: float, room_m: float, front_speed_mps: float = 0.0, front_accel_mps2: float = 0.0
    ) -> float:
        """The greatest acceleration that leaves room to stop, should the obstacle brake as hard as we do."""
        spare_m = room_m + front_speed_mps**2 / (2 * self.brake_mps2) - self.distance_m(speed_mps)
        opening_mps = front_speed_mps * (1 + min(front_accel_mps2, 0.0) / self.brake_mps2) - speed_mps
        return (_APPROACH_HZ * spare_m + opening_mps) / (self.reaction_s + speed_mps / self.brake_mps2)


def braking_of(car: CarSettings, brake_mps2: float) -> Braking:
    return Braking(min(brake_mps2, car.max_brake_mps2), car.lag_s + _REACTION_S)

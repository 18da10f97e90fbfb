"""Whether to stop for the colour that the camera or the driver sees."""

from agents.car import CarSettings
from agents.driver import Ego
from v2x.messages import Colour

STOP_SHORT_M = 1.0
"""Cars aim to rest this far before a stop line."""

_SURE_AMBER_S = 2.0
"""Nobody knows how long an amber will last, but it is taken to last this long."""


class SignalWatch:
    def __init__(self, car: CarSettings, step_s: float, willing_brake_mps2: float) -> None:
        self._reaction_s = car.lag_s + step_s
        self._max_brake_mps2 = car.max_brake_mps2
        self._willing_brake_mps2 = min(willing_brake_mps2, car.max_brake_mps2)
        self._stopping_for_m: float | None = None

    def stop_within_m(self, ego: Ego) -> float | None:
        """The distance to a stop line that must not be crossed. A decision to stop holds until green."""
        if ego.signal is None or ego.signal.colour is Colour.GREEN:
            self._stopping_for_m = None
            return None
        distance_m = ego.signal.distance_m
        line_m = ego.s_m + distance_m
        decided = self._stopping_for_m is not None and abs(self._stopping_for_m - line_m) < 2.0
        if decided or ego.signal.colour is Colour.RED or self._should_stop_on_amber(ego, distance_m):
            self._stopping_for_m = line_m
            return distance_m
        return None

    def _should_stop_on_amber(self, ego: Ego, distance_m: float) -> bool:
        clears = distance_m < ego.speed_mps * _SURE_AMBER_S
        brake_mps2 = self._willing_brake_mps2 if clears else self._max_brake_mps2
        speed_mps = ego.speed_mps + max(ego.accel_mps2, 0.0) * self._reaction_s
        return speed_mps * self._reaction_s + speed_mps**2 / (2 * brake_mps2) <= distance_m

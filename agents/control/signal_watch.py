"""Whether to stop for the colour that the camera or the driver sees."""

from agents.car import CarSettings
from agents.control.braking import braking_of
from agents.driver import Ego
from v2x.messages import Colour

STOP_SHORT_M = 1.0
"""Cars aim to rest this far before a stop line."""

SAME_LINE_M = 2.0
"""Two sightings this close together are of one stop line."""

SURE_AMBER_S = 2.0
"""Nobody knows how long an amber will last, but it is taken to last this long."""


class SignalWatch:
    def __init__(self, car: CarSettings, willing_brake_mps2: float) -> None:
        self._willing = braking_of(car, willing_brake_mps2)
        self._hardest = braking_of(car, car.max_brake_mps2)
        self._stopping_for_m: float | None = None

    def stop_within_m(self, ego: Ego) -> float | None:
        """The distance to a stop line that must not be crossed. A decision to stop holds until green."""
        if ego.signal is None or ego.signal.colour is Colour.GREEN:
            self._stopping_for_m = None
            return None
        distance_m = ego.signal.distance_m
        line_m = ego.s_m + distance_m
        decided = self._stopping_for_m is not None and abs(self._stopping_for_m - line_m) < SAME_LINE_M
        speed_mps = ego.speed_mps + max(ego.accel_mps2, 0.0) * self._willing.reaction_s
        if decided or ego.signal.colour is Colour.RED or self.stops_on_amber(distance_m, speed_mps):
            self._stopping_for_m = line_m
            return distance_m
        return None

    def stops_on_amber(self, distance_m: float, speed_mps: float) -> bool:
        """Yes if it is comfortable; or if it is possible, and driving on might meet the red."""
        clears = distance_m < speed_mps * SURE_AMBER_S
        return (self._willing if clears else self._hardest).distance_m(speed_mps) <= distance_m

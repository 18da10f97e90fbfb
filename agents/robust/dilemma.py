"""The dilemma zone: how long a car that can no longer stop may take to cross, whatever happens ahead.

Such a car holds its speed for as long as bends and the safety layer let it. At worst the layer then brakes it
to rest at the end of the room that it has now.
"""

import math

from agents.control.bisection import last_true
from agents.robust.safety import LINE_MARGIN_M, SafetyLayer
from agents.settings.driving import DrivingSettings

CLEAR_BEFORE_RED_S = 0.15
_CRAWLING_S = 0.45
"""What an amber needs beyond the lag, for a car at a crawl to be let across."""
_HALVINGS = 8


def assumed_amber_s(settings: DrivingSettings) -> float:
    """A car with a long lag could cross no signal at all, if it counted on less."""
    return max(settings.robust.least_amber_s, 2 * settings.car.lag_s + CLEAR_BEFORE_RED_S + _CRAWLING_S)


class Dilemma:
    def __init__(self, settings: DrivingSettings, safety: SafetyLayer) -> None:
        self._lag_s, self._step_s, self._brake_mps2 = settings.car.lag_s, settings.step_s, safety.brake_mps2

    def settled_s(
        self, speed_mps: float, settling_mps: float, line_m: float, room_m: float, bend_mps: float = math.inf
    ) -> float:
        """Within this time the car has crossed the line, or is able to stop before it.

        `bend_mps` is the least to which bends and speed limits will slow it on the way.
        """
        lag_s, brake_mps2 = self._lag_s, self._brake_mps2
        any_braking_s = 2 * lag_s + settling_mps / brake_mps2
        speed_mps, settling_mps = min(speed_mps, bend_mps), min(settling_mps, bend_mps)
        if settling_mps <= 0:
            return any_braking_s
        lagging_m, braking_m = lag_s * speed_mps, settling_mps**2 / (2 * brake_mps2)
        holding_m = max(0.0, room_m - lagging_m - braking_m)
        to_go_m = max(0.0, line_m - lagging_m)
        if to_go_m <= holding_m:
            return min(any_braking_s, lag_s + to_go_m / settling_mps)
        # A lag rounds the onset of braking off, which leaves the car this much behind a pure delay.
        left_m = holding_m + braking_m - to_go_m - brake_mps2 * lag_s**2 / 2
        if left_m <= 0:
            return any_braking_s
        slowing_s = (settling_mps - math.sqrt(2 * brake_mps2 * left_m)) / brake_mps2
        return min(any_braking_s, lag_s + holding_m / settling_mps + slowing_s)

    def deciding_m(self, speed_mps: float) -> float:
        """How far from a line the safety layer begins to brake a steady car for it."""
        delay_s = self._lag_s + self._step_s
        return LINE_MARGIN_M + speed_mps * (delay_s + speed_mps / (2 * self._brake_mps2))

    def passing_mps(self, within_s: float, beyond_m: float, top_mps: float) -> float:
        """The highest speed that leaves no dilemma zone, with so much room beyond the line."""

        def is_in_time(speed_mps: float) -> bool:
            line_m = self.deciding_m(speed_mps)
            return self.settled_s(speed_mps, speed_mps, line_m, line_m + beyond_m) <= within_s

        return last_true(is_in_time, top_mps / (1 << _HALVINGS), top_mps, _HALVINGS)

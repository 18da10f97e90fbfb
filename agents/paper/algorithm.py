"""Algorithm 1 of the paper, for one green window. Times count from now, and nothing is remembered."""

from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

from agents.control.bisection import last_true
from agents.control.braking import braking_of
from agents.control.signal_watch import STOP_SHORT_M
from agents.paper.ramp import Ramp
from agents.settings.driving import DrivingSettings
from platoonbase.bounds import clamp


class Approach(NamedTuple):
    distance_m: float
    speed_mps: float
    green_start_s: float
    """Zero if it is green now."""
    green_end_s: float


class Coordination(NamedTuple):
    speed_mps: float
    front_size: int
    """How many cars pass in this green. The others are the rear platoon."""
    arrival_s: float


class Algorithm:
    def __init__(self, settings: DrivingSettings) -> None:
        advice = settings.advice
        self._limit_mps = settings.speed_limit_mps
        self._lowest_mps = min(advice.min_speed_mps, self._limit_mps)
        self.saturation_mps = clamp(advice.saturation_kmh / 3.6, self._lowest_mps, self._limit_mps)
        self._change_mps2 = min(advice.speed_change_mps2, settings.car.max_accel_mps2)
        self._braking = braking_of(settings.car, advice.stop_brake_mps2)

    def coordinate(
        self, approach: Approach, behind_m: Sequence[float], kept_mps: float | None = None
    ) -> Coordination | None:
        """None if not even the leader can make this green.

        `behind_m` is each car's distance behind the leader. The candidate speed is the fastest feasible
        one, or `kept_mps` if that is given.
        """
        if (feasible := self.feasible_speeds(approach)) is None:
            return None
        _, max_mps = feasible
        speed_mps = max_mps if kept_mps is None else min(kept_mps, max_mps)
        front_size = len(behind_m)
        is_saturated = not self.clears_at_saturation(approach, behind_m[-1], max_mps)
        if is_saturated or not self._passes(approach, speed_mps, behind_m[-1]):
            front_size = self.split_platoon(approach, max_mps, behind_m)
            speed_mps = self.adjust_for_split(approach, speed_mps, max_mps, behind_m[front_size - 1])
        return Coordination(speed_mps, front_size, self.arrival_s(approach, speed_mps, 0.0))

    def feasible_speeds(self, approach: Approach) -> tuple[float, float] | None:
        """The slowest that beats the end of green, and the fastest that need not brake for the red."""

        def waits_for_green(speed_mps: float) -> bool:
            driven_m = self._ramp(approach.speed_mps, speed_mps).distance_m(approach.green_start_s)
            return driven_m + self._braking.onset_m(speed_mps) + STOP_SHORT_M <= approach.distance_m

        max_mps = self._limit_mps
        if approach.green_start_s > 0:
            max_mps = last_true(waits_for_green, self._lowest_mps, self._limit_mps)
        if not self._passes(approach, max_mps, 0.0):
            return None
        return self._slowest_mps(approach, 0.0, max_mps), max_mps

    def clears_at_saturation(self, approach: Approach, length_m: float, max_mps: float) -> bool:
        """Whether a platoon of this length fits through the green at all."""
        green_s = approach.green_end_s - approach.green_start_s
        return length_m <= green_s * max(max_mps, self.saturation_mps)

    def arrival_s(
        self, approach: Approach, speed_mps: float, behind_m: float, leaving_mps: float = 0.0
    ) -> float:
        """When a car that far behind the leader crosses. From the green's start it may go `leaving_mps`."""
        ramp = self._ramp(approach.speed_mps, speed_mps)
        if approach.green_start_s <= 0:
            return ramp.time_s(approach.distance_m + behind_m)
        left_m = approach.distance_m - ramp.distance_m(approach.green_start_s)
        then_mps = ramp.speed_mps(approach.green_start_s)
        if left_m < STOP_SHORT_M:
            left_m, then_mps = STOP_SHORT_M, 0.0
        departure = self._ramp(then_mps, max(speed_mps, leaving_mps, self.saturation_mps))
        return approach.green_start_s + departure.time_s(left_m + behind_m)

    def split_platoon(self, approach: Approach, max_mps: float, behind_m: Sequence[float]) -> int:
        """How many cars the saturation flow admits, and the adjusted speed can bring across in time."""

        def is_feasible(length_m: float) -> bool:
            fastest_s = self.arrival_s(approach, max_mps, length_m, leaving_mps=self._limit_mps)
            return (
                self.clears_at_saturation(approach, length_m, max_mps) and fastest_s <= approach.green_end_s
            )

        return 1 + sum(1 for _ in takewhile(is_feasible, behind_m[1:]))

    def adjust_for_split(
        self, approach: Approach, speed_mps: float, max_mps: float, length_m: float
    ) -> float:
        """Raised as far as the front platoon's last car needs. Before the green there is no room for that."""
        return max(speed_mps, self._slowest_mps(approach, length_m, max_mps))

    def _passes(self, approach: Approach, speed_mps: float, behind_m: float) -> bool:
        return self.arrival_s(approach, speed_mps, behind_m) <= approach.green_end_s

    def _slowest_mps(self, approach: Approach, behind_m: float, max_mps: float) -> float:
        return last_true(
            lambda speed_mps: self._passes(approach, speed_mps, behind_m), max_mps, self._lowest_mps
        )

    def _ramp(self, from_mps: float, to_mps: float) -> Ramp:
        return Ramp(from_mps, to_mps, self._change_mps2)

"""The speed advice of a leader in `paper`: the paper's Algorithm 1, and its use at each tick."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import NamedTuple

from agents.braking import SAME_LINE_M, STOP_SHORT_M, braking_of, last_true
from agents.receiver import SignalAhead
from agents.settings import DrivingSettings
from agents.strategies.paper.follower import desired_spacing_m
from agents.timers import TIME_SLACK_S
from agents.types import Ego
from platoonbase.bounds import clamp
from v2x.messages import SPAT, Colour, Spat
from v2x.messages.spat import green_windows
from v2x.signal_timing import GreenWindow

_IN_RANGE_AGE_S = 1.0
"""A signal is in range once a SPaT this fresh was heard on the way to it."""
_LEAST_CLEARING_S = 1.0


class Advice(NamedTuple):
    """What a leader should do at this tick."""

    speed_mps: float
    is_given: bool = False
    """False where the leader only holds a speed."""
    arrival: tuple[float, int] | None = None
    """When the leader will cross, and at which intersection."""
    split_at: int | None = None
    """If given, split now and keep this many cars."""


class GreenApproach(NamedTuple):
    """A leader on its way to one green. Times count from now."""

    distance_m: float
    speed_mps: float
    green_start_s: float
    """Zero if it is green now."""
    green_end_s: float


class Coordination(NamedTuple):
    """The result of Algorithm 1 for one green."""

    speed_mps: float
    front_size: int
    """How many cars pass in this green. The others are the rear platoon."""
    arrival_s: float


class Ramp(NamedTuple):
    """How a leader is expected to move: it changes speed at a steady rate, and then holds it."""

    from_mps: float
    to_mps: float
    rate_mps2: float
    """The rate of the change, which is positive for slowing too."""

    def speed_mps(self, after_s: float) -> float:
        change_mps = self.to_mps - self.from_mps
        return self.from_mps + math.copysign(min(abs(change_mps), self.rate_mps2 * after_s), change_mps)

    def distance_m(self, after_s: float) -> float:
        reached_mps = self.speed_mps(after_s)
        changing_s = abs(reached_mps - self.from_mps) / self.rate_mps2
        return reached_mps * after_s - (reached_mps - self.from_mps) * changing_s / 2

    def time_s(self, distance_m: float) -> float:
        if distance_m <= 0:
            return 0.0
        changing_s = abs(self.to_mps - self.from_mps) / self.rate_mps2
        changing_m = (self.from_mps + self.to_mps) / 2 * changing_s
        if distance_m >= changing_m:
            return changing_s + (distance_m - changing_m) / self.to_mps
        accel_mps2 = math.copysign(self.rate_mps2, self.to_mps - self.from_mps)
        return 2 * distance_m / (self.from_mps + math.sqrt(self.from_mps**2 + 2 * accel_mps2 * distance_m))


class Advisor:
    """Runs Algorithm 1 at each tick.

    It adds the start-up delay, the choice of green, and a hold before a split.
    """

    def __init__(self, settings: DrivingSettings) -> None:
        self._settings = settings.advice
        self._cacc = settings.cacc
        self._in_range_age_s = settings.messages.timeout_s(_IN_RANGE_AGE_S, SPAT)
        self._limit_mps = settings.speed_limit_mps
        self._algorithm = Algorithm(settings)
        self._braking = braking_of(settings.car, settings.advice.stop_brake_mps2)
        self._held_mps = self._limit_mps
        self._target = self._crossed = _Target(-math.inf)
        self._wanted_split: tuple[int, float] | None = None
        """The size of the front platoon that is advised, and since when."""

    def advise(
        self, ego: Ego, signal: SignalAhead | None, behind_m: Sequence[float], road_clear_s: float
    ) -> Advice:
        """Return the advice for this tick. `road_clear_s` is when the platoon ahead will have crossed."""
        if ego.t_s + TIME_SLACK_S < self._settings.delay_s:
            return Advice(ego.speed_mps)
        self._aim_at(math.inf if signal is None else ego.s_m + signal.distance_m)
        floor_mps = self._clearing_mps(ego, behind_m[-1])
        plan = None if signal is None else self._plan(ego, signal, behind_m, road_clear_s)
        if signal is None or plan is None:
            self._wanted_split = None
            return Advice(max(self._held_mps, self._algorithm.saturation_mps, floor_mps))
        self._held_mps = plan.speed_mps
        arrival = ego.t_s + plan.arrival_s, signal.intersection_id
        split_at = self._stable_split(plan.front_size, len(behind_m), ego.t_s)
        return Advice(max(plan.speed_mps, floor_mps), True, arrival, split_at)

    def _aim_at(self, line_m: float) -> None:
        if not math.isclose(line_m, self._target.line_m, abs_tol=SAME_LINE_M):
            self._crossed, self._target = self._target, _Target(line_m)

    def _clearing_mps(self, ego: Ego, length_m: float) -> float:
        """Return the least speed of a leader past the line at which its last car still makes the green."""
        left_s = self._crossed.green_end_s - ego.t_s
        if left_s <= 0 or self._crossed.line_m > ego.s_m + SAME_LINE_M:
            return 0.0
        left_m = self._crossed.line_m + length_m - ego.s_m
        return min(left_m / max(left_s - self._settings.end_margin_s, _LEAST_CLEARING_S), self._limit_mps)

    def _plan(
        self, ego: Ego, signal: SignalAhead, behind_m: Sequence[float], road_clear_s: float
    ) -> Coordination | None:
        target = self._target
        if signal.spat is None:
            return None
        target.in_range |= ego.t_s - signal.spat.generated_s <= self._in_range_age_s
        if not target.in_range:
            return None
        behind_m = self._at_the_line(behind_m, signal.distance_m)
        for window in _greens(signal.spat, signal.signal_group):
            start_s = max(window.start_s, road_clear_s, ego.t_s) - ego.t_s
            approach = GreenApproach(signal.distance_m, ego.speed_mps, start_s, window.end_s - ego.t_s)
            if (plan := self._plan_window(approach, window, behind_m)) is not None:
                return plan
            is_green = start_s == 0 < approach.green_end_s
            if is_green and signal.distance_m < self._braking.distance_m(ego.speed_mps):
                # Too near to stop: slowing for a later green would only mean crossing later in this amber.
                return None
        return None

    def _at_the_line(self, behind_m: Sequence[float], distance_m: float) -> list[float]:
        """Predict the followers' distances at the line. They settle to the wanted spacing at the rate K1."""
        speed_mps = max(self._held_mps, self._algorithm.saturation_mps)
        spacing_m = desired_spacing_m(self._cacc, speed_mps)
        unsettled = math.exp(-self._cacc.min_gap_gain_hz * distance_m / speed_mps)
        return [
            place * spacing_m + unsettled * (now_m - place * spacing_m)
            for place, now_m in enumerate(behind_m)
        ]

    def _plan_window(
        self, approach: GreenApproach, window: GreenWindow, behind_m: Sequence[float]
    ) -> Coordination | None:
        target = self._target
        is_settled = window.start_s < target.green_end_s <= window.end_s
        # The margin is there to be used up: once settled on a green, the plan does not flap at its edge.
        if not is_settled:
            approach = approach._replace(green_end_s=approach.green_end_s - self._settings.end_margin_s)
        kept_mps = None
        if is_settled and approach.green_start_s == 0 and target.waiting_mps is not None:
            kept_mps = max(target.waiting_mps, self._algorithm.saturation_mps)
        if (plan := self._algorithm.coordinate(approach, behind_m, kept_mps)) is None:
            return None
        if plan.front_size == len(behind_m):
            target.green_end_s = window.end_s
        if approach.green_start_s > 0:
            target.waiting_mps = plan.speed_mps
        elif not is_settled:
            target.waiting_mps = None
        return plan

    def _stable_split(self, front_size: int, size: int, t_s: float) -> int | None:
        if front_size == size:
            self._wanted_split = None
            return None
        if self._wanted_split is None or self._wanted_split[0] != front_size:
            self._wanted_split = front_size, t_s
        if t_s - self._wanted_split[1] + TIME_SLACK_S < self._settings.split_hold_s:
            return None
        self._wanted_split = None
        return front_size


class Algorithm:
    """Algorithm 1 of the paper, for one green. It remembers nothing."""

    def __init__(self, settings: DrivingSettings) -> None:
        advice = settings.advice
        self._limit_mps = settings.speed_limit_mps
        self._lowest_mps = min(advice.min_speed_mps, self._limit_mps)
        self.saturation_mps = clamp(advice.saturation_kmh / 3.6, self._lowest_mps, self._limit_mps)
        self._change_mps2 = min(advice.speed_change_mps2, settings.car.max_accel_mps2)
        self._braking = braking_of(settings.car, advice.stop_brake_mps2)

    def coordinate(
        self, approach: GreenApproach, behind_m: Sequence[float], kept_mps: float | None = None
    ) -> Coordination | None:
        """Return the speed and the split for a green, or None if not even the leader can make it.

        `behind_m` is each car's distance behind the leader. The candidate speed is the fastest feasible one,
        or `kept_mps` if that is given.
        """
        if (max_mps := self.fastest_mps(approach)) is None:
            return None
        speed_mps = max_mps if kept_mps is None else min(kept_mps, max_mps)
        front_size = len(behind_m)
        is_saturated = not self.clears_at_saturation(approach, behind_m[-1], max_mps)
        if is_saturated or not self._passes(approach, speed_mps, behind_m[-1]):
            front_size = self.split_platoon(approach, max_mps, behind_m)
            speed_mps = self.adjust_for_split(approach, speed_mps, max_mps, behind_m[front_size - 1])
        return Coordination(speed_mps, front_size, self.arrival_s(approach, speed_mps, 0.0))

    def fastest_mps(self, approach: GreenApproach) -> float | None:
        """Return the fastest speed that need not brake for the red, or None if it misses the green."""

        def waits_for_green(speed_mps: float) -> bool:
            driven_m = self._ramp(approach.speed_mps, speed_mps).distance_m(approach.green_start_s)
            return driven_m + self._braking.onset_m(speed_mps) + STOP_SHORT_M <= approach.distance_m

        max_mps = self._limit_mps
        if approach.green_start_s > 0:
            max_mps = last_true(waits_for_green, self._lowest_mps, self._limit_mps)
        return max_mps if self._passes(approach, max_mps, 0.0) else None

    def clears_at_saturation(self, approach: GreenApproach, length_m: float, max_mps: float) -> bool:
        """Tell whether a platoon of this length fits through the green at all."""
        green_s = approach.green_end_s - approach.green_start_s
        return length_m <= green_s * max(max_mps, self.saturation_mps)

    def arrival_s(
        self, approach: GreenApproach, speed_mps: float, behind_m: float, leaving_mps: float = 0.0
    ) -> float:
        """Return when a car that far behind the leader crosses. Once it is green, it may go `leaving_mps`."""
        ramp = self._ramp(approach.speed_mps, speed_mps)
        if approach.green_start_s <= 0:
            return ramp.time_s(approach.distance_m + behind_m)
        left_m = approach.distance_m - ramp.distance_m(approach.green_start_s)
        then_mps = ramp.speed_mps(approach.green_start_s)
        if left_m < STOP_SHORT_M:
            left_m, then_mps = STOP_SHORT_M, 0.0
        departure = self._ramp(then_mps, max(speed_mps, leaving_mps, self.saturation_mps))
        return approach.green_start_s + departure.time_s(left_m + behind_m)

    def split_platoon(self, approach: GreenApproach, max_mps: float, behind_m: Sequence[float]) -> int:
        """Return how many cars the saturation flow admits, and the adjusted speed brings across in time."""

        def is_feasible(length_m: float) -> bool:
            fastest_s = self.arrival_s(approach, max_mps, length_m, leaving_mps=self._limit_mps)
            return (
                self.clears_at_saturation(approach, length_m, max_mps) and fastest_s <= approach.green_end_s
            )

        return 1 + sum(1 for _ in takewhile(is_feasible, behind_m[1:]))

    def adjust_for_split(
        self, approach: GreenApproach, speed_mps: float, max_mps: float, length_m: float
    ) -> float:
        """Raise the speed as far as the front platoon's last car needs. Before the green there is no room."""
        slowest_mps = last_true(
            lambda each_mps: self._passes(approach, each_mps, length_m), max_mps, self._lowest_mps
        )
        return max(speed_mps, slowest_mps)

    def _passes(self, approach: GreenApproach, speed_mps: float, behind_m: float) -> bool:
        return self.arrival_s(approach, speed_mps, behind_m) <= approach.green_end_s

    def _ramp(self, from_mps: float, to_mps: float) -> Ramp:
        return Ramp(from_mps, to_mps, self._change_mps2)


@dataclass
class _Target:
    """What the leader has settled on for one stop line."""

    line_m: float
    in_range: bool = False
    green_end_s: float = -math.inf
    """The end of the green that the whole platoon was found to make."""
    waiting_mps: float | None = None
    """The speed advised while that green was still to come."""


def _greens(spat: Spat, signal_group: int) -> tuple[GreenWindow, ...]:
    """Return a signal's greens. If only a red is announced, assume a green that follows it and never ends."""
    phases = spat.groups.get(signal_group, ())
    if len(phases) != 1 or phases[0].colour is not Colour.RED:
        return green_windows(spat, signal_group)
    _, min_end_s, max_end_s, likely_end_s = phases[0]
    for end_s in (likely_end_s, max_end_s, min_end_s):
        if end_s is not None and end_s >= max(spat.generated_s, min_end_s or -math.inf):
            return (GreenWindow(end_s, math.inf),)
    return ()

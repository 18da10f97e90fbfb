"""Runs Algorithm 1 at each tick: the start-up delay, the choice of green, and the hold before a split."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from agents.control.braking import braking_of
from agents.control.signal_watch import SAME_LINE_M
from agents.driver import Ego
from agents.paper.algorithm import Algorithm, Approach, Coordination
from agents.paper.cacc import desired_spacing_m
from agents.radio.receiver import SignalAhead
from agents.settings.driving import DrivingSettings
from agents.timers import TIME_SLACK_S
from v2x.green_windows import GreenWindow, green_windows
from v2x.messages import Colour, MessageType, Spat

_IN_RANGE_AGE_S = 1.0
"""A signal is in range once a SPaT this fresh was heard on the way to it."""
_LEAST_CLEARING_S = 1.0


class Advice(NamedTuple):
    speed_mps: float
    is_given: bool = False
    """False where the leader only holds a speed."""
    arrival: tuple[float, int] | None = None
    """When the leader will cross, and at which intersection."""
    split_at: int | None = None
    """Split now, and keep so many cars."""


@dataclass
class _Target:
    """What the leader has settled on for one stop line."""

    line_m: float
    in_range: bool = False
    green_end_s: float = -math.inf
    """Of the green that the whole platoon was found to make."""
    waiting_mps: float | None = None
    """The speed advised while that green was still to come."""


class Advisor:
    def __init__(self, settings: DrivingSettings) -> None:
        self._settings = settings.advice
        self._cacc = settings.cacc
        self._in_range_age_s = settings.messages.timeout_s(_IN_RANGE_AGE_S, MessageType.SPAT)
        self._limit_mps = settings.speed_limit_mps
        self._algorithm = Algorithm(settings)
        self._braking = braking_of(settings.car, settings.advice.stop_brake_mps2)
        self._held_mps = self._limit_mps
        self._target = self._crossed = _Target(-math.inf)
        self._wanted_split: tuple[int, float] | None = None
        """The front platoon's size, and since when."""

    def advise(
        self, ego: Ego, signal: SignalAhead | None, behind_m: Sequence[float], road_clear_s: float
    ) -> Advice:
        """`road_clear_s` is when the platoon ahead will have crossed that signal's line."""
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
        """A leader past the line must not slow for the next signal so much that its tail misses the green."""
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
            approach = Approach(signal.distance_m, ego.speed_mps, start_s, window.end_s - ego.t_s)
            if (plan := self._plan_window(approach, window, behind_m)) is not None:
                return plan
            if start_s == 0 < approach.green_end_s and signal.distance_m < self._braking.distance_m(
                ego.speed_mps
            ):
                # Too near to stop: slowing for a later green would only mean crossing later in this amber.
                return None
        return None

    def _at_the_line(self, behind_m: Sequence[float], distance_m: float) -> list[float]:
        """On the way there the followers settle to the spacing of the advised speed, at the rate K1."""
        speed_mps = max(self._held_mps, self._algorithm.saturation_mps)
        spacing_m = desired_spacing_m(self._cacc, speed_mps)
        unsettled = math.exp(-self._cacc.min_gap_gain_hz * distance_m / speed_mps)
        return [
            place * spacing_m + unsettled * (now_m - place * spacing_m)
            for place, now_m in enumerate(behind_m)
        ]

    def _plan_window(
        self, approach: Approach, window: GreenWindow, behind_m: Sequence[float]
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


def _greens(spat: Spat, signal_group: int) -> tuple[GreenWindow, ...]:
    """Algorithm 1 needs a green. Where only a red is announced, one is taken to follow it and to last."""
    phases = spat.groups.get(signal_group, ())
    if len(phases) != 1 or phases[0].colour is not Colour.RED:
        return green_windows(spat, signal_group)
    _, min_end_s, max_end_s, likely_end_s = phases[0]
    for end_s in (likely_end_s, max_end_s, min_end_s):
        if end_s is not None and end_s >= max(spat.generated_s, min_end_s or -math.inf):
            return (GreenWindow(end_s, math.inf),)
    return ()

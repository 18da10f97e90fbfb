"""The speed advice of a leader in `robust`: when to plan again, and how to drive the plan."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from agents.settings import DrivingSettings
from agents.strategies.robust.front import FrontEstimate
from agents.strategies.robust.motion import Motion
from agents.strategies.robust.pace import Pace
from agents.strategies.robust.planner import Plan, Planner, PlanStart
from agents.strategies.robust.stop_lines import SignalGate
from agents.timers import TIME_SLACK_S
from agents.types import Ego
from platoonbase.compiled import Copyable
from v2x.messages import Colour, Pam

_REPLAN_NEAR_S, _REPLAN_FAR_S = 1.5, 4.0
_FAR_S = 12.0
_SOONEST_REPLAN_S = 0.5
_UNDISTURBED_FACTOR = 3.0
"""A plan stands this many times as long while the car keeps to it, and its line is as it was."""
_HELD_BACK_MPS2, _SAME_TRAFFIC_S = 0.3, 0.5
_LONGEST_LEG_M = 500.0
"""A signal further than this beyond another is no reason to lose time there: the trip may end first."""
_COMMITTED_S, _COMMITTED_M = 1.5, 6.0
"""This near a green, the line is as good as crossed, and the plan turns to the next."""
_QUEUED_MPS = 2.0
_FREE_FLOW_SHARE = 0.9
_EASED_SHARE = 0.85
_QUEUE_REACH_M = 120.0
_START_WAVE_MPS = 6.0


class TrafficAhead(NamedTuple):
    """What is known of the cars ahead of a leader."""

    front: FrontEstimate | None
    pam: Pam | None
    """The PAM of the platoon whose last car is the car ahead, if it is fresh."""


class _Clearance(NamedTuple):
    """Where the leader must be, and by when, for its last car to make a green."""

    s_m: float
    t_s: float


class SpeedAdvisory(Copyable):
    """Keeps a leader's plan up to date, and turns it into a speed and an acceleration."""

    def __init__(self, settings: DrivingSettings, motion: Motion, pace: Pace) -> None:
        self._settings, self._motion, self._top_mps = settings, motion, motion.top_mps
        self._planner = Planner(settings, motion, pace)
        self._pace = pace
        self._planned_s = self._due_s = -math.inf
        self._planned_for: object = None
        self._is_disturbed = False
        self._clearance: _Clearance | None = None
        self._cruise_mps = motion.top_mps
        self.plan: Plan | None = None
        self.eases_off = False
        """Whether to drive slower, so that a member can close up. It applies only without a plan."""

    def forget(self) -> None:
        self.plan, self._planned_s, self._clearance = None, -math.inf, None

    def is_due(self, ego: Ego) -> bool:
        """Tell whether `update` cannot wait for new timing: the plan is old, or its line nearly crossed."""
        return self.plan is not None and (ego.t_s >= self._due_s or _is_passing(ego, self.plan.gate))

    def update(
        self,
        ego: Ego,
        command_mps2: float,
        gates: Sequence[SignalGate],
        traffic: TrafficAhead,
        cars: int,
        headway_s: float,
    ) -> None:
        """Plan again if that is due, which is sooner near a line, after a change and off the plan."""
        if gates and gates[0].windows:
            self._cruise_mps = self._top_mps
        elif ego.signals:
            # The timing is unknown, and the slower a car is, the less it loses at each red.
            self._cruise_mps = self._top_mps * self._settings.robust.untimed_speed_share
        gates = self._gates_to_plan(ego, gates)
        next_id = gates[0].intersection_id if gates else None
        if self.plan is not None and next_id != self.plan.gate.intersection_id:
            # A plan also ends when a nearer signal is first heard of, and then no line is being cleared.
            if _is_at(ego, self.plan.gate):
                self._clearance = self._clearance_of(self.plan, min(cars, self.plan.capacity), headway_s)
            self.plan, self._planned_s = None, -math.inf
        if not gates:
            return
        first = gates[0].windows[0]
        basis = cars, len(gates), first.held_s, first.start.is_sure
        self._is_disturbed = self._is_disturbed or not self._holds(ego, gates, traffic, headway_s)
        wait_s = self._usual_wait_s(ego) if basis == self._planned_for else _SOONEST_REPLAN_S
        self._due_s = self._planned_s + wait_s - TIME_SLACK_S
        if ego.t_s < self._due_s:
            return
        self._planned_s, self._planned_for, self._is_disturbed = ego.t_s, basis, False
        lag_s = self._settings.car.lag_s
        accel_mps2 = command_mps2 if ego.speed_mps > 0 else max(command_mps2, 0.0)
        t_s, s_m = ego.t_s + lag_s, ego.s_m + lag_s * ego.speed_mps
        start = PlanStart(t_s, s_m, self._motion.stopping.settling_mps(ego), accel_mps2, cars, headway_s)
        gates = [self._behind_traffic(ego, gate, traffic, headway_s) for gate in gates]
        self.plan = self._planner.plan(start, gates, self.plan)
        self._due_s = math.inf  # until the next call has looked at the new plan

    def advice_mps(self, ego: Ego) -> float:
        plan = self.plan
        if plan is None:
            return min(self._cruise_mps, _EASED_SHARE * self._top_mps) if self.eases_off else self._cruise_mps
        return ego.speed_mps if ego.s_m >= plan.coast_from_m else plan.target_mps

    def accel_mps2(self, ego: Ego) -> float:
        motion, plan = self._motion, self.plan
        can_coast = ego.speed_mps > self._settings.robust.least_speed_mps
        if plan is not None and ego.s_m >= plan.coast_from_m and can_coast:
            accel_mps2 = motion.coast_mps2(ego.speed_mps)
        else:
            accel_mps2 = motion.towards_mps2(ego, self.advice_mps(ego), brisk=plan is None)
        if clearance := self._clearance_ahead(ego):
            needed_mps = (clearance.s_m - ego.s_m) / (clearance.t_s - ego.t_s)
            accel_mps2 = max(accel_mps2, motion.towards_mps2(ego, min(needed_mps, self._top_mps)))
        return accel_mps2

    def may_need_pace(self, ego: Ego, front: FrontEstimate | None) -> bool:
        """Tell whether there is anything that `pace_mps2` could slow the car for."""
        is_stranger = front is not None and front.age_s == math.inf
        return is_stranger or not self._pace.is_free or bool(ego.limits) or ego.give_way_m is not None

    def pace_mps2(self, ego: Ego, front: FrontEstimate | None, must_keep_up: bool) -> float:
        """Return the greatest acceleration for all that will slow the car. It coasts unless it must hurry."""
        plan, clears = self.plan, self._clearance_ahead(ego) is not None
        hurries = must_keep_up or clears or (plan is not None and plan.hurries)
        # A plan has already allowed for the queue at its line.
        is_planned = plan is not None and plan.gate.queue_s > 0
        stranger = front if front and front.age_s == math.inf and not is_planned else None
        return min(
            self._pace.cap_mps2(ego, hurries), math.inf if clears else self._pace.seen_mps2(ego, stranger)
        )

    def crossing_s(self, cars: int, speed_mps: float, headway_s: float) -> float:
        """Return how long this many cars take to pass a line."""
        return cars * float(self._motion.between_cars_s(speed_mps, headway_s))

    def _usual_wait_s(self, ego: Ego) -> float:
        is_far = self.plan is not None and self.plan.arrival_s - ego.t_s > _FAR_S
        wait_s = _REPLAN_FAR_S if is_far else _REPLAN_NEAR_S
        return wait_s if self._is_disturbed else wait_s * _UNDISTURBED_FACTOR

    def _holds(self, ego: Ego, gates: Sequence[SignalGate], traffic: TrafficAhead, headway_s: float) -> bool:
        """Tell whether the car keeps to its plan, the timing is sure, and green and traffic are unchanged."""
        if (plan := self.plan) is None or ego.accel_mps2 < self.accel_mps2(ego) - _HELD_BACK_MPS2:
            return False
        if not all(gate.is_sure for gate in gates):
            return False
        gate = self._behind_traffic(ego, gates[0], traffic, headway_s)
        # Traffic that crosses well before the car does not matter.
        now_s, then_s = (
            max(each.not_before_s, plan.arrival_s - 2 * _SAME_TRAFFIC_S) for each in (gate, plan.gate)
        )
        return (
            plan.window in gate.windows
            and abs(now_s - then_s) < _SAME_TRAFFIC_S
            and abs(gate.queue_s - plan.gate.queue_s) < _SAME_TRAFFIC_S
        )

    def _gates_to_plan(self, ego: Ego, gates: Sequence[SignalGate]) -> list[SignalGate]:
        """Return the gates ahead, up to the first whose timing is unknown."""
        if gates and _is_passing(ego, gates[0]):
            gates = gates[1:]
        known: list[SignalGate] = []
        for gate in gates:
            if not gate.windows or (known and gate.line_m - known[-1].line_m > _LONGEST_LEG_M):
                break
            known.append(gate)
        return known

    def _clearance_ahead(self, ego: Ego) -> _Clearance | None:
        clearance = self._clearance
        return clearance if clearance and clearance.s_m > ego.s_m and clearance.t_s > ego.t_s else None

    def _clearance_of(self, plan: Plan, cars: int, headway_s: float) -> _Clearance | None:
        if plan.window.held_s == math.inf or cars < 2:
            return None
        return _Clearance(
            plan.gate.line_m + (cars - 1) * self._motion.rest_spacing_m,
            plan.window.held_s - self._settings.robust.green_margin_s / 2 - (cars - 1) * headway_s,
        )

    def _behind_traffic(
        self, ego: Ego, gate: SignalGate, traffic: TrafficAhead, headway_s: float
    ) -> SignalGate:
        """Add to a gate the delay that the cars ahead will cause."""
        front, pam = traffic
        if front is None or (to_go_m := gate.line_m - ego.s_m - front.gap_m) < 0:
            return gate
        gate = gate._replace(is_held_up=front.speed_mps < _FREE_FLOW_SHARE * self._top_mps)
        if pam and pam.arrival_s is not None and pam.arrival_intersection_id == gate.intersection_id:
            return gate._replace(
                not_before_s=pam.arrival_s + self.crossing_s(len(pam.members), pam.speed_mps, headway_s)
            )
        if front.speed_mps < _QUEUED_MPS and to_go_m < _QUEUE_REACH_M:
            # The start spreads back through the queue, and then its last car has to drive up to the line.
            queue_s = to_go_m / _START_WAVE_MPS + math.sqrt(2 * to_go_m / self._motion.accel_mps2)
            return gate._replace(queue_s=queue_s)
        return gate._replace(not_before_s=ego.t_s + to_go_m / self._top_mps + headway_s)


def _is_at(ego: Ego, gate: SignalGate) -> bool:
    to_go_m = gate.line_m - ego.s_m
    return to_go_m < _COMMITTED_M or to_go_m < _COMMITTED_S * ego.speed_mps


def _is_passing(ego: Ego, gate: SignalGate) -> bool:
    return _is_at(ego, gate) and bool(ego.signals) and ego.signals[0].colour in (Colour.GREEN, Colour.AMBER)

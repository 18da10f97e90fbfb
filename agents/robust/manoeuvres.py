"""When to split, leave and merge. The protocol sees to it that everybody learns of it."""

import math
from functools import partial

from agents.driver import Ego
from agents.neighbours.adjacency import are_adjacent
from agents.onboard import Car
from agents.robust.following import Following
from agents.robust.front import Front
from agents.robust.intrusions import Intrusions
from agents.robust.motion import Motion
from agents.robust.pilot import Pilot, Traffic
from agents.robust.protocol import Platoon, Rules
from agents.robust.stop_line import Line
from v2x.messages import Colour, Pam, Pcm

_SETTLE_S = 8.0
"""A platoon does not ask to merge so soon after a change, nor so near a line."""
_KEEP_TOGETHER_S = 10.0
"""After a merge. A car that must stop meanwhile does so all the same, as a follower."""
_MOVING_MPS = 0.3
_SPLIT_HOLD_S = 0.2
_MERGE_WITHIN_M = 15.0
_LEAVE_BEYOND_M = 45.0
_MERGE_CLOSING_MPS = 2.0
_MERGE_SLACK_S = 1.0


class Manoeuvres:
    def __init__(
        self, car: Car, platoon: Platoon, pilot: Pilot, following: Following, motion: Motion, rules: Rules
    ) -> None:
        self._platoon, self._pilot, self._following, self._motion = platoon, pilot, following, motion
        self._car, self._rules = car, rules
        self._intrusions = Intrusions(car)
        self._all_passed_s = 0.0

    def as_leader(self, ego: Ego, traffic: Traffic) -> None:
        plan, platoon = self._pilot.plan, self._platoon
        wanted_m = self._motion.gap_m(ego.speed_mps, self._motion.headway_s)
        self._pilot.eases_off = self._intrusions.must_wait(ego, platoon.members, wanted_m)
        if ego.speed_mps < _MOVING_MPS:
            self._all_passed_s = ego.t_s
            return
        if plan is not None and plan.capacity < min(len(platoon.members), plan.cars):
            if ego.t_s - self._all_passed_s >= _SPLIT_HOLD_S and self._may_part(ego):
                platoon.split(plan.capacity)
            return
        self._all_passed_s = ego.t_s
        platoon.admit(
            self._rules.platoon_size if plan is None else plan.lasting_capacity,
            partial(are_adjacent, self._car, ego),
        )
        front, pam = traffic
        if (
            front is not None
            and pam is not None
            and self._has_met(ego, front)
            and self._can_share_green(ego, pam)
        ):
            platoon.ask_to_merge(pam.station_id)

    def as_follower(self, ego: Ego, front: Front | None, pcm: Pcm | None, closed: Line | None) -> None:
        """It leaves if it loses touch, has a stranger ahead, or must stop where the car ahead went on."""
        self._all_passed_s = ego.t_s
        stop_m = math.inf if closed is None else closed.sight.distance_m
        is_parted = pcm is None or pcm.station_id != self._platoon.member_ahead
        if (
            is_parted
            and front is not None
            and self._intrusions.bears_with(ego, front, self._platoon.member_ahead)
        ):
            is_parted = False
        if (
            front is None
            or is_parted
            or (
                self._may_part(ego) and (front.gap_m > stop_m or self._excess_m(ego, front) > _LEAVE_BEYOND_M)
            )
        ):
            self._platoon.leave()

    def _may_part(self, ego: Ego) -> bool:
        return ego.t_s > self._platoon.grown_s + _KEEP_TOGETHER_S

    def _excess_m(self, ego: Ego, front: Front) -> float:
        return front.gap_m - self._motion.gap_m(ego.speed_mps, self._following.time_gap_s(ego, front))

    def _has_met(self, ego: Ego, front: Front) -> bool:
        reach_m = _LEAVE_BEYOND_M if self._intrusions.was_cut_off(ego.t_s) else _MERGE_WITHIN_M
        return (
            not self._following.in_fallback
            and ego.t_s - self._platoon.changed_s > _SETTLE_S
            and self._excess_m(ego, front) < reach_m
            and abs(ego.speed_mps - front.speed_mps) < _MERGE_CLOSING_MPS
            and not (
                ego.signal and ego.signal.colour is not Colour.GREEN and front.gap_m > ego.signal.distance_m
            )
        )

    def _can_share_green(self, ego: Ego, ahead: Pam) -> bool:
        """Merging is pointless where the next signal would part them again."""
        together = ahead.members + self._platoon.members
        if ahead.merge_into is not None or not self._rules.is_line(together):
            return False
        plan = self._pilot.plan
        if plan is None or ahead.arrival_s is None:
            return plan is None and ahead.arrival_s is None
        last_s = ahead.arrival_s + self._pilot.crossing_s(
            len(together) - 1, min(ahead.speed_mps, plan.crossing_mps), self._following.headway_s
        )
        return (
            ahead.arrival_intersection_id == plan.gate.intersection_id
            and max(plan.window.start.earliest_s, ego.t_s + _SETTLE_S) <= ahead.arrival_s
            and last_s + _MERGE_SLACK_S <= plan.window.held_s
        )

"""When to split, leave and merge. The protocol sees to it that everybody learns of it."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import pairwise

from agents.car import Car
from agents.strategies.robust.following import Following
from agents.strategies.robust.front import Front
from agents.strategies.robust.motion import Motion
from agents.strategies.robust.pilot import Pilot, Traffic
from agents.strategies.robust.protocol import Platoon, Rules
from agents.strategies.robust.safety import Line
from agents.timers import Periodic
from agents.tracking import are_adjacent
from agents.types import Ego
from v2x.messages import Colour, Pam, Pcm

# JOINED agents/strategies/robust/manoeuvres.py: A car without a radio that has come between two members: who is cut off, and who must still close up.


_LEAST_INTRUDER_M = 4.0
"""No car, with its own gap ahead, takes less room."""
_FRESH_S = 1.0
_RECOGNISING_S = 2.0
"""Once the intruder has gone, the radar's echo has to be matched to a PCM again."""
_REMEMBERED_S = 120.0
_LOOK_EVERY_S = 1.0
_CLOSED_UP_M = 4.0
_MOST_EASING_S = 25.0


class Intrusions:
    def __init__(self, car: Car) -> None:
        self._car, self._patience_s = car, car.settings.robust.intruder_s
        self._since_s, self._last_s = math.inf, -math.inf
        self._looking = Periodic(_LOOK_EVERY_S)
        self._cut_off_s: dict[int, float] = {}
        self._eased_s = 0.0
        self._is_waiting = False

    def bears_with(self, ego: Ego, front: Front, member_ahead: int) -> bool:
        """Of a follower whose echo is not that member: whether to stay in the platoon a little longer."""
        if self._hides(ego, ego.s_m + front.gap_m, member_ahead):
            is_new = ego.t_s > self._last_s + _RECOGNISING_S
            self._since_s, self._last_s = ego.t_s if is_new else self._since_s, ego.t_s
            return ego.t_s < self._since_s + self._patience_s
        return ego.t_s < self._last_s + _RECOGNISING_S

    def was_cut_off(self, t_s: float) -> bool:
        return t_s < self._last_s + _REMEMBERED_S

    def must_wait(self, ego: Ego, members: Sequence[int], wanted_gap_m: float) -> bool:
        """Of a leader: whether a member that was cut off lags. At the speed limit it could never close up."""
        if not self._looking.due(ego.t_s):
            return self._is_waiting
        lags = False
        for ahead, member in pairwise(members):
            if (pcm := self._fresh(ego, member)) is None or pcm.gap_m is None:
                continue
            if self._hides(ego, _front_m(ego, pcm) + pcm.gap_m, ahead):
                self._cut_off_s[member], self._eased_s = ego.t_s, 0.0
            elif ego.t_s < self._cut_off_s.get(member, -math.inf) + _REMEMBERED_S:
                lags |= pcm.gap_m > wanted_gap_m + _CLOSED_UP_M
        self._is_waiting = lags and self._eased_s < _MOST_EASING_S
        self._eased_s += _LOOK_EVERY_S * self._is_waiting
        return self._is_waiting

    def _hides(self, ego: Ego, echo_m: float, member: int) -> bool:
        """Whether something at that place is a car's room nearer than the member's rear."""
        car = self._car
        if member == car.number:
            rear_m = ego.s_m - car.settings.car.length_m
        elif pcm := self._fresh(ego, member):
            rear_m = _front_m(ego, pcm) - pcm.length_m
        else:
            return False
        doubt_m = car.tolerances.place_m + car.tolerances.time_s * ego.speed_mps
        return (
            car.settings.fleet.radar and car.route.separation_m(echo_m, rear_m) > _LEAST_INTRUDER_M + doubt_m
        )

    def _fresh(self, ego: Ego, member: int) -> Pcm | None:
        pcm = self._car.radio.pcm(member)
        return pcm if pcm is not None and ego.t_s - pcm.generated_s <= _FRESH_S else None


def _front_m(ego: Ego, pcm: Pcm) -> float:
    age_s = ego.t_s - pcm.generated_s
    return pcm.route_offset_m + (pcm.speed_mps + pcm.accel_mps2 * age_s / 2) * age_s


# JOINED agents/strategies/robust/manoeuvres.py:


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
            and not any(
                sight.colour is not Colour.GREEN and front.gap_m > sight.distance_m
                for sight in ego.signals[:1]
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

"""The manoeuvres of a platoon: when to split, merge and leave, and what to do when a car cuts in.

These classes decide. protocol.py then makes sure that all cars learn of the decision, and its states are
named here in capitals.
"""

import math
from collections.abc import Sequence
from functools import partial
from itertools import pairwise

from agents.car import Car
from agents.strategies.robust.advisory import SpeedAdvisory, TrafficAhead
from agents.strategies.robust.following import AdaptiveFollowing
from agents.strategies.robust.front import FrontEstimate
from agents.strategies.robust.motion import Motion
from agents.strategies.robust.planner import Plan
from agents.strategies.robust.protocol import PlatoonProtocol
from agents.strategies.robust.stop_lines import SeenLine
from agents.timers import Periodic
from agents.types import Ego
from platoonbase.compiled import Copyable
from v2x.messages import PCM, Colour, Pam, Pcm

# A car that cuts in
_LEAST_INTRUDER_M = 4.0
"""The least room that any car takes, with its own gap ahead."""
_FRESH_S = 1.0
_RECOGNISING_S = 2.0
"""The time to match the radar's echo to a PCM again, after an intruder has gone."""
_REMEMBERED_S = 120.0
_LOOK_EVERY_S = 1.0
_CLOSED_UP_M = 4.0
_MOST_EASING_S = 25.0

# Splitting, merging and leaving
_SETTLE_S = 8.0
"""A platoon does not ask to merge so soon after a change, nor so near a line."""
_KEEP_TOGETHER_S = 10.0
"""A platoon stays whole for this long after a merge. A car that must stop meanwhile does so as a follower."""
_MOVING_MPS = 0.3
_SPLIT_HOLD_S = 0.2
_MERGE_WITHIN_M = 15.0
_LEAVE_BEYOND_M = 45.0
_MERGE_CLOSING_MPS = 2.0
_MERGE_SLACK_S = 1.0

# Whether two cars are neighbours
_GAP_MATCH_M = 3.0
_UNKNOWN_ACCEL_MPS2 = 2.0
_MOST_APART_S = 1.5


class Manoeuvres(Copyable):
    """Runs the manoeuvres that a car's role allows. Call `as_leader` or `as_follower` at each tick."""

    def __init__(
        self,
        car: Car,
        platoon: PlatoonProtocol,
        advisory: SpeedAdvisory,
        following: AdaptiveFollowing,
        motion: Motion,
    ) -> None:
        self._platoon, self._advisory, self._motion = platoon, advisory, motion
        self._cut_in = _CutIn(car)
        self._split = _Split(platoon)
        self._merge = _Merge(car, platoon, advisory, following, self._cut_in)
        self._leave = _Leave(platoon, following, self._cut_in)

    def as_leader(self, ego: Ego) -> None:
        self._advisory.eases_off = self._cut_in.must_wait(ego, self._platoon.members, self._motion)
        plan = self._advisory.plan
        if plan is not None and self._split.is_needed(plan) and ego.speed_mps >= _MOVING_MPS:
            self._split.pursue(ego, plan)
        else:
            self._split.cancel(ego)

    def seek_merge(self, ego: Ego, traffic: TrafficAhead) -> None:
        """As leader, admit the platoon behind or ask the one ahead. This need not be done at every tick."""
        plan = self._advisory.plan
        if ego.speed_mps >= _MOVING_MPS and (plan is None or not self._split.is_needed(plan)):
            self._merge.pursue(ego, traffic)

    def as_follower(
        self, ego: Ego, front: FrontEstimate | None, pcm: Pcm | None, closed: SeenLine | None
    ) -> None:
        self._split.cancel(ego)
        if self._leave.is_needed(ego, front, pcm, closed):
            self._platoon.leave()


class _Split(Copyable):
    """A leader lets go of the cars that will miss the planned green.

    - Whole: all cars make the green, or the leader stands.
    - Pending: the plan leaves cars behind. Once that has held for `_SPLIT_HOLD_S`, the leader splits.
    - LEADER_SPLITTING: the split is announced, until the rear cars have a leader of their own.
    """

    def __init__(self, platoon: PlatoonProtocol) -> None:
        self._platoon = platoon
        self._whole_s = 0.0
        """When it was last in the state Whole."""

    def is_needed(self, plan: Plan) -> bool:
        return plan.capacity < plan.cars and plan.capacity < len(self._platoon.members)

    def pursue(self, ego: Ego, plan: Plan) -> None:
        if ego.t_s - self._whole_s >= _SPLIT_HOLD_S and _may_part(ego, self._platoon):
            self._platoon.split(plan.capacity)

    def cancel(self, ego: Ego) -> None:
        self._whole_s = ego.t_s


class _Merge(Copyable):
    """Two platoons become one. The rear leader asks, and the front leader decides.

    - Apart: the rear leader asks once it is close, at a like speed, and both can make the same green.
    - LEADER_MERGING: the rear leader repeats its request, until it is listed as a member or gives up.
    - LEADER_ADMITTING: the front leader has room in its greens, and lists the new members until all follow.
    """

    def __init__(
        self,
        car: Car,
        platoon: PlatoonProtocol,
        advisory: SpeedAdvisory,
        following: AdaptiveFollowing,
        cut_in: "_CutIn",
    ) -> None:
        self._car, self._platoon, self._advisory = car, platoon, advisory
        self._following, self._cut_in = following, cut_in

    def pursue(self, ego: Ego, traffic: TrafficAhead) -> None:
        """Admit the platoon behind if it asks, and ask the platoon ahead if that is worthwhile."""
        plan, platoon, (front, pam) = self._advisory.plan, self._platoon, traffic
        most_cars = platoon.rules.platoon_size if plan is None else plan.lasting_capacity
        platoon.admit(most_cars, partial(_are_adjacent, self._car, ego))
        if front and pam and self._has_met(ego, front) and self._can_share_green(ego, pam):
            platoon.ask_to_merge(pam.station_id)

    def _has_met(self, ego: Ego, front: FrontEstimate) -> bool:
        reach_m = _LEAVE_BEYOND_M if self._cut_in.was_cut_off(ego.t_s) else _MERGE_WITHIN_M
        return (
            not self._following.in_fallback
            and ego.t_s - self._platoon.changed_s > _SETTLE_S
            and self._following.excess_m(ego, front) < reach_m
            and abs(ego.speed_mps - front.speed_mps) < _MERGE_CLOSING_MPS
            and not any(
                sight.colour is not Colour.GREEN and front.gap_m > sight.distance_m
                for sight in ego.signals[:1]
            )
        )

    def _can_share_green(self, ego: Ego, ahead: Pam) -> bool:
        """Tell whether both platoons can make one green. Otherwise the next signal would part them again."""
        together = ahead.members + self._platoon.members
        if ahead.merge_into is not None or not self._platoon.rules.is_line(together):
            return False
        plan = self._advisory.plan
        if plan is None or ahead.arrival_s is None:
            return plan is None and ahead.arrival_s is None
        last_s = ahead.arrival_s + self._advisory.crossing_s(
            len(together) - 1, min(ahead.speed_mps, plan.crossing_mps), self._following.headway_s
        )
        return (
            ahead.arrival_intersection_id == plan.gate.intersection_id
            and max(plan.window.start.earliest_s, ego.t_s + _SETTLE_S) <= ahead.arrival_s
            and last_s + _MERGE_SLACK_S <= plan.window.held_s
        )


class _Leave(Copyable):
    """A follower leaves its platoon, and leads the cars behind it.

    - FOLLOWER: it leaves if it sees no car ahead, has a stranger ahead, lags far behind, or must stop at a
      line that the car ahead has crossed.
    - LEADER: it leads at once, and needs no answer. Its old leader learns of it from its PCM.
    """

    def __init__(self, platoon: PlatoonProtocol, following: AdaptiveFollowing, cut_in: "_CutIn") -> None:
        self._platoon, self._following, self._cut_in = platoon, following, cut_in

    def is_needed(
        self, ego: Ego, front: FrontEstimate | None, pcm: Pcm | None, closed: SeenLine | None
    ) -> bool:
        if front is None:
            return True
        member = self._platoon.member_ahead
        if (pcm is None or pcm.station_id != member) and not self._cut_in.tolerates(ego, front, member):
            return True
        is_stopped_alone = closed is not None and front.gap_m > closed.sight.distance_m
        return _may_part(ego, self._platoon) and (
            is_stopped_alone or self._following.excess_m(ego, front) > _LEAVE_BEYOND_M
        )


class _CutIn(Copyable):
    """A car without a radio comes between two members.

    - Clear: each follower's echo is the member ahead.
    - Cut off: a follower's echo is nearer than that member. It stays in the platoon for `robust.intruder_s`.
    - Recognising: the intruder has gone, and the follower has `_RECOGNISING_S` to find the member again.
    - Closing up: the leader eases off while that follower lags, for `_MOST_EASING_S` at most.
    """

    def __init__(self, car: Car) -> None:
        self._car, self._patience_s = car, car.settings.robust.intruder_s
        self._fresh_s = car.settings.messages.timeout_s(_FRESH_S, PCM)
        self._since_s, self._last_s = math.inf, -math.inf
        self._looking = Periodic(_LOOK_EVERY_S)
        self._cut_off_s: dict[int, float] = {}
        self._eased_s = 0.0
        self._is_waiting = False

    def tolerates(self, ego: Ego, front: FrontEstimate, member_ahead: int) -> bool:
        """Tell whether a follower whose echo is not the member ahead should stay in the platoon for now."""
        if self._hides(ego, ego.s_m + front.gap_m, member_ahead):
            is_new = ego.t_s > self._last_s + _RECOGNISING_S
            self._since_s, self._last_s = ego.t_s if is_new else self._since_s, ego.t_s
            return ego.t_s < self._since_s + self._patience_s
        return ego.t_s < self._last_s + _RECOGNISING_S

    def was_cut_off(self, t_s: float) -> bool:
        return t_s < self._last_s + _REMEMBERED_S

    def must_wait(self, ego: Ego, members: Sequence[int], motion: Motion) -> bool:
        """Tell a leader whether a member that was cut off lags.

        At the speed limit it could never close up.
        """
        if not self._looking.due(ego.t_s):
            return self._is_waiting
        lags, wanted_gap_m = False, motion.gap_m(ego.speed_mps, motion.headway_s)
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
        """Tell whether an echo is so much nearer than the member's rear that it must be another car."""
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
        return pcm if pcm is not None and ego.t_s - pcm.generated_s <= self._fresh_s else None


def _may_part(ego: Ego, platoon: PlatoonProtocol) -> bool:
    return ego.t_s > platoon.grown_s + _KEEP_TOGETHER_S


def _are_adjacent(car: Car, ego: Ego, front: int, rear: int) -> bool:
    """Tell whether the rear car's reported gap ends at the front car, which may be this car."""
    behind = car.radio.pcm(rear)
    if front == car.number:
        t_s, rear_m, speed_mps = ego.t_s, ego.s_m - car.settings.car.length_m, ego.speed_mps
    elif (ahead := car.radio.pcm(front)) is not None:
        t_s, rear_m, speed_mps = ahead.generated_s, ahead.route_offset_m - ahead.length_m, ahead.speed_mps
    else:
        return False
    if behind is None or behind.gap_m is None:
        return False
    apart_s = behind.generated_s - t_s
    astray_m = car.route.separation_m(behind.route_offset_m + behind.gap_m, rear_m + speed_mps * apart_s)
    is_timely = abs(apart_s) <= _MOST_APART_S + car.settings.messages.slower_s(PCM)
    errors_m = car.tolerances.place_m + speed_mps * car.tolerances.time_s
    if not car.settings.fleet.radar:
        errors_m += car.tolerances.place_m  # the rear car has taken its own tolerance off its gap
    return is_timely and abs(astray_m) <= _GAP_MATCH_M + _UNKNOWN_ACCEL_MPS2 * apart_s**2 / 2 + errors_m


def _front_m(ego: Ego, pcm: Pcm) -> float:
    age_s = ego.t_s - pcm.generated_s
    return pcm.route_offset_m + (pcm.speed_mps + pcm.accel_mps2 * age_s / 2) * age_s

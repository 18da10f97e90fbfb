"""A car without a radio that has come between two members: who is cut off, and who must still close up."""

import math
from collections.abc import Sequence
from itertools import pairwise

from agents.driver import Ego
from agents.onboard import Car
from agents.robust.front import Front
from agents.timers import Periodic
from v2x.messages import Pcm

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

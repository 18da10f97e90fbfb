"""Which of the cars that are heard is the one directly ahead."""

import math
from bisect import bisect_left
from collections import deque

from agents.driver import Ego
from agents.neighbours.echo_match import MISSES, EchoMatch, Moment
from agents.neighbours.held_echo import HeldEcho
from agents.neighbours.relayed import RelayedPlace
from agents.neighbours.roll_call import ENOUGH_PCMS, RollCall
from agents.neighbours.vetting import Vetting
from agents.onboard import Car
from agents.radio.receiver import MOST_CONFIRMATIONS
from agents.timers import Periodic
from v2x.messages import MessageType, Pcm

_MEMORY_S = 10.0
"""A PCM that is older cannot be set against what the car sensed at its time."""
_SEARCH_EVERY_S = 0.5
_STAMP_SLACK_S = 0.001
_GRACE_S = 0.5
_WAITING_BRAKE_MPS2 = 2.0


class FrontFinder:
    """With radar, it is the nearest car whose PCM puts it where the echo was. Without, the nearest heard.

    Call `update` at every tick.
    """

    def __init__(self, car: Car) -> None:
        settings = car.settings
        self._car, self._route, self._has_radar = car, car.route, settings.fleet.radar
        self._match, self._tolerance_m = EchoMatch(car), car.tolerances.place_m
        most_mps2 = max(settings.car.max_brake_mps2, settings.car.max_accel_mps2)
        self._vetting = Vetting(car.route, most_mps2, self._tolerance_m)
        self._roll_call = RollCall(car)
        self._moments: deque[Moment] = deque(maxlen=round(_MEMORY_S / settings.step_s))
        self._search = Periodic(_SEARCH_EVERY_S)
        self._checked: Pcm | None = None
        self._misses = 0
        self._began_s = math.inf
        self._kept_pcms = 0
        self._others_brake_mps2 = 0.0
        self._brakes_mps2: deque[float] = deque(maxlen=MOST_CONFIRMATIONS)
        """By the last PCMs of the car ahead."""
        self._has_heard_all = False
        self.radar = HeldEcho(settings)
        self.relayed = RelayedPlace(car)
        self.pcm: Pcm | None = None
        """The newest from the car ahead. None if there is no such car, or if it has not been heard."""
        self.rear_m = math.inf
        """Where that PCM puts its rear bumper, on this car's odometer."""
        self.is_new_echo = False
        """At this tick the radar sees another car than at the last."""

    @property
    def has_listened(self) -> bool:
        """From now on, a car ahead that was never heard is taken to have no radio."""
        return self._roll_call.is_done

    @property
    def sure_pcm(self) -> Pcm | None:
        """As `pcm`, but None while a nearer car may yet be heard."""
        return self.pcm if self._has_radar or self.has_listened else None

    @property
    def brake_mps2(self) -> float:
        """The hardest that the car ahead can brake, though errors may have mistaken it for its neighbour."""
        is_confirmed = len(self._brakes_mps2) >= self._car.radio.confirmations
        unheard_mps2 = 0.0 if is_confirmed else self._car.settings.robust.unheard_brake_mps2
        return max(unheard_mps2, self._others_brake_mps2, *self._brakes_mps2)

    def least_m(self, pcm: Pcm, known_m: float) -> float:
        """A place on this car's odometer that a car ahead had passed when it sent the PCM.

        A PCM's offset is within the lap, and this tells which lap. `known_m` is its sender's last known rear.
        """
        then = self._moment(pcm) or self._moments[0]
        return min(then.s_m, known_m - 2 * self._tolerance_m) - pcm.length_m / 2

    def update(self, ego: Ego) -> Pcm | None:
        self._began_s = min(self._began_s, ego.t_s)
        self._remember(ego)
        has_jumped = self._follow()
        # With errors the car after next may fit too, so the search goes on until all have been heard.
        is_settled = self._match.is_exact or (self._has_heard_all and self._kept_pcms >= ENOUGH_PCMS)
        is_unsure = self.pcm is None or not is_settled
        is_in_doubt = not self._has_radar or (self.radar.echo is not None and is_unsure)
        is_time = self._search.due(ego.t_s) or self.is_new_echo or ego.t_s < self._began_s + _GRACE_S
        if has_jumped or not self.has_listened or (is_in_doubt and is_time):
            self._look_around(ego, has_jumped)
        if not self._has_radar:
            self.relayed.update(ego.t_s, self.pcm, self.rear_m)
        return self.pcm

    def most_mps2(self, ego: Ego) -> float:
        """A car that has yet to see or hear who is around it holds its speed briefly, and stops."""
        if self.radar.has_looked if self._has_radar else self.has_listened:
            return math.inf
        grace_s = self._car.settings.messages.timeout_s(_GRACE_S, MessageType.PCM)
        is_early = not self.radar.is_blind if self._has_radar else ego.t_s < self._began_s + grace_s
        return 0.0 if is_early else -_WAITING_BRAKE_MPS2

    def _remember(self, ego: Ego) -> None:
        if not self._has_radar:
            self._moments.append(Moment(ego.t_s, ego.s_m, self.rear_m))
            return
        self.radar.update(ego)
        if (echo := self.radar.echo) is None:
            now, self.is_new_echo = Moment(ego.t_s, ego.s_m, math.inf), self.pcm is not None
        else:
            speed_mps = ego.speed_mps - echo.closing_mps
            now = Moment(ego.t_s, ego.s_m, ego.s_m + echo.gap_m, speed_mps, self.radar.age_s)
            self.is_new_echo = not (self._moments and self._match.is_same_echo(self._moments[-1], now))
        if self.is_new_echo:
            self._moments.clear()
            self._match.forget()
            self._take(None)
        self._moments.append(now)

    def _follow(self) -> bool:
        """Take the next PCM of the car ahead. Returns whether that car is no longer where it should be."""
        if (last := self.pcm) is None or (heard := self._car.radio.pcm(last.station_id)) is None:
            return False
        if (pcm := self._vetting.believed(heard)) is last or pcm is self._checked:
            return False
        self._checked = pcm
        if not self._has_radar:
            self._take(pcm)
            return not self._vetting.can_follow(last, pcm)
        if (then := self._moment(pcm)) and self._match.may_keep(then, pcm):
            self._kept_pcms += 1
            self._take(pcm)
            return False
        self._misses += 1
        if self._misses >= MISSES:
            self._take(None)
        return self.pcm is None

    def _look_around(self, ego: Ego, has_jumped: bool) -> None:
        pcms = [self._vetting.believed(pcm) for pcm in self._car.radio.pcms()]
        of_fleet = [pcm for pcm in pcms if pcm.station_id not in self._car.radio.strangers]
        self._roll_call.update(ego, of_fleet)
        fitting = [pcm for pcm in pcms if self._fits(pcm, has_jumped)]
        if self._has_radar and not self._match.is_exact:
            self._weigh_others(of_fleet)
        nearest = min([*filter(None, [self.pcm]), *fitting], key=self._ahead_m, default=None)
        if nearest is not None and (self.pcm is None or nearest.station_id != self.pcm.station_id):
            self._take(None)
            self._take(nearest)

    def _weigh_others(self, pcms: list[Pcm]) -> None:
        """The echo may be of any car that is not known to be elsewhere, also of one that was never heard."""
        settings = self._car.settings
        if not self._has_heard_all and len(pcms) >= settings.fleet.size - 1:
            # The car that was heard last gets as long to prove itself the nearer as the others had.
            self._has_heard_all, self._kept_pcms = True, 0
        near = (pcm for pcm in pcms if (then := self._moment(pcm)) is None or self._match.may_keep(then, pcm))
        unheard_mps2 = 0.0 if self._has_heard_all else settings.robust.unheard_brake_mps2
        self._others_brake_mps2 = max([unheard_mps2, *(pcm.max_brake_mps2 for pcm in near)])

    def _fits(self, pcm: Pcm, has_jumped: bool) -> bool:
        then = self._moment(pcm)
        if then is None or (ahead_m := self._ahead_m(pcm)) <= 0:
            return False
        if self._has_radar:
            return self._match.may_take(then, pcm)
        return has_jumped or then.s_m + ahead_m - pcm.length_m < then.rear_m

    def _moment(self, pcm: Pcm) -> Moment | None:
        moments = self._moments
        if pcm.generated_s + _STAMP_SLACK_S < moments[0].t_s:
            return None
        place = bisect_left(moments, (pcm.generated_s - _STAMP_SLACK_S,))
        return moments[min(place, len(moments) - 1)]

    def _ahead_m(self, pcm: Pcm) -> float:
        """Front bumper to front bumper, when it spoke."""
        then = self._moment(pcm) or self._moments[0]
        if pcm is self.pcm:
            return self.rear_m + pcm.length_m - then.s_m
        return self._route.ahead_m(then.s_m, pcm.route_offset_m)

    def _take(self, pcm: Pcm | None) -> None:
        self.pcm, self._misses = None, 0
        if pcm is None:
            self.rear_m, self._kept_pcms = math.inf, 0
            self._brakes_mps2.clear()
            return
        least_m = self.least_m(pcm, max(self.rear_m, self.relayed.rear_m))
        self.pcm, self.rear_m = pcm, self._route.unwrapped_m(pcm.route_offset_m, least_m) - pcm.length_m
        self._brakes_mps2.append(pcm.max_brake_mps2)

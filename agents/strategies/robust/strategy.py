"""The `robust` strategy: its parts, and the order in which they act at each tick."""

from agents.car import Car
from agents.line_up import LineUp
from agents.strategies.robust.advisory import SpeedAdvisory, TrafficAhead
from agents.strategies.robust.following import AdaptiveFollowing
from agents.strategies.robust.front import FrontEstimate
from agents.strategies.robust.lane_change import PlatoonLaneChange
from agents.strategies.robust.longitudinal import LongitudinalControl, Situation
from agents.strategies.robust.manoeuvres import Manoeuvres
from agents.strategies.robust.motion import Motion
from agents.strategies.robust.pace import Pace
from agents.strategies.robust.protocol import PlatoonProtocol, PlatoonRules
from agents.strategies.robust.safety import SafetyLayer
from agents.timers import Periodic
from agents.types import SAFETY_MODE, Decision, Ego
from v2x.messages import PAM, PCM, Pam

_FRESH_PAM_S = 2.0
_TELL_SIGNALS_EVERY_S = 0.5


class Robust:
    """Drives one car: it senses, runs the protocol, plans and manoeuvres, and then commands."""

    def __init__(self, car: Car) -> None:
        settings, messages = car.settings, car.settings.messages
        self._settings, self._route, self._receiver = settings, car.route, car.radio
        motion = Motion(settings)
        silence_s = messages.timeout_s(settings.robust.silence_s, PCM, PAM)
        rules = PlatoonRules(settings.fleet.size, settings.fleet.platoon_size, silence_s, messages)
        self._fresh_pam_s = messages.timeout_s(_FRESH_PAM_S, PAM)
        self._safety = safety = SafetyLayer(car, motion)
        self._tracker, self._guard = safety.tracker, safety.guard
        self._following = AdaptiveFollowing(settings, motion)
        self._advisory = SpeedAdvisory(settings, motion, Pace(car, motion))
        self._telling = Periodic(_TELL_SIGNALS_EVERY_S)
        self._line_up = LineUp(car)
        self._platoon = PlatoonProtocol(car.number, rules, car.radio)
        self._manoeuvres = Manoeuvres(car, self._platoon, self._advisory, self._following, motion)
        self._control = LongitudinalControl(car, motion, self._advisory, self._following, safety)
        self._lane_change = (
            PlatoonLaneChange(car, self._platoon, safety) if car.route.lanes.has_choice else None
        )

    def drive(self, ego: Ego) -> Decision:
        platoon, following, tracker = self._platoon, self._following, self._tracker
        front = self._safety.see_front(self._lane_change.sense(ego) if self._lane_change else ego)
        events = following.watch_radio(ego, front, tracker.finder.has_listened)
        if was_lining_up := platoon.is_lining_up:
            platoon.line_up(ego.t_s, self._line_up.members(tracker.finder.sure_pcm), self._line_up.is_settled)
        platoon.listen(ego.t_s)
        has_fresh_timing = self._safety.see_signals(ego, platoon.leads)

        if platoon.leads:
            if has_fresh_timing or self._advisory.is_due(ego):
                self._look_ahead(ego, front)
            self._manoeuvres.as_leader(ego)
        else:
            self._advisory.forget()
            self._manoeuvres.as_follower(ego, front, tracker.pcm, self._guard.closed)

        lane, may_change = None, None
        if self._lane_change:
            lane, may_change = self._lane_change.decide(ego)
            events += self._lane_change.take_events()

        leads = platoon.leads
        front_pcm = leader_pcm = self._receiver.trusted(tracker.pcm)
        if self._control.law is not None and not leads:
            leader_pcm = self._receiver.trusted(self._receiver.pcm(platoon.members[0]))
        now = Situation(ego, leads, front, front_pcm, leader_pcm)
        accel_mps2, is_overruled = self._control.command(now)
        mode = "fallback" if following.in_fallback else "leader" if leads else "follower"
        return Decision(
            accel_mps2,
            SAFETY_MODE if is_overruled else mode,
            membership=platoon.membership,
            pam=self._announcement(ego) if leads else None,
            gap_m=None if front is None else front.gap_m,
            advice_mps=self._advisory.advice_mps(ego) if leads else None,
            events=(*events, *platoon.take_events()),
            in_fallback=following.in_fallback,
            is_lining_up=was_lining_up,
            belief=self._control.belief,
            asks_mps2=self._control.asks_mps2,
            lane=lane,
            may_change=may_change,
        )

    def counters(self) -> dict[str, int]:
        return {"safety_layer_ticks": self._control.safety_ticks}

    def _look_ahead(self, ego: Ego, front: FrontEstimate | None) -> None:
        """Do what a leader need not do at every tick: check its plan, and look for a merge."""
        traffic, gates = TrafficAhead(front, self._platoon_ahead(ego)), self._safety.timing.gates
        command_mps2, cars = self._control.command_mps2, len(self._platoon.members)
        self._advisory.update(ego, command_mps2, gates, traffic, cars, self._following.headway_s)
        self._manoeuvres.seek_merge(ego, traffic)

    def _platoon_ahead(self, ego: Ego) -> Pam | None:
        """Return the fresh PAM of another platoon whose last car is the car ahead."""
        heard = self._tracker.pcm
        if heard is None or heard.leader_id in self._platoon.members:
            return None
        pam = self._receiver.pam(heard.leader_id)
        if pam is None or ego.t_s - pam.generated_s > self._fresh_pam_s:
            return None
        return pam if pam.members[-1:] == (heard.station_id,) else None

    def _announcement(self, ego: Ego) -> Pam | None:
        """Return the PAM that is due, with the platoon's length, speed and arrival filled in."""
        if (pam := self._platoon.announcement()) is None:
            return None
        last = self._receiver.pcm(pam.members[-1])
        length_m = self._settings.car.length_m
        if last is not None:
            last_m = last.route_offset_m + last.speed_mps * (ego.t_s - last.generated_s)
            length_m = self._route.ahead_m(last_m, ego.s_m) + last.length_m
        pam = pam._replace(length_m=length_m, speed_mps=ego.speed_mps)
        if self._telling.due(ego.t_s):
            pam = pam._replace(signals=self._safety.timing.memory.worth_telling(ego))
        if (plan := self._advisory.plan) is None:
            return pam
        return pam._replace(
            arrival_s=max(plan.arrival_s, ego.t_s), arrival_intersection_id=plan.gate.intersection_id
        )

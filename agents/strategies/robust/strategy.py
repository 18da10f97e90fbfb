"""The `robust` strategy: its parts, and the order in which they act at each tick."""

from agents.car import Car
from agents.line_up import LineUp
from agents.strategies.robust.following import Following
from agents.strategies.robust.manoeuvres import Manoeuvres
from agents.strategies.robust.motion import Motion
from agents.strategies.robust.pedals import Pedals, Situation
from agents.strategies.robust.pilot import Pilot, Traffic
from agents.strategies.robust.protocol import Platoon, Rules
from agents.strategies.robust.safety import Lookout
from agents.timers import Periodic
from agents.types import SAFETY_MODE, Belief, Counting, Decision, Ego, Strategy
from v2x.messages import PAM, PCM, Pam

# JOINED agents/strategies/robust/strategy.py: The safety layer of `robust`, around a strategy that asks for it.


class Guarded:
    def __init__(self, strategy: Strategy, car: Car) -> None:
        self._strategy, self._car = strategy, car.settings.car
        self._lookout = Lookout(car, Motion(car.settings))
        self._safety_ticks = 0

    def drive(self, ego: Ego) -> Decision:
        lookout = self._lookout
        front = lookout.see_front(ego)
        lookout.see_signals(ego, leads=False)
        decision = self._strategy.drive(ego)
        wanted_mps2 = min(decision.accel_mps2, self._car.max_accel_mps2)
        safe_mps2 = lookout.made_safe_mps2(ego, wanted_mps2)
        if front is not None and decision.belief is None and decision.gap_m is None:
            decision = decision._replace(belief=Belief(front.gap_m, front.speed_mps, lookout.tracker.pcm))
        is_overruled = safe_mps2 != wanted_mps2
        self._safety_ticks += (is_overruled or decision.mode == SAFETY_MODE) and ego.speed_mps > 0
        return decision.overruled(SAFETY_MODE, safe_mps2) if is_overruled else decision

    def counters(self) -> dict[str, int]:
        own = self._strategy.counters() if isinstance(self._strategy, Counting) else {}
        return own | {"safety_layer_ticks": self._safety_ticks}


# JOINED agents/strategies/robust/strategy.py:


_FRESH_PAM_S = 2.0
_TELL_SIGNALS_EVERY_S = 0.5


class Robust:
    def __init__(self, car: Car) -> None:
        settings, messages = car.settings, car.settings.messages
        self._settings, self._route, self._receiver = settings, car.route, car.radio
        motion = Motion(settings)
        silence_s = messages.timeout_s(settings.robust.silence_s, PCM, PAM)
        rules = Rules(settings.fleet.size, settings.fleet.platoon_size, silence_s, messages)
        self._fresh_pam_s = messages.timeout_s(_FRESH_PAM_S, PAM)
        self._lookout = lookout = Lookout(car, motion)
        self._tracker, self._guard = lookout.tracker, lookout.guard
        self._following = Following(settings, motion)
        self._pilot = Pilot(settings, motion, lookout.safety)
        self._telling = Periodic(_TELL_SIGNALS_EVERY_S)
        self._line_up = LineUp(car)
        self._platoon = Platoon(car.number, rules, car.radio)
        self._manoeuvres = Manoeuvres(car, self._platoon, self._pilot, self._following, motion, rules)
        self._pedals = Pedals(settings, motion, self._pilot, self._following, lookout)

    def drive(self, ego: Ego) -> Decision:
        platoon, following, tracker = self._platoon, self._following, self._tracker
        front = self._lookout.see_front(ego)
        events = following.watch_radio(ego, front, tracker.finder.has_listened)
        if was_lining_up := platoon.is_lining_up:
            platoon.line_up(ego.t_s, self._line_up.members(tracker.finder.sure_pcm), self._line_up.is_settled)
        platoon.listen(ego.t_s)
        self._lookout.see_signals(ego, platoon.leads)

        if platoon.leads:
            traffic, command_mps2 = Traffic(front, self._platoon_ahead(ego)), self._pedals.command_mps2
            self._pilot.update(
                ego,
                command_mps2,
                self._lookout.timing.gates,
                traffic,
                len(platoon.members),
                following.headway_s,
            )
            self._manoeuvres.as_leader(ego, traffic)
        else:
            self._pilot.forget()
            self._manoeuvres.as_follower(ego, front, tracker.pcm, self._guard.closed)

        leads = platoon.leads
        leader_pcm = (
            tracker.pcm if leads or self._pedals.law is None else self._receiver.pcm(platoon.members[0])
        )
        trusted = self._receiver.trusted
        now = Situation(ego, leads, front, trusted(tracker.pcm), trusted(leader_pcm))
        accel_mps2, is_overruled = self._pedals.command(now)
        mode = "fallback" if following.in_fallback else "leader" if leads else "follower"
        return Decision(
            accel_mps2,
            SAFETY_MODE if is_overruled else mode,
            membership=platoon.membership,
            pam=self._announcement(ego),
            gap_m=None if front is None else front.gap_m,
            advice_mps=self._pilot.advice_mps(ego) if leads else None,
            events=(*events, *platoon.take_events()),
            in_fallback=following.in_fallback,
            is_lining_up=was_lining_up,
            belief=self._pedals.belief,
            asks_mps2=self._pedals.asks_mps2,
        )

    def counters(self) -> dict[str, int]:
        return {"safety_layer_ticks": self._pedals.safety_ticks}

    def _platoon_ahead(self, ego: Ego) -> Pam | None:
        heard = self._tracker.pcm
        if heard is None or heard.leader_id in self._platoon.members:
            return None
        pam = self._receiver.pam(heard.leader_id)
        if pam is None or ego.t_s - pam.generated_s > self._fresh_pam_s:
            return None
        return pam if pam.members[-1:] == (heard.station_id,) else None

    def _announcement(self, ego: Ego) -> Pam | None:
        if (pam := self._platoon.announcement()) is None:
            return None
        last = self._receiver.pcm(pam.members[-1])
        length_m = self._settings.car.length_m
        if last is not None:
            last_m = last.route_offset_m + last.speed_mps * (ego.t_s - last.generated_s)
            length_m = self._route.ahead_m(last_m, ego.s_m) + last.length_m
        pam = pam._replace(length_m=length_m, speed_mps=ego.speed_mps)
        if self._telling.due(ego.t_s):
            pam = pam._replace(signals=self._lookout.timing.memory.worth_telling(ego))
        if (plan := self._pilot.plan) is None:
            return pam
        return pam._replace(
            arrival_s=max(plan.arrival_s, ego.t_s), arrival_intersection_id=plan.gate.intersection_id
        )

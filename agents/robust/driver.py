"""The `robust` strategy: its parts, and the order in which they act at each tick."""

from agents.driver import Decision, Ego
from agents.interface import SAFETY_MODE
from agents.onboard import Car
from agents.robust.following import Following
from agents.robust.front import FrontTracker
from agents.robust.manoeuvres import Manoeuvres
from agents.robust.motion import Motion
from agents.robust.pedals import Pedals, Situation
from agents.robust.pilot import Pilot, Traffic
from agents.robust.protocol import Platoon, Rules
from agents.robust.safety import SafetyLayer
from agents.robust.stop_line import StopLineGuard
from agents.robust.timing import SignalTiming
from agents.settings.driving import VehicleSetup
from v2x.messages import Pam

_FRESH_PAM_S = 2.0


class Robust:
    def __init__(self, car: Car) -> None:
        route, receiver = car.route, car.radio
        start_m = car.settings.fleet.start_m(car.number)
        restart_m = start_m if car.heads_line and start_m < 0 else None
        setup = VehicleSetup(
            vehicle=car.number, route=route.shape, settings=car.settings, restart_m=restart_m
        )
        settings, fleet = setup.settings, setup.settings.fleet
        self._settings, self._route, self._receiver = settings, route, receiver
        motion, safety = Motion(settings), SafetyLayer(settings.car, settings.step_s)
        rules = Rules(fleet.size, route.closed, fleet.platoon_size, settings.robust.silence_s)
        self._tracker = FrontTracker(setup, route, safety)
        self._following = Following(settings, motion, self._tracker.vehicle not in (None, *fleet.humans))
        self._timing = SignalTiming(receiver)
        self._guard = StopLineGuard(settings, motion, safety)
        self._pilot = Pilot(settings, motion, safety)
        members = fleet.first_platoon(setup.vehicle) if setup.restart_m is None else (setup.vehicle,)
        self._platoon = Platoon(setup.vehicle, members, rules, receiver)
        self._manoeuvres = Manoeuvres(self._platoon, self._pilot, self._following, motion, rules)
        self._pedals = Pedals(settings, motion, self._pilot, self._following, self._guard)

    def drive(self, ego: Ego) -> Decision:
        platoon, following, tracker, timing = self._platoon, self._following, self._tracker, self._timing
        front = tracker.update(ego, None if tracker.vehicle is None else self._receiver.pcm(tracker.vehicle))
        events = following.watch_radio(ego, front)
        platoon.listen(ego.t_s)
        timing.update(ego, platoon.leads)
        self._guard.update(ego, timing, tracker.free_m if front is None else front.room_m)

        if platoon.leads:
            traffic, command_mps2 = Traffic(front, self._platoon_ahead(ego)), self._pedals.command_mps2
            self._pilot.update(
                ego, command_mps2, timing.gates, traffic, len(platoon.members), following.headway_s
            )
            self._manoeuvres.as_leader(ego, traffic)
        else:
            self._pilot.forget()
            self._manoeuvres.as_follower(ego, front, self._guard.closed)

        leads = platoon.leads
        leader_pcm = (
            tracker.pcm if leads or self._pedals.law is None else self._receiver.pcm(platoon.members[0])
        )
        accel_mps2, is_overruled = self._pedals.command(Situation(ego, leads, front, tracker.pcm, leader_pcm))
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
            must_clear=self._guard.must_clear,
        )

    def counters(self) -> dict[str, int]:
        return {"safety_layer_ticks": self._pedals.safety_ticks}

    def _platoon_ahead(self, ego: Ego) -> Pam | None:
        heard = self._tracker.pcm
        if heard is None or heard.leader_id in self._platoon.members:
            return None
        pam = self._receiver.pam(heard.leader_id)
        if pam is None or ego.t_s - pam.generated_s > _FRESH_PAM_S:
            return None
        return pam if pam.members[-1:] == (self._tracker.vehicle,) else None

    def _announcement(self, ego: Ego) -> Pam | None:
        if (pam := self._platoon.announcement()) is None:
            return None
        last = self._receiver.pcm(pam.members[-1])
        behind_m = 0.0
        if last is not None:
            last_m = last.route_offset_m + last.speed_mps * (ego.t_s - last.generated_s)
            behind_m = self._route.ahead_m(last_m, ego.s_m)
        pam = pam._replace(length_m=behind_m + self._settings.car.length_m, speed_mps=ego.speed_mps)
        if (plan := self._pilot.plan) is None:
            return pam
        return pam._replace(
            arrival_s=max(plan.arrival_s, ego.t_s), arrival_intersection_id=plan.gate.intersection_id
        )

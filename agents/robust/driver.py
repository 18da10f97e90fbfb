"""The `robust` strategy: advice for a leader, following for the rest, and the safety layer under both."""

import math

from agents.driver import Decision, Ego
from agents.following.laws import make_law
from agents.following.view import FollowView
from agents.receiver import Receiver
from agents.robust.following import Following
from agents.robust.front import Front, FrontTracker
from agents.robust.manoeuvres import Manoeuvres
from agents.robust.motion import BRISKNESS, Motion
from agents.robust.pilot import Pilot, Traffic
from agents.robust.protocol import Platoon, Rules
from agents.robust.safety import LINE_MARGIN_M, SafetyLayer
from agents.robust.stop_line import StopLineGuard
from agents.robust.timing import SignalTiming
from agents.route import Route
from agents.settings import VehicleSetup
from v2x.messages import Colour, Pam

_FRESH_PAM_S = 2.0
_LAW_REACH_S, _LAW_REACH_M = 3.0, 30.0
"""A selected follower law drives a leader too, while it is this near the car ahead."""
_BRAKE_BUILD_UP_S = 0.2
_GREEN_OVERDUE_S = 0.15
_LATE_S = 0.15
_REST_COMMAND_MPS2 = -0.3


class RobustDriver:
    def __init__(self, setup: VehicleSetup, route: Route, receiver: Receiver) -> None:
        settings, fleet = setup.settings, setup.settings.fleet
        self._settings, self._route, self._receiver = settings, route, receiver
        self._motion = Motion(settings)
        self._safety = SafetyLayer(settings.car, settings.step_s)
        sight_m = min(
            settings.sensors.camera_range_m, settings.sensors.radar_range_m if fleet.radar else math.inf
        )
        self._top_mps = min(settings.speed_limit_mps, self._safety.sight_speed_mps(sight_m))
        self._tracker = FrontTracker(setup, route, self._safety)
        self._following = Following(
            settings, self._motion, self._tracker.vehicle not in (None, *fleet.humans)
        )
        self._law = make_law(settings)
        self._timing = SignalTiming(receiver)
        self._guard = StopLineGuard(self._motion, self._safety)
        self._pilot = Pilot(settings, self._motion, self._safety, self._top_mps)
        rules = Rules(fleet.size, route.closed, fleet.platoon_size, settings.robust.silence_s)
        self._platoon = Platoon(setup.vehicle, fleet.first_platoon(setup.vehicle), rules, receiver)
        self._manoeuvres = Manoeuvres(self._platoon, self._pilot, self._following, self._motion, rules)
        self._command_mps2 = 0.0
        self._safety_ticks = 0

    def drive(self, ego: Ego) -> Decision:
        platoon, following, tracker = self._platoon, self._following, self._tracker
        front = tracker.update(ego, None if tracker.vehicle is None else self._receiver.pcm(tracker.vehicle))
        events = following.watch_radio(ego, front)
        platoon.listen(ego.t_s)
        self._timing.update(ego, platoon.leads)
        gate = self._timing.in_sight(ego)
        self._guard.update(ego, None if gate is None else self._timing.red_from_s(gate, ego.t_s))

        if platoon.leads:
            traffic = Traffic(front, self._platoon_ahead(ego))
            self._pilot.update(
                ego,
                self._command_mps2,
                self._timing.gates,
                traffic,
                len(platoon.members),
                following.headway_s,
            )
            self._manoeuvres.as_leader(ego, traffic)
        else:
            self._pilot.forget()
            self._manoeuvres.as_follower(ego, front, self._guard.is_closed)

        accel_mps2 = self._wanted_mps2(ego, front)
        mode = "fallback" if following.in_fallback else "leader" if platoon.leads else "follower"
        if self._settings.robust.safety_layer and (most_mps2 := self._safest_mps2(ego, front)) < accel_mps2:
            accel_mps2 = max(most_mps2, -self._settings.car.max_brake_mps2)
            self._safety_ticks += ego.speed_mps > 0
        self._command_mps2 = accel_mps2 if ego.speed_mps > 0 else max(accel_mps2, _REST_COMMAND_MPS2)
        return Decision(
            accel_mps2,
            mode,
            membership=platoon.membership,
            pam=self._announcement(ego),
            gap_m=None if front is None else front.gap_m,
            advice_mps=self._pilot.advice_mps(ego) if platoon.leads else None,
            events=(*events, *platoon.take_events()),
        )

    def counters(self) -> dict[str, int]:
        return {"safety_layer_ticks": self._safety_ticks}

    def _wanted_mps2(self, ego: Ego, front: Front | None) -> float:
        """The least of what the road, the signal and the car ahead allow."""
        leads, before_mps2 = self._platoon.leads, self._command_mps2
        jerk_step_mps2 = self._settings.robust.jerk_mps3 * self._settings.step_s
        if leads:
            release_mps2 = jerk_step_mps2 * max(
                1.0 if self._pilot.plan else BRISKNESS, -2 * before_mps2
            )  # hard braking is let go faster
            accel_mps2 = min(
                max(self._pilot.accel_mps2(ego), before_mps2 - jerk_step_mps2), before_mps2 + release_mps2
            )
        elif self._law is None or front is None:
            accel_mps2 = self._motion.towards_mps2(ego, self._top_mps, brisk=True)
        else:
            accel_mps2 = math.inf
        if front is not None:
            accel_mps2 = min(accel_mps2, self._behind_mps2(ego, front))
        stop_mps2 = min(self._line_mps2(ego, front), self._blind_mps2(ego, front))
        if stop_mps2 < accel_mps2:
            drop_mps2 = max(
                jerk_step_mps2, (before_mps2 - stop_mps2) * self._settings.step_s / _BRAKE_BUILD_UP_S
            )
            accel_mps2 = min(accel_mps2, max(stop_mps2, before_mps2 - drop_mps2))
        return accel_mps2

    def _behind_mps2(self, ego: Ego, front: Front) -> float:
        is_far = front.gap_m > _LAW_REACH_M + _LAW_REACH_S * ego.speed_mps
        if self._law is None or (self._platoon.leads and is_far):
            return self._following.accel_mps2(ego, front, self._command_mps2)
        heard = self._tracker.pcm
        leader = heard if self._platoon.leads else self._receiver.pcm(self._platoon.members[0])
        view = FollowView(
            t_s=ego.t_s,
            step_s=self._settings.step_s,
            speed_mps=ego.speed_mps,
            accel_mps2=ego.accel_mps2,
            gap_m=front.gap_m if ego.radar is None else ego.radar.gap_m,
            front_speed_mps=front.speed_mps if ego.radar is None else ego.speed_mps - ego.radar.closing_mps,
            front_accel_mps2=0.0 if heard is None else heard.accel_mps2,
            front_intended_mps2=0.0 if heard is None else heard.intended_accel_mps2,
            leader_speed_mps=front.speed_mps if leader is None else leader.speed_mps,
            leader_intended_mps2=0.0 if leader is None else leader.intended_accel_mps2,
            age_s=front.age_s,
            speed_limit_mps=self._settings.speed_limit_mps,
        )
        return self._law.accel_mps2(view)

    def _line_mps2(self, ego: Ego, front: Front | None) -> float:
        """A gentle stop for a closed line, unless a plan or the leader is timing the approach."""
        if not self._guard.is_closed or ego.signal is None:
            return math.inf
        plan = self._pilot.plan
        if not self._platoon.leads:
            is_led = (
                front is not None
                and front.gap_m < ego.signal.distance_m
                and ego.signal.colour is not Colour.AMBER
            )
            return math.inf if is_led else self._guard.stop_mps2(ego, coasts=False)
        if (
            plan is None
            or abs(plan.gate.line_m - ego.s_m - ego.signal.distance_m) > self._settings.car.length_m
        ):
            return self._guard.stop_mps2(ego, coasts=True)
        is_timed = plan.window.certain and plan.window.start_s + _GREEN_OVERDUE_S > ego.t_s
        is_timed = is_timed and not self._guard.is_waiting(ego)
        return math.inf if is_timed else self._guard.stop_mps2(ego, coasts=False)

    def _blind_mps2(self, ego: Ego, front: Front | None) -> float:
        """Without radar, a long silence is met by a gentle stop where there is room for one."""
        if (
            front is None
            or self._settings.fleet.radar
            or front.age_s < self._following.silence_allowed_s + _LATE_S
        ):
            return math.inf
        return self._motion.approach_mps2(ego, 0.0, front.room_m - self._settings.robust.standstill_m / 2)

    def _safest_mps2(self, ego: Ego, front: Front | None) -> float:
        room_m = math.inf if front is None else front.room_m
        if ego.signal is not None:
            if self._guard.is_closed:
                room_m = min(room_m, ego.signal.distance_m - LINE_MARGIN_M)
            # The camera shows one signal at a time, so the one behind it may be red.
            if len(self._timing.gates) > 1 and self._timing.in_sight(ego):
                room_m = min(room_m, self._timing.gates[1].line_m - ego.s_m - LINE_MARGIN_M)
        return self._safety.most_mps2(ego, room_m)

    def _platoon_ahead(self, ego: Ego) -> Pam | None:
        heard = self._tracker.pcm
        pam = (
            None
            if heard is None or heard.leader_id in self._platoon.members
            else self._receiver.pam(heard.leader_id)
        )
        if (
            pam is None
            or ego.t_s - pam.generated_s > _FRESH_PAM_S
            or pam.members[-1:] != (self._tracker.vehicle,)
        ):
            return None
        return pam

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

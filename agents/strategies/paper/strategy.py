"""The `paper` strategy: a car leads or follows, and in either role stops for a red that it sees."""

import math

from agents.braking import STOP_SHORT_M, SignalWatch, braking_of
from agents.car import Car
from agents.following import CarAhead
from agents.receiver import SignalAhead
from agents.strategies.paper.advice import Advisor
from agents.strategies.paper.follower import FORGET_AFTER_S, Follower, by_radio, with_radar
from agents.strategies.paper.platoon import PaperPlatoon
from agents.tracking import FrontFinder
from agents.types import Belief, Decision, Ego, Event
from v2x.messages import PCM

# How a leader keeps behind the platoon ahead, of which the paper says nothing.
_REST_GAP_M = 4.0
_LEAST_GAP_M = 2.0
_HEADWAY_S = 1.0
_GAP_GAIN_HZ = 0.3


class Paper:
    """Drives one car by the paper's method."""

    def __init__(self, car: Car) -> None:
        self._settings = settings = car.settings
        self._car, self._receiver = car, car.radio
        self._finder = FrontFinder(car)
        self._platoon = PaperPlatoon(car)
        self._forget_after_s = settings.messages.timeout_s(FORGET_AFTER_S, PCM)
        self._follower = Follower(settings)
        self._leader: _Leader | None = None
        self._signals = SignalWatch(car.road, settings.car, settings.advice.stop_brake_mps2)
        self._braking = braking_of(settings.car, settings.advice.stop_brake_mps2)
        self._last_accel_mps2 = 0.0

    def drive(self, ego: Ego) -> Decision:
        platoon, front_pcm = self._platoon, self._finder.update(ego)
        ego = ego._replace(radar=self._finder.radar.echo)
        front = with_radar(by_radio(self._finder, ego, self._follower.reckoning_s), ego)
        if was_lining_up := platoon.is_lining_up:
            platoon.line_up(ego, self._finder.sure_pcm)
        line_m = self._signals.stop_within_m(ego)
        events: tuple[Event, ...] = ()
        if not platoon.leads and not platoon.is_lining_up:
            platoon.obey_pams(front_pcm.leader_id if front_pcm else None)
        if not platoon.leads and self._is_cut_off(front, line_m):
            events = platoon.leave("signal")
        if not platoon.leads and not platoon.is_lining_up and not platoon.follows(front_pcm):
            events = platoon.leave("stranger")

        decision = self._lead(ego) if platoon.leads else self._follow(ego, front)
        asks_mps2 = {**decision.asks_mps2, "listening": self._finder.most_mps2(ego)}
        decision = decision._replace(accel_mps2=min(decision.accel_mps2, asks_mps2["listening"]))
        if line_m is not None:
            asks_mps2["signal"] = cap_mps2 = self._braking.cap_mps2(ego.speed_mps, line_m - STOP_SHORT_M)
            if cap_mps2 < decision.accel_mps2:
                decision = decision._replace(accel_mps2=cap_mps2, mode="signal")
        self._last_accel_mps2 = max(decision.accel_mps2, -self._settings.car.max_brake_mps2)
        return decision._replace(
            membership=platoon.membership,
            events=events + decision.events,
            is_lining_up=was_lining_up,
            asks_mps2=asks_mps2,
        )

    def counters(self) -> dict[str, int]:
        return {} if self._leader is None else self._leader.mpc.counters()

    def _is_cut_off(self, front: CarAhead | None, line_m: float | None) -> bool:
        """Tell whether this car must stop at a line that the car ahead will cross."""
        if front is None or line_m is None:
            return False
        length_m = (front.pcm and front.pcm.length_m) or self._settings.car.length_m
        front_to_line_m = line_m - front.gap_m - length_m
        return not self._signals.stops_on_amber(front_to_line_m, front.speed_mps)

    def _follow(self, ego: Ego, front: CarAhead | None) -> Decision:
        decision = self._follower.drive(ego, front, self._receiver.pcm(self._platoon.leader_id))
        return self._with_front(decision, front)

    def _lead(self, ego: Ego) -> Decision:
        if self._leader is None:
            self._leader = _Leader(self._car, self._platoon)
        heard = by_radio(self._finder, ego, self._settings.cacc.dead_reckoning_s)
        front = with_radar(None if heard is None or heard.age_s > self._forget_after_s else heard, ego)
        decision = self._leader.drive(ego, front, self._last_accel_mps2)
        return self._with_front(decision, front)

    def _with_front(self, decision: Decision, front: CarAhead | None) -> Decision:
        if front is None:
            return decision
        return decision._replace(
            gap_m=front.gap_m, belief=Belief(front.gap_m, front.speed_mps, self._finder.pcm)
        )


class _Leader:
    """Drives a platoon's first car: Algorithm 1 gives it a speed, and the MPC drives at it."""

    def __init__(self, car: Car, platoon: PaperPlatoon) -> None:
        # Imported here, so that a car that never leads never loads CasADi.
        from agents.mpc import Mpc

        self._settings = settings = car.settings
        self._receiver, self._platoon = car.radio, platoon
        self._advisor = Advisor(settings)
        self._braking = braking_of(settings.car, settings.advice.stop_brake_mps2)
        self.mpc = Mpc(settings, car.route)

    def drive(self, ego: Ego, front: CarAhead | None, last_accel_mps2: float) -> Decision:
        behind_m = self._platoon.survey(ego)
        signal = next(iter(self._receiver.signals_ahead(ego.s_m, count=1)), None)
        advice = self._advisor.advise(ego, signal, behind_m, self._road_clear_s(signal, front))
        events = () if advice.split_at is None else (self._platoon.split(advice.split_at, ego.t_s),)

        wanted_mps, cap_mps2 = advice.speed_mps, math.inf
        if front is not None:
            excess_m = front.gap_m - _REST_GAP_M - _HEADWAY_S * ego.speed_mps
            wanted_mps = min(wanted_mps, max(0.0, front.speed_mps + _GAP_GAIN_HZ * excess_m))
            room_m, front_mps2 = front.gap_m - _LEAST_GAP_M, front.pcm.accel_mps2 if front.pcm else 0.0
            cap_mps2 = self._braking.cap_mps2(ego.speed_mps, room_m, front.speed_mps, front_mps2)
        command = self.mpc.command(ego, wanted_mps, last_accel_mps2)
        if wanted_mps == advice.speed_mps:
            # The advice was worked out for this rate, and harder braking would only endanger the followers.
            gentle_mps2 = max(command.accel_mps2, -self._settings.advice.speed_change_mps2)
            command = command._replace(accel_mps2=gentle_mps2)
        # The MPC drives at the advice, or at the lower speed that the car ahead leaves.
        aim = "plan" if wanted_mps == advice.speed_mps else "following"
        last_m = behind_m[len(self._platoon.membership.members) - 1]
        return Decision(
            accel_mps2=min(command.accel_mps2, cap_mps2),
            mode="leader",
            steer_rad=command.steer_rad,
            pam=self._platoon.announce(ego, last_m, advice.arrival),
            advice_mps=advice.speed_mps if advice.is_given else None,
            events=events,
            asks_mps2={aim: command.accel_mps2, "braking": cap_mps2},
        )

    def _road_clear_s(self, signal: SignalAhead | None, front: CarAhead | None) -> float:
        """Return when the platoon ahead will have crossed the signal's line, by its PAM."""
        if signal is None or front is None or front.pcm is None:
            return -math.inf
        pam = self._receiver.pam(front.pcm.leader_id)
        if (
            pam is None
            or pam.arrival_s is None
            or pam.arrival_intersection_id != signal.intersection_id
            or front.gap_m + pam.length_m > signal.distance_m + _REST_GAP_M
        ):
            return -math.inf
        return pam.arrival_s + pam.length_m / max(pam.speed_mps, self._settings.advice.saturation_kmh / 3.6)

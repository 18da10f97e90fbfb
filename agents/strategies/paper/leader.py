"""A platoon's first car: Algorithm 1 gives it a speed, and the MPC drives at it."""

import math

from agents.control import braking_of
from agents.mpc import Mpc
from agents.receiver import Receiver, SignalAhead
from agents.route import Route
from agents.settings import DrivingSettings
from agents.strategies.paper.advice import Advisor
from agents.strategies.paper.follower import Front
from agents.strategies.paper.platoon import Platoon
from agents.types import Decision, Ego

# How a leader keeps behind the platoon ahead, of which the paper says nothing.
_REST_GAP_M = 4.0
_LEAST_GAP_M = 2.0
_HEADWAY_S = 1.0
_GAP_GAIN_HZ = 0.3


class Leader:
    def __init__(self, settings: DrivingSettings, route: Route, receiver: Receiver, platoon: Platoon) -> None:
        self._settings = settings
        self._receiver = receiver
        self._platoon = platoon
        self._advisor = Advisor(settings)
        self._braking = braking_of(settings.car, settings.advice.stop_brake_mps2)
        self.mpc = Mpc(settings, route)

    def drive(self, ego: Ego, front: Front | None, last_accel_mps2: float) -> Decision:
        behind_m = self._platoon.survey(ego)
        signal = next(iter(self._receiver.signals_ahead(ego.s_m, count=1)), None)
        advice = self._advisor.advise(ego, signal, behind_m, self._road_clear_s(signal, front))
        events = () if advice.split_at is None else (self._platoon.split(advice.split_at, ego.t_s),)

        wanted_mps, cap_mps2 = advice.speed_mps, math.inf
        if front is not None:
            excess_m = front.gap_m - _REST_GAP_M - _HEADWAY_S * ego.speed_mps
            wanted_mps = min(wanted_mps, max(0.0, front.speed_mps + _GAP_GAIN_HZ * excess_m))
            room_m = front.gap_m - _LEAST_GAP_M
            cap_mps2 = self._braking.cap_mps2(ego.speed_mps, room_m, front.speed_mps, front.accel_mps2)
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

    def _road_clear_s(self, signal: SignalAhead | None, front: Front | None) -> float:
        if signal is None or front is None or front.leader_id is None:
            return -math.inf
        pam = self._receiver.pam(front.leader_id)
        if (
            pam is None
            or pam.arrival_s is None
            or pam.arrival_intersection_id != signal.intersection_id
            or front.gap_m + pam.length_m > signal.distance_m + _REST_GAP_M
        ):
            return -math.inf
        return pam.arrival_s + pam.length_m / max(pam.speed_mps, self._settings.advice.saturation_kmh / 3.6)

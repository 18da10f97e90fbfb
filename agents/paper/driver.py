"""The `paper` strategy: a car leads or follows, and in either role stops for a red that it sees."""

from typing import TYPE_CHECKING

from agents.control.braking import braking_of
from agents.control.signal_watch import STOP_SHORT_M, SignalWatch
from agents.driver import Decision, Ego
from agents.interface import Event
from agents.onboard import Car
from agents.paper.follower import Follower
from agents.paper.front import Front, FrontTracker, with_radar
from agents.paper.platoon import Platoon
from agents.paper.reckoning import FORGET_AFTER_S
from agents.settings.driving import VehicleSetup

if TYPE_CHECKING:
    from agents.paper.leader import Leader


class Paper:
    def __init__(self, car: Car) -> None:
        route, receiver = car.route, car.radio
        start_m = car.settings.fleet.start_m(car.number)
        restart_m = start_m if car.heads_line and start_m < 0 else None
        setup = VehicleSetup(
            vehicle=car.number, route=route.shape, settings=car.settings, restart_m=restart_m
        )
        self._settings = settings = setup.settings
        self._route = route
        self._receiver = receiver
        self._front = FrontTracker(setup, route, receiver)
        self._platoon = Platoon(setup, route, receiver)
        self._follower = Follower(settings)
        self._leader: Leader | None = None
        self._signals = SignalWatch(settings.car, settings.advice.stop_brake_mps2)
        self._braking = braking_of(settings.car, settings.advice.stop_brake_mps2)
        self._last_accel_mps2 = 0.0

    def drive(self, ego: Ego) -> Decision:
        front = with_radar(self._front.heard(ego, self._follower.reckoning_s), ego)
        line_m = self._signals.stop_within_m(ego)
        events: tuple[Event, ...] = ()
        if not self._platoon.leads:
            self._platoon.obey_pams(None if front is None else front.leader_id)
        if not self._platoon.leads and self._is_cut_off(front, line_m):
            events = (self._platoon.leave(),)

        decision = self._lead(ego) if self._platoon.leads else self._follow(ego, front)
        if line_m is not None:
            cap_mps2 = self._braking.cap_mps2(ego.speed_mps, line_m - STOP_SHORT_M)
            if cap_mps2 < decision.accel_mps2:
                decision = decision._replace(accel_mps2=cap_mps2, mode="signal")
        self._last_accel_mps2 = max(decision.accel_mps2, -self._settings.car.max_brake_mps2)
        return decision._replace(membership=self._platoon.membership, events=events + decision.events)

    def counters(self) -> dict[str, int]:
        return {} if self._leader is None else self._leader.mpc.counters()

    def _is_cut_off(self, front: Front | None, line_m: float | None) -> bool:
        if front is None or line_m is None:
            return False
        front_to_line_m = line_m - front.gap_m - self._settings.car.length_m
        return not self._signals.stops_on_amber(front_to_line_m, front.speed_mps)

    def _follow(self, ego: Ego, front: Front | None) -> Decision:
        decision = self._follower.drive(ego, front, self._receiver.pcm(self._platoon.leader_id))
        return decision._replace(gap_m=None if front is None else front.gap_m)

    def _lead(self, ego: Ego) -> Decision:
        if self._leader is None:
            # Imported here, so that a car that never leads never loads CasADi.
            from agents.paper.leader import Leader

            self._leader = Leader(self._settings, self._route, self._receiver, self._platoon)
        heard = self._front.heard(ego, self._settings.cacc.dead_reckoning_s)
        front = with_radar(None if heard is None or heard.age_s > FORGET_AFTER_S else heard, ego)
        decision = self._leader.drive(ego, front, self._last_accel_mps2)
        return decision._replace(gap_m=None if front is None else front.gap_m)

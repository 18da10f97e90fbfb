"""The `paper` strategy: a car leads or follows, and in either role stops for a red that it sees."""

from typing import TYPE_CHECKING

from agents.car import Car
from agents.control import STOP_SHORT_M, SignalWatch, braking_of
from agents.strategies.paper.follower import FORGET_AFTER_S, Follower, Front, by_radio, with_radar
from agents.strategies.paper.platoon import Platoon
from agents.tracking import FrontFinder
from agents.types import Belief, Decision, Ego, Event
from v2x.messages import PCM

if TYPE_CHECKING:
    from agents.strategies.paper.leader import Leader


class Paper:
    def __init__(self, car: Car) -> None:
        self._settings = settings = car.settings
        self._route, self._receiver = car.route, car.radio
        self._finder = FrontFinder(car)
        self._platoon = Platoon(car)
        self._forget_after_s = settings.messages.timeout_s(FORGET_AFTER_S, PCM)
        self._follower = Follower(settings)
        self._leader: Leader | None = None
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
            platoon.obey_pams(None if front is None else front.leader_id)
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

    def _is_cut_off(self, front: Front | None, line_m: float | None) -> bool:
        if front is None or line_m is None:
            return False
        front_to_line_m = line_m - front.gap_m - (front.length_m or self._settings.car.length_m)
        return not self._signals.stops_on_amber(front_to_line_m, front.speed_mps)

    def _follow(self, ego: Ego, front: Front | None) -> Decision:
        decision = self._follower.drive(ego, front, self._receiver.pcm(self._platoon.leader_id))
        return self._with_front(decision, front)

    def _lead(self, ego: Ego) -> Decision:
        if self._leader is None:
            # Imported here, so that a car that never leads never loads CasADi.
            from agents.strategies.paper.leader import Leader

            self._leader = Leader(self._settings, self._route, self._receiver, self._platoon)
        heard = by_radio(self._finder, ego, self._settings.cacc.dead_reckoning_s)
        front = with_radar(None if heard is None or heard.age_s > self._forget_after_s else heard, ego)
        decision = self._leader.drive(ego, front, self._last_accel_mps2)
        return self._with_front(decision, front)

    def _with_front(self, decision: Decision, front: Front | None) -> Decision:
        if front is None:
            return decision
        return decision._replace(
            gap_m=front.gap_m, belief=Belief(front.gap_m, front.speed_mps, self._finder.pcm)
        )

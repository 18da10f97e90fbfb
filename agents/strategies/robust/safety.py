"""The safety layer: whatever a controller asks, the car stays able to stop for the car ahead and for red."""

import math

from agents.car import Car
from agents.lane_changing import CLOSE_GAP_S
from agents.strategies.robust.front import FrontEstimate, FrontTracker
from agents.strategies.robust.motion import Motion
from agents.strategies.robust.stop_lines import SignalTiming, StopLineGuard
from agents.types import SAFETY_MODE, Belief, Counting, Decision, Ego, Strategy
from platoonbase.compiled import Copyable
from v2x.messages import Pcm


class SafetyLayer(Copyable):
    """Watches all that a car must be able to stop for, and has the last word on its command.

    At every tick, call `see_front`, `see_signals`, and then `made_safe_mps2`.
    """

    def __init__(self, car: Car, motion: Motion) -> None:
        car.radio.wants_screen = True
        self._max_brake_mps2 = car.settings.car.max_brake_mps2
        self._unheard_brake_mps2 = car.settings.robust.unheard_brake_mps2
        self._clock_s = car.tolerances.own_time_s
        self._stopping = motion.stopping
        self.tracker = FrontTracker(car, motion.stopping)
        self.timing = SignalTiming(car)
        self.guard = StopLineGuard(car, motion)
        self._front: FrontEstimate | None = None
        self._stop_by_m = -math.inf
        """Where the room behind the car ahead ended at the last tick."""

    def see_front(self, ego: Ego) -> FrontEstimate | None:
        self._front = self.tracker.update(ego)
        return self._front

    def see_signals(self, ego: Ego, leads: bool) -> bool:
        """Judge the lines in sight. Return whether their timing was read anew."""
        is_fresh = self.timing.update(ego, leads)
        if ego.signals or self.guard.lines:
            # The signal's clock may be ahead of this car's, so a red may come that much sooner than it says.
            latest = ego._replace(t_s=ego.t_s + self._clock_s) if self._clock_s else ego
            behind_car_m = self.tracker.free_m if self._front is None else self._front.room_m
            self.guard.update(latest, self.timing, behind_car_m)
        return is_fresh

    def made_safe_mps2(self, ego: Ego, wanted_mps2: float) -> float:
        """Return the command nearest to the wanted one that is safe."""
        behind_car_m = self.tracker.hidden_m if self._front is None else self._front.room_m
        if self.guard.must_clear:
            wanted_mps2 = max(wanted_mps2, 0.0)
            # Room that was safe stays so. Braking for one damaged PCM would now take the car over the red.
            if self._stop_by_m < math.inf and not self.tracker.finder.is_new_echo:
                behind_car_m = max(behind_car_m, self._stop_by_m - ego.s_m)
        self._stop_by_m = ego.s_m + behind_car_m
        most_mps2 = self._stopping.most_mps2(ego, min(self.guard.room_m, behind_car_m))
        listening_mps2 = self.tracker.finder.most_mps2(ego)
        if wanted_mps2 <= most_mps2 and wanted_mps2 <= listening_mps2:
            return wanted_mps2
        return min(wanted_mps2, max(min(most_mps2, listening_mps2), -self._max_brake_mps2))

    def may_enter(self, ego: Ego, lane: int, known: Pcm | None = None) -> bool:
        """Tell whether the car could stop for the one ahead in another lane. `known` is that car's PCM."""
        side = ego.lanes.beside(lane)
        if side is None or side.ahead is None:
            return side is not None
        brake_mps2 = self._unheard_brake_mps2 if known is None else known.max_brake_mps2
        room_m = self._stopping.room_behind_m(
            side.ahead.gap_m, ego.speed_mps - side.ahead.closing_mps, brake_mps2
        )
        return side.ahead.gap_m > 0 and self._stopping.stopping_m(ego, self._stopping.brake_mps2) <= room_m


class GuardedStrategy(Copyable):
    """A user's strategy inside the safety layer."""

    def __init__(self, strategy: Strategy, car: Car) -> None:
        self._strategy, self._car, self._lanes = strategy, car.settings.car, car.lanes
        self._safety = SafetyLayer(car, Motion(car.settings))
        self._safety_ticks = 0

    def drive(self, ego: Ego) -> Decision:
        safety = self._safety
        front = safety.see_front(ego)
        safety.see_signals(ego, leads=False)
        decision = self._with_safe_change(ego, self._strategy.drive(ego))
        wanted_mps2 = min(decision.accel_mps2, self._car.max_accel_mps2)
        safe_mps2 = safety.made_safe_mps2(ego, wanted_mps2)
        if front is not None and decision.belief is None and decision.gap_m is None:
            decision = decision._replace(belief=Belief(front.gap_m, front.speed_mps, safety.tracker.pcm))
        is_overruled = safe_mps2 != wanted_mps2
        self._safety_ticks += (is_overruled or decision.mode == SAFETY_MODE) and ego.speed_mps > 0
        return decision.overruled(SAFETY_MODE, safe_mps2) if is_overruled else decision

    def _with_safe_change(self, ego: Ego, decision: Decision) -> Decision:
        """Hold back a change of lane that leaves this car, or the one behind, no room to stop."""
        own, wanted = ego.lanes.lane, self._lanes.aimed_at(ego, decision)
        if wanted is None:
            return decision
        lane = own + (1 if wanted > own else -1)
        is_safe = self._lanes.has_gap(ego, lane, CLOSE_GAP_S) and self._safety.may_enter(ego, lane)
        return decision if is_safe else decision._replace(may_change=False)

    def counters(self) -> dict[str, int]:
        own = self._strategy.counters() if isinstance(self._strategy, Counting) else {}
        return own | {"safety_layer_ticks": self._safety_ticks}

"""The safety layer of `robust`, around a strategy that asks for it."""

from agents.driver import Belief, Counting, Decision, Ego, Strategy
from agents.interface import SAFETY_MODE
from agents.onboard import Car
from agents.robust.lookout import Lookout
from agents.robust.motion import Motion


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
        if not is_overruled:
            return decision
        asks_mps2 = {SAFETY_MODE: safe_mps2, **decision.all_asks_mps2()} | {SAFETY_MODE: safe_mps2}
        return decision._replace(accel_mps2=safe_mps2, mode=SAFETY_MODE, asks_mps2=asks_mps2)

    def counters(self) -> dict[str, int]:
        own = self._strategy.counters() if isinstance(self._strategy, Counting) else {}
        return own | {"safety_layer_ticks": self._safety_ticks}

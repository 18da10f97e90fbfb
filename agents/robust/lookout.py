"""All that a car must be able to stop for, and the safety layer's last word on a command."""

import math

from agents.driver import Ego
from agents.onboard import Car
from agents.robust.front import Front, FrontTracker
from agents.robust.motion import Motion
from agents.robust.safety import SafetyLayer
from agents.robust.stop_line import StopLineGuard
from agents.robust.timing import SignalTiming


class Lookout:
    """At every tick: `see_front`, `see_signals`, and then `made_safe_mps2`."""

    def __init__(self, car: Car, motion: Motion) -> None:
        car.radio.wants_screen = True
        self._max_brake_mps2 = car.settings.car.max_brake_mps2
        self._clock_s = car.tolerances.own_time_s
        self.safety = SafetyLayer(car.settings.car, car.settings.step_s)
        self.tracker = FrontTracker(car, self.safety)
        self.timing = SignalTiming(car)
        self.guard = StopLineGuard(car, motion, self.safety)
        self._front: Front | None = None
        self._stop_by_m = -math.inf
        """Where the room behind the car ahead ended at the last tick."""

    def see_front(self, ego: Ego) -> Front | None:
        self._front = self.tracker.update(ego)
        return self._front

    def see_signals(self, ego: Ego, leads: bool) -> None:
        self.timing.update(ego, leads)
        # The signal's clock may be ahead of this car's, so a red that it announces may come that much sooner.
        latest = ego._replace(t_s=ego.t_s + self._clock_s) if self._clock_s else ego
        self.guard.update(
            latest, self.timing, self.tracker.free_m if self._front is None else self._front.room_m
        )

    def made_safe_mps2(self, ego: Ego, wanted_mps2: float) -> float:
        behind_car_m = self.tracker.hidden_m if self._front is None else self._front.room_m
        if self.guard.must_clear:
            wanted_mps2 = max(wanted_mps2, 0.0)
            # Room that was safe stays so. Braking for one damaged PCM would now take the car over the red.
            if self._stop_by_m < math.inf and not self.tracker.finder.is_new_echo:
                behind_car_m = max(behind_car_m, self._stop_by_m - ego.s_m)
        self._stop_by_m = ego.s_m + behind_car_m
        room_m = min(self.guard.room_m, behind_car_m)
        most_mps2 = min(self.safety.most_mps2(ego, room_m), self.tracker.finder.most_mps2(ego))
        return min(wanted_mps2, max(most_mps2, -self._max_brake_mps2))

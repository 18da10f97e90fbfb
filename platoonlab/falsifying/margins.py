"""How near each car of a run comes to failing."""

import math

from orchestrator.planning.plan import RunPlan
from orchestrator.sensing.stop_lines import StopLines
from orchestrator.watcher import Snapshot, Watcher
from v2x.messages import Colour

GAP, TIME_TO_COLLISION, TIME_TO_RED = "gap_m", "ttc_s", "red_s"
AMPLE_S = 4.0
"""A longer time says nothing of how near a failure is."""


class Margins(Watcher):
    """The least gap is often that of a standing queue, so the time to collision is kept too.

    A car's time to red is how much later or sooner it would have had to reach a line to cross it on red.
    """

    def __init__(self, plan: RunPlan) -> None:
        self._lines = StopLines(plan)
        self._crossed_s: dict[tuple[int, int], float] = {}
        self.least: dict[str, tuple[float, float]] = {}
        """The value and its time, by `measure/vehicle`."""

    def after_tick(self, snapshot: Snapshot) -> None:
        t_s, cars = snapshot.t_s, snapshot.cars
        self._crossed_s |= dict.fromkeys(self._lines.crossings(cars), t_s)
        for (vehicle, signal), crossed_s in list(self._crossed_s.items()):
            if snapshot.colours[signal] is Colour.RED or t_s - crossed_s > AMPLE_S:
                self._note(TIME_TO_RED, vehicle, min(AMPLE_S, t_s - crossed_s), crossed_s)
                del self._crossed_s[vehicle, signal]
        for vehicle, (car, gap_m) in enumerate(zip(cars, snapshot.gaps_m, strict=True)):
            if math.isfinite(gap_m):
                closing_mps = snapshot.closing_mps(vehicle)
                self._note(GAP, vehicle, gap_m, t_s)
                self._note(TIME_TO_COLLISION, vehicle, _time_s(gap_m, closing_mps), t_s)
            line_m, signal = self._lines.next[vehicle]
            if math.isfinite(line_m):
                speed_mps = car.speed_mps if snapshot.colours[signal] is Colour.RED else 0.0
                self._note(TIME_TO_RED, vehicle, _time_s(line_m - car.s_m, speed_mps), t_s)

    def _note(self, measure: str, vehicle: int, value: float, t_s: float) -> None:
        name, value = f"{measure}/{vehicle}", round(max(0.0, value), 3)
        if name not in self.least or value < self.least[name][0]:
            self.least[name] = value, t_s


def _time_s(distance_m: float, speed_mps: float) -> float:
    return distance_m / speed_mps if speed_mps > 0 and distance_m < AMPLE_S * speed_mps else AMPLE_S

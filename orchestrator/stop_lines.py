"""Which stop line each car meets next, lap after lap."""

import math
from collections.abc import Iterator, Sequence

from orchestrator.plan import RunPlan
from orchestrator.worlds.interface import CarState


class StopLines:
    def __init__(self, plan: RunPlan) -> None:
        self._lap_m = plan.route.length_m if plan.route.closed else None
        self._lines = sorted((signal.at_m, index) for index, signal in enumerate(plan.scenario.signals))
        fleet = plan.scenario.fleet
        self._coming = [self._lines_from(fleet.start_m(vehicle)) for vehicle in range(fleet.size)]
        self.next = [next(lines) for lines in self._coming]
        """For each car, the line's unwrapped s and its signal. Infinity where none is left."""

    def crossings(self, cars: Sequence[CarState]) -> list[tuple[int, int]]:
        """The vehicles that have crossed a line since the last call, each with the signal."""
        crossed = []
        for vehicle, car in enumerate(cars):
            while car.s_m > self.next[vehicle][0]:
                crossed.append((vehicle, self.next[vehicle][1]))
                self.next[vehicle] = next(self._coming[vehicle])
        return crossed

    def _lines_from(self, start_m: float) -> Iterator[tuple[float, int]]:
        lap_start_m = -self._lap_m if self._lap_m else 0.0
        while self._lines:
            for at_m, signal in self._lines:
                if lap_start_m + at_m >= start_m:
                    yield lap_start_m + at_m, signal
            if self._lap_m is None:
                break
            lap_start_m += self._lap_m
        yield math.inf, -1

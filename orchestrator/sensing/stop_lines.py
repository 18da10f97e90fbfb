"""Which stop lines each car has before it, lap after lap."""

import math
from collections.abc import Iterator, Sequence

from orchestrator.planning.plan import RunPlan
from orchestrator.worlds.interface import CarState


class StopLines:
    """Lines are numbered in the order in which they are met, from a lap before the start."""

    def __init__(self, plan: RunPlan) -> None:
        self._lap_m = plan.route.length_m if plan.route.closed else None
        self._lines = sorted((signal.at_m, index) for index, signal in enumerate(plan.scenario.signals))
        starts_m = map(plan.scenario.start_m, range(plan.scenario.fleet.size))
        self._numbers = [self._first_from(start_m) for start_m in starts_m]
        self.next = [self._line(number) for number in self._numbers]
        """For each car, the line's unwrapped s and its signal. Infinity where none is left."""

    def crossings(self, cars: Sequence[CarState]) -> list[tuple[int, int]]:
        """The vehicles that have crossed a line since the last call, each with the signal."""
        crossed = []
        for vehicle, car in enumerate(cars):
            while car.s_m > self.next[vehicle][0]:
                crossed.append((vehicle, self.next[vehicle][1]))
                self._numbers[vehicle] += 1
                self.next[vehicle] = self._line(self._numbers[vehicle])
        return crossed

    def ahead(self, vehicle: int, up_to_m: float) -> Iterator[tuple[float, int]]:
        """The lines that the car has yet to cross up to that place, nearest first."""
        number, line = self._numbers[vehicle], self.next[vehicle]
        while line[0] <= up_to_m:
            yield line
            number += 1
            line = self._line(number)

    def _first_from(self, start_m: float) -> int:
        number = 0
        while self._line(number)[0] < start_m:
            number += 1
        return number

    def _line(self, number: int) -> tuple[float, int]:
        if not self._lines or (self._lap_m is None and number >= len(self._lines)):
            return math.inf, -1
        lap, place = divmod(number, len(self._lines))
        at_m, signal = self._lines[place]
        return at_m + (lap - 1) * (self._lap_m or 0.0), signal

"""Who is ahead of whom, and which stop line comes next."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from orchestrator.record.reading import RunRecord


class Road:
    def __init__(self, run: RunRecord) -> None:
        layout = run.layout()
        self._vehicles = len(run.summary["vehicles"])
        self._lap_m = layout["length_m"] if layout["closed"] else None
        self._lines_m = np.array([signal["at_m"] for signal in layout["signals"]], float)

    def ahead_of(self, vehicle: int) -> int | None:
        """Nobody overtakes, and on a ring the first car follows the last."""
        if vehicle > 0:
            return vehicle - 1
        return self._vehicles - 1 if self._lap_m and self._vehicles > 1 else None

    def next_signals(self, s_m: NDArray[Any]) -> NDArray[np.int64]:
        """For each place: the number of the signal, or -1 for none."""
        order = self._lines_m.argsort()
        passed = self._lines_m[order].searchsorted(s_m % self._lap_m if self._lap_m else s_m)
        beyond_last = order[0] if self._lap_m and len(order) else -1
        signals: NDArray[np.int64] = np.append(order, beyond_last)[passed]
        return signals

    def line_m(self, signal: int, beyond_m: float) -> float:
        """Where a car that has come so far next meets that signal."""
        at_m = float(self._lines_m[signal])
        return at_m + math.ceil((beyond_m - at_m) / self._lap_m) * self._lap_m if self._lap_m else at_m

    def unit_of(self, signal: int) -> int:
        """The place of its roadside unit among the stations."""
        return self._vehicles + signal

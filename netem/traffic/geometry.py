"""Who is near whom, found without looking at every pair."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from netem.traffic.arrays import Floats, Ints

_FEW_PAIRS = 400
"""Up to here, trying every pair is quicker than building an index."""
_SLACK_M = 1.0
"""Keeps rounding from hiding a pair that is exactly in reach."""


class Places(NamedTuple):
    """Where each station's antenna is."""

    x_m: Floats
    y_m: Floats
    s_m: Floats


class Ruler(NamedTuple):
    along_route: bool
    lap_m: float | None

    def route_distance_m(self, difference_m: Floats) -> Floats:
        if self.lap_m is None:
            return np.abs(difference_m)
        ahead_m = np.abs(difference_m) % self.lap_m
        return np.minimum(ahead_m, self.lap_m - ahead_m)

    def between(self, places: Places, source: Ints, target: Ints) -> Floats:
        x_m, y_m, s_m = places
        if self.along_route:
            return self.route_distance_m(s_m[source] - s_m[target])
        return np.sqrt((x_m[source] - x_m[target]) ** 2 + (y_m[source] - y_m[target]) ** 2)

    def within(
        self, places: Places, sources: Ints, targets: Ints, reach_m: float
    ) -> tuple[Ints, Ints, Floats]:
        """Each pair of two stations in reach: its row in `sources` (rising), its target, its distance."""
        row, column = self._candidates(places, sources, targets, reach_m + _SLACK_M)
        source, target = sources[row], targets[column]
        distance_m = self.between(places, source, target)
        near = ((distance_m <= reach_m) & (source != target)).nonzero()[0]
        return row[near], target[near], distance_m[near]

    def _candidates(self, places: Places, sources: Ints, targets: Ints, reach_m: float) -> tuple[Ints, Ints]:
        pairs = len(sources) * len(targets)
        whole_lap = self.along_route and self.lap_m is not None and 2 * (reach_m + _SLACK_M) >= self.lap_m
        if pairs <= _FEW_PAIRS or whole_lap:
            return _all_pairs(len(sources), len(targets))
        if not self.along_route:
            return _in_neighbouring_cells(places, sources, targets, reach_m)
        s_m = places.s_m if self.lap_m is None else places.s_m % self.lap_m
        laps_m = [0.0] if self.lap_m is None else [-self.lap_m, 0.0, self.lap_m]
        return _in_windows(s_m[targets], np.add.outer(s_m[sources], laps_m), reach_m)


@lru_cache(maxsize=16)
def _all_pairs(rows: int, columns: int) -> tuple[Ints, Ints]:
    return np.divmod(np.arange(rows * columns), columns)


def _in_neighbouring_cells(places: Places, sources: Ints, targets: Ints, cell_m: float) -> tuple[Ints, Ints]:
    # Cells are numbered column by column, so the nine around a source are three runs of numbers.
    column, row = np.floor(places.x_m / cell_m), np.floor(places.y_m / cell_m)
    height = row.max() - row.min() + 3
    cell = (column - column.min()) * height + row - row.min()
    return _in_windows(cell[targets], np.add.outer(cell[sources], [-height, 0, height]), 1)


def _in_windows(values: Floats, centres: Floats, half_width: float) -> tuple[Ints, Ints]:
    """For each row of `centres`, the indices of the values that lie close to one of them."""
    order = values.argsort(kind="stable")
    ranked = values[order]
    first = ranked.searchsorted(centres.ravel() - half_width, "left")
    counts = ranked.searchsorted(centres.ravel() + half_width, "right") - first
    row = (np.arange(centres.size) // centres.shape[1]).repeat(counts)
    return row, order[np.arange(len(row)) + (first - counts.cumsum() + counts).repeat(counts)]

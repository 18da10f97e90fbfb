"""Distances between antennas, the search for those in range, and the buildings that block the sight."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from netem.arrays import Floats, Ints
from netem.settings import Building

_FEW_PAIRS = 400
"""Up to here, trying every pair is quicker than building an index."""
_SLACK_M = 1.0
"""Keeps rounding from hiding a pair that is exactly in reach."""
_GRAZING_M = 1e-6


class Positions(NamedTuple):
    """Where each station's antenna is. All is NaN for a visitor's place that is empty."""

    x_m: Floats
    y_m: Floats
    s_m: Floats


class DistanceMeasure(NamedTuple):
    """Measures between antennas: along the route (the shorter way round), or in a straight line."""

    along_route: bool
    lap_m: float | None
    first_visitor: int | None = None
    """Stations from this one on need not be on the route, so their links are always straight."""

    def route_distance_m(self, difference_m: Floats) -> Floats:
        if self.lap_m is None:
            return np.abs(difference_m)
        ahead_m = np.abs(difference_m) % self.lap_m
        return np.minimum(ahead_m, self.lap_m - ahead_m)

    def between(self, places: Positions, source: Ints, target: Ints) -> Floats:
        x_m, y_m, s_m = places
        if self.along_route and self.first_visitor is None:
            return self.route_distance_m(s_m[source] - s_m[target])
        straight_m: Floats = np.sqrt((x_m[source] - x_m[target]) ** 2 + (y_m[source] - y_m[target]) ** 2)
        if self.along_route and self.first_visitor is not None:
            ours = (np.maximum(source, target) < self.first_visitor).nonzero()[0]
            straight_m[ours] = self.route_distance_m(s_m[source[ours]] - s_m[target[ours]])
        return straight_m

    def within(
        self, places: Positions, sources: Ints, targets: Ints, reach_m: float
    ) -> tuple[Ints, Ints, Floats]:
        """Find the pairs in reach. Return each one's row in `sources` (rising), target and distance."""
        if self.first_visitor is not None:
            targets = targets[~np.isnan(places.x_m[targets])]
        row, column = self._candidates(places, sources, targets, reach_m + _SLACK_M)
        source, target = sources[row], targets[column]
        distance_m = self.between(places, source, target)
        near = ((distance_m <= reach_m) & (source != target)).nonzero()[0]
        return row[near], target[near], distance_m[near]

    def _candidates(
        self, places: Positions, sources: Ints, targets: Ints, reach_m: float
    ) -> tuple[Ints, Ints]:
        """Return pairs that include all those in reach, without trying every pair."""
        pairs = len(sources) * len(targets)
        whole_lap = self.along_route and self.lap_m is not None and 2 * (reach_m + _SLACK_M) >= self.lap_m
        if pairs <= _FEW_PAIRS or whole_lap or (self.along_route and self.first_visitor is not None):
            return _all_pairs(len(sources), len(targets))
        if not self.along_route:
            return _in_neighbouring_cells(places, sources, targets, reach_m)
        s_m = places.s_m if self.lap_m is None else places.s_m % self.lap_m
        laps_m = [0.0] if self.lap_m is None else [-self.lap_m, 0.0, self.lap_m]
        return _in_windows(s_m[targets], np.add.outer(s_m[sources], laps_m), reach_m)


@lru_cache(maxsize=16)
def _all_pairs(rows: int, columns: int) -> tuple[Ints, Ints]:
    return np.divmod(np.arange(rows * columns), columns)


def _in_neighbouring_cells(
    places: Positions, sources: Ints, targets: Ints, cell_m: float
) -> tuple[Ints, Ints]:
    # Cells are numbered column by column, so the nine around a source are three runs of numbers.
    column, row = np.floor(places.x_m / cell_m), np.floor(places.y_m / cell_m)
    lowest = np.fmin.reduce(row)  # which passes over NaN
    height = np.fmax.reduce(row) - lowest + 3
    cell = (column - np.fmin.reduce(column)) * height + row - lowest
    return _in_windows(cell[targets], np.add.outer(cell[sources], [-height, 0, height]), 1)


def _in_windows(values: Floats, centres: Floats, half_width: float) -> tuple[Ints, Ints]:
    """For each row of `centres`, return the indices of the values that lie close to one of them."""
    order = values.argsort(kind="stable")
    ranked = values[order]
    first = ranked.searchsorted(centres.ravel() - half_width, "left")
    counts = ranked.searchsorted(centres.ravel() + half_width, "right") - first
    row = (np.arange(centres.size) // centres.shape[1]).repeat(counts)
    return row, order[np.arange(len(row)) + (first - counts.cumsum() + counts).repeat(counts)]


class Buildings:
    """The outlines that stand between antennas. The line of sight is always straight."""

    def __init__(self, buildings: Sequence[Building]) -> None:
        self._outlines = []
        for building in buildings:
            closed = np.array([*building.outline_m, building.outline_m[0]])
            self._outlines.append(closed if building.signed_area_m2 > 0 else closed[::-1])
        self._boxes = [(*outline.min(axis=0), *outline.max(axis=0)) for outline in self._outlines]

    def __len__(self) -> int:
        return len(self._outlines)

    def crossings(self, places: Positions, senders: Ints, receivers: Ints) -> tuple[Ints, Floats]:
        """For each line of sight, return the number of walls that it crosses and its length indoors."""
        x0, y0, x1, y1 = (
            places.x_m[senders],
            places.y_m[senders],
            places.x_m[receivers],
            places.y_m[receivers],
        )
        west, east, south, north = (
            np.minimum(x0, x1),
            np.maximum(x0, x1),
            np.minimum(y0, y1),
            np.maximum(y0, y1),
        )
        walls, indoors_m = np.zeros(len(senders), np.int64), np.zeros(len(senders))
        for outline, (left, bottom, right, top) in zip(self._outlines, self._boxes, strict=True):
            near = ((west < right) & (east > left) & (south < top) & (north > bottom)).nonzero()[0]
            if len(near):
                crossed, length_m = _cross(outline, x0[near], y0[near], x1[near], y1[near])
                through = length_m > _GRAZING_M
                walls[near] += crossed * through
                indoors_m[near] += length_m * through
        return walls, indoors_m


def _cross(outline: Floats, x0: Floats, y0: Floats, x1: Floats, y1: Floats) -> tuple[Ints, Floats]:
    """Count the walls and the metres indoors for one closed, anticlockwise outline.

    In the arrays, a row is a corner or a wall, and a column is a line of sight.
    """
    length_m = np.hypot(x1 - x0, y1 - y0)
    east, north = (x1 - x0) / np.maximum(length_m, _GRAZING_M), (y1 - y0) / np.maximum(length_m, _GRAZING_M)
    x, y = outline[:, :1] - x0, outline[:, 1:] - y0
    along_m, aside_m = x * east + y * north, y * east - x * north
    # +1 where the endless line leaves the building through a wall, -1 where it enters.
    leaves = np.diff((aside_m > 0).astype(np.int64), axis=0)
    share = aside_m[:-1] / np.where(leaves != 0, aside_m[:-1] - aside_m[1:], 1)
    at_m = along_m[:-1] + share * np.diff(along_m, axis=0)
    walls = ((leaves != 0) & (at_m > 0) & (at_m < length_m)).sum(axis=0)
    return walls, (leaves * np.clip(at_m, 0, length_m)).sum(axis=0)

"""What stands between two antennas, always taken in a straight line."""

from collections.abc import Sequence

import numpy as np

from netem.settings.channel import Building
from netem.traffic.arrays import Floats, Ints
from netem.traffic.geometry import Places

_GRAZING_M = 1e-6


class Buildings:
    def __init__(self, buildings: Sequence[Building]) -> None:
        self._outlines = []
        for building in buildings:
            closed = np.array([*building.outline_m, building.outline_m[0]])
            self._outlines.append(closed if building.signed_area_m2 > 0 else closed[::-1])
        self._boxes = [(*outline.min(axis=0), *outline.max(axis=0)) for outline in self._outlines]

    def __len__(self) -> int:
        return len(self._outlines)

    def crossings(self, places: Places, senders: Ints, receivers: Ints) -> tuple[Ints, Floats]:
        """For each line of sight, the walls that it crosses and its length indoors."""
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
    """`outline` is closed and runs anticlockwise. In the arrays below, a row is a corner or a wall."""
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

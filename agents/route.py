"""The route's line, by distance along it."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from agents.lane_map import LaneMap
from agents.route_shape import RouteShape

_SAMPLE_SPACING_M = 1.0
_PROJECTION_ROUNDS = 8
_LEAST_DRAWN_SHARE = 0.01


class Pose(NamedTuple):
    x_m: float
    y_m: float
    heading_rad: float


class Projection(NamedTuple):
    """The point of the centre line that is nearest to another point."""

    s_m: float
    offset_m: float
    """The distance from the centre line, positive to the left."""
    heading_rad: float


def wrap_angle(angle_rad: float) -> float:
    return (angle_rad + math.pi) % math.tau - math.pi


class Route:
    """A centre line that can be asked about any s.

    A closed route repeats, and an open one runs on straight.
    """

    def __init__(self, shape: RouteShape) -> None:
        self.shape = shape
        self.closed, self._origin_m = shape.closed, shape.origin_m
        self.lanes = LaneMap(shape.sections)
        points = np.array(shape.points_m, dtype=float)
        if shape.closed:
            points = np.vstack([points, points[0]])
        along_m = np.concatenate([[0.0], np.cumsum(np.hypot(*np.diff(points, axis=0).T))])
        if shape.stated_m is not None:
            along_m = np.linspace(0.0, shape.stated_m, len(points))
        total_m = round(float(along_m[-1]), 6)
        self.length_m = total_m if shape.closed else total_m - shape.origin_m
        """The length of one lap, or from s = 0 to the end."""
        self._segments = max(2, round(total_m / _SAMPLE_SPACING_M))
        self._spacing_m = total_m / self._segments
        samples_m = np.linspace(0.0, along_m[-1], self._segments + 1)
        self._x_m: list[float] = np.interp(samples_m, along_m, points[:, 0]).tolist()
        self._y_m: list[float] = np.interp(samples_m, along_m, points[:, 1]).tolist()
        self._heading_rad = self._sample_headings()

    def __deepcopy__(self, memo: dict[int, object]) -> "Route":
        return self  # it never changes

    def wrap(self, s_m: float) -> float:
        """Return the offset within the lap."""
        return s_m % self.length_m if self.closed else s_m

    def ahead_m(self, from_m: float, to_m: float) -> float:
        """Return the distance to drive. It is negative only on an open route, for a place already passed."""
        return (to_m - from_m) % self.length_m if self.closed else to_m - from_m

    def unwrapped_m(self, offset_m: float, least_m: float) -> float:
        """Turn an offset within the lap into an odometer reading, which is known to be at least `least_m`."""
        return least_m + self.ahead_m(least_m, offset_m)

    def separation_m(self, from_m: float, to_m: float) -> float:
        """Return the distance by the shorter way round, negative if the place lies behind."""
        half_m = self.length_m / 2
        ahead_m = to_m - from_m + half_m
        return (ahead_m % self.length_m if self.closed else ahead_m) - half_m

    @cached_property
    def most_curvature_per_m(self) -> float:
        """The curvature of the tightest bend, to either side."""
        return float(np.abs(np.diff(self._heading_rad)).max()) / self._spacing_m

    def pose_at(self, s_m: float) -> Pose:
        return Pose(*self._pose_at(s_m))

    def curvature_at(self, s_m: float) -> float:
        """Return the curvature in 1/m, positive in a left bend."""
        index, share = self._locate(s_m)
        if not 0 <= share <= 1:
            return 0.0
        return (self._heading_rad[index + 1] - self._heading_rad[index]) / self._spacing_m

    def line_at(self, s_m: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return a row of x, y, heading and curvature for each of many places."""
        along_m = s_m + self.shape.origin_m
        position = (along_m % self.length_m if self.closed else along_m) / self._spacing_m
        starts, slopes = self._rows
        index = np.minimum(np.maximum(position + 1, 0), self._segments + 1).astype(int)
        rows: NDArray[np.float64] = starts[index] + (position + 1 - index)[:, None] * slopes[index]
        return rows

    def mean_curvature(self, s_m: float, span_m: float) -> float:
        """Return the curvature over a stretch centred on s, which evens out the corners between waypoints."""
        turn_rad = self._heading_at(s_m + span_m / 2) - self._heading_at(s_m - span_m / 2)
        return wrap_angle(turn_rad) / span_m

    def passes_m(self, x_m: float, y_m: float, within_m: float) -> list[float]:
        """Return an s for each time that the line comes this near a point."""
        is_near = np.hypot(np.array(self._x_m) - x_m, np.array(self._y_m) - y_m) <= within_m
        edges: list[int] = np.flatnonzero(np.diff(is_near, prepend=False, append=False)).tolist()
        middles = ((first + after - 1) / 2 for first, after in zip(edges[::2], edges[1::2], strict=True))
        return [middle * self._spacing_m - self.shape.origin_m for middle in middles]

    def project(self, x_m: float, y_m: float, near_m: float) -> Projection:
        """Find the nearest point of the line, searching from `near_m`. Its s is not wrapped."""
        s_m = near_m
        for _ in range(_PROJECTION_ROUNDS):
            foot_x_m, foot_y_m, heading_rad = self._pose_at(s_m)
            cos, sin = math.cos(heading_rad), math.sin(heading_rad)
            along_m = (x_m - foot_x_m) * cos + (y_m - foot_y_m) * sin
            s_m += along_m if self.shape.stated_m is None else along_m / self._drawn_share(s_m)
            if abs(along_m) < 0.02:
                break
        return Projection(s_m, (y_m - foot_y_m) * cos - (x_m - foot_x_m) * sin, heading_rad)

    @cached_property
    def _rows(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Each segment's first row and its change along the segment, with a straight one beyond each end."""
        poses = np.column_stack([self._x_m, self._y_m, self._heading_rad])
        steps = np.diff(poses, axis=0)
        before, after = steps[0] * (1, 1, 0), steps[-1] * (1, 1, 0)
        steps = np.vstack([before, steps, after])
        starts = np.column_stack([np.vstack([poses[0] - before, poses]), steps[:, 2] / self._spacing_m])
        return starts, np.column_stack([steps, np.zeros(len(steps))])

    def _drawn_share(self, s_m: float) -> float:
        """Return the drawn length of one metre of the route."""
        index, _ = self._locate(s_m)
        drawn_m = math.hypot(self._x_m[index + 1] - self._x_m[index], self._y_m[index + 1] - self._y_m[index])
        return max(drawn_m / self._spacing_m, _LEAST_DRAWN_SHARE)

    def _pose_at(self, s_m: float) -> tuple[float, float, float]:
        index, share = self._locate(s_m)
        x_m, y_m, heading_rad = self._x_m[index], self._y_m[index], self._heading_rad[index]
        turned = share if 0.0 <= share <= 1.0 else float(share > 1.0)
        return (
            x_m + share * (self._x_m[index + 1] - x_m),
            y_m + share * (self._y_m[index + 1] - y_m),
            heading_rad + turned * (self._heading_rad[index + 1] - heading_rad),
        )

    def _heading_at(self, s_m: float) -> float:
        """Return the heading of `_pose_at` in half the time, since steering asks twice a tick."""
        along_m = s_m + self._origin_m
        position = (along_m % self.length_m if self.closed else along_m) / self._spacing_m
        if not 0 <= position < self._segments:
            return self._pose_at(s_m)[2]
        index, headings_rad = int(position), self._heading_rad
        return headings_rad[index] + (position - index) * (headings_rad[index + 1] - headings_rad[index])

    def _locate(self, s_m: float) -> tuple[int, float]:
        along_m = s_m + self._origin_m
        position = (along_m % self.length_m if self.closed else along_m) / self._spacing_m
        index = int(position)
        if not 0 <= index < self._segments:
            index = 0 if index < 0 else self._segments - 1
        return index, position - index

    def _sample_headings(self) -> list[float]:
        """Return the mean direction of the two segments that meet at each sample, without jumps of 2π."""
        x_m, y_m = self._x_m, self._y_m
        # math.atan2, because numpy's last bit depends on the processor.
        chords = [math.atan2(y_m[i + 1] - y_m[i], x_m[i + 1] - x_m[i]) for i in range(self._segments)]
        before, after = (chords[-1], chords[0]) if self.closed else (chords[0], chords[-1])
        unwrapped = np.unwrap([before, *chords, after])
        headings_rad: list[float] = ((unwrapped[:-1] + unwrapped[1:]) / 2).tolist()
        return headings_rad

"""A lane of a SUMO network as a route, measured in SUMO's own metres."""

from collections.abc import Sequence

import numpy as np

from agents.physics.route_shape import RouteShape
from orchestrator.routes.polyline import along_m
from orchestrator.sumo_client.records import Point, Stretch

_EVENED_OVER = 10
"""Samples to either side over which a lane's stated length is reconciled with its drawn one."""
_SAME_LIMIT_MPS = 0.05


def top_speed_mps(stretches: Sequence[Stretch]) -> float:
    return max(stretch.limit_mps for stretch in stretches if not stretch.lane.startswith(":"))


def lane_shape(stretches: Sequence[Stretch], origin_m: float, corner_m: Point) -> RouteShape:
    """s = 0 lies `origin_m` along it, and x and y count from `corner_m`."""
    points_m = np.array([point for stretch in stretches for point in stretch.shape]) - corner_m
    drawn_m = along_m(points_m, closed=False)
    firsts = np.cumsum([0, *(len(stretch.shape) for stretch in stretches[:-1])])
    length_m = stretches[-1].from_m + stretches[-1].length_m
    samples_m = np.linspace(0.0, length_m, max(2, round(length_m)) + 1)
    starts_m = [*(stretch.from_m for stretch in stretches), length_m]
    excess_m = np.interp(samples_m, starts_m, [*drawn_m[firsts], drawn_m[-1]]) - samples_m
    # A lane may be drawn with no length at all, where no position would tell how far a car has come.
    padded_m = np.pad(excess_m, _EVENED_OVER, mode="reflect", reflect_type="odd")
    sums_m, width = np.cumsum([0.0, *padded_m]), 2 * _EVENED_OVER + 1
    places_m = samples_m + (sums_m[width:] - sums_m[:-width]) / width
    x_m, y_m = (np.interp(places_m, drawn_m, axis).round(6).tolist() for axis in points_m.T)
    line_m = list(zip(x_m, y_m, strict=True))
    return RouteShape(line_m, False, origin_m, length_m, _lower_limits(stretches, origin_m))


def _lower_limits(stretches: Sequence[Stretch], origin_m: float) -> list[tuple[float, float | None]]:
    top_mps = top_speed_mps(stretches)
    limits: list[tuple[float, float | None]] = [(0.0, None)]
    for stretch in stretches:
        limit_mps = stretch.limit_mps if stretch.limit_mps < top_mps - _SAME_LIMIT_MPS else None
        if limit_mps != limits[-1][1]:
            limits.append((stretch.from_m - origin_m, limit_mps))
    return limits[1:]

"""The paper's ring: a rounded rectangle, driven anticlockwise from the middle of a long side."""

import math
from typing import NamedTuple

from agents.physics.route import Pose
from agents.physics.route_shape import RouteShape
from platoonbase.bounds import clamp

_PAPER_RADIUS_M, _PAPER_MPS = 40.0, 50 / 3.6
_LONG_SIDES_SHARE = 0.62
_MOST_CORNER_SHARE = 0.8


class Stretch(NamedTuple):
    length_m: float
    curvature: float


def _corner_radius_m(lap_m: float, top_mps: float) -> float:
    """The paper's, widened so that `top_mps` takes it as gently as 50 km/h does there, up to a circle."""
    circle_m = lap_m / math.tau
    least_m = min(_PAPER_RADIUS_M, _MOST_CORNER_SHARE * circle_m)
    return clamp(_PAPER_RADIUS_M * (top_mps / _PAPER_MPS) ** 2, least_m, circle_m)


def _stretches(lap_m: float, radius_m: float) -> list[Stretch]:
    straight_m = (lap_m - math.tau * radius_m) / 2
    half_long = Stretch(straight_m * _LONG_SIDES_SHARE / 2, 0.0)
    short = Stretch(straight_m * (1 - _LONG_SIDES_SHARE), 0.0)
    corner = Stretch(radius_m * math.pi / 2, 1 / radius_m)
    return [half_long, corner, short, corner, half_long] * 2


def ring_shape(lap_m: float, top_mps: float = 0.0) -> RouteShape:
    """A ring whose corners suit `top_mps`, as far as the lap has room for them."""
    stretches = _stretches(lap_m, _corner_radius_m(lap_m, top_mps))
    count = round(lap_m)
    points = [_pose_along(stretches, lap_m * index / count)[:2] for index in range(count)]
    # Chords are a few millimetres a lap shorter than arcs, and the lap must be as long as it was asked.
    scale = lap_m / math.fsum(map(math.dist, points, [*points[1:], points[0]]))
    return RouteShape([(x_m * scale, y_m * scale) for x_m, y_m in points], closed=True)


def _pose_along(stretches: list[Stretch], s_m: float) -> Pose:
    x_m = y_m = heading_rad = 0.0
    for length_m, curvature in stretches:
        driven_m = clamp(s_m, 0.0, length_m)
        turn_rad = driven_m * curvature
        chord_m = 2 * math.sin(turn_rad / 2) / curvature if curvature else driven_m
        x_m += chord_m * math.cos(heading_rad + turn_rad / 2)
        y_m += chord_m * math.sin(heading_rad + turn_rad / 2)
        heading_rad += turn_rad
        s_m -= length_m
    return Pose(x_m, y_m, heading_rad)

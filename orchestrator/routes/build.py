"""Builds the route that a scenario asks for: from a file, or the paper's ring."""

import math
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from agents.route import Pose, Route
from agents.route_shape import RouteShape
from orchestrator.routes.opendrive import read_lane
from orchestrator.routes.track import Turning, shape_of_recording, shape_of_track, turning_radius_m
from orchestrator.routes.waypoints import read_waypoints
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.sections import DEFAULT_RING_M
from platoonbase.bounds import clamp
from platoonbase.errors import InputError
from v2x.reference import Reference

_PAPER_RADIUS_M, _PAPER_MPS = 40.0, 50 / 3.6
_LONG_SIDES_SHARE = 0.62
_MOST_CORNER_SHARE = 0.8


class BuiltRoute(NamedTuple):
    route: Route
    reference: Reference
    """The route's place on the globe, from the scenario or from the route's file."""
    notes: tuple[str, ...]
    """Warnings of how the route differs from its file."""


def build_route(scenario: Scenario, traced_mps: float = 0.0) -> BuiltRoute:
    """Build the route, or raise InputError. `traced_mps` is the top speed of the script's speed traces."""
    settings, reference = scenario.route, scenario.reference
    notes: list[str] = []
    if path := settings.waypoints or settings.opendrive:
        shape, reference = _from_file(scenario, path, notes)
        notes = [f"{path.name}: {note}" for note in notes]
    else:
        top_mps = max(scenario.speed_limit_mps, traced_mps, *scenario.set_speeds_mps().values())
        has_grip_limit = any(kind.car.max_lateral_mps2 for kind in scenario.kinds_of_car().values())
        shape = ring_shape(settings.ring_m or DEFAULT_RING_M, top_mps if has_grip_limit else 0.0)
    if not 0 <= scenario.generated_lane < scenario.world.lanes:
        raise InputError(
            f"{scenario.name}: route.lane is {settings.lane}, and world.lanes is {scenario.world.lanes}. "
            "Count from 0, on the right."
        )
    shape = shape.with_lanes(scenario.world.lanes, scenario.generated_lane)
    route = Route(shape)
    if settings.start_m >= route.length_m:
        raise InputError(
            f"{scenario.name}: route.start_m is {settings.start_m:g}, beyond the route's "
            f"{route.length_m:.0f} m. Lower it."
        )
    if settings.start_m:
        route = Route(shape._replace(origin_m=settings.start_m))
    return BuiltRoute(route, reference.placed(reference.latitude_deg, reference.longitude_deg), tuple(notes))


def _from_file(scenario: Scenario, path: Path, notes: list[str]) -> tuple[RouteShape, Reference]:
    settings, turning = scenario.route, _widest_turning(scenario)
    if settings.opendrive:
        points_m, closed, reference = read_lane(path, settings, scenario.reference, notes)
        return shape_of_track(points_m, closed, turning, path, notes), reference
    handedness = settings.handedness or ("left" if scenario.world.town else "right")
    points_m, reference = read_waypoints(path, handedness == "left", scenario.reference, notes)
    return shape_of_recording(points_m, settings.closed, turning, path, notes), reference


def _widest_turning(scenario: Scenario) -> Turning:
    turnings = (
        Turning(turning_radius_m(kind.car), "the car" if vehicle is None else f"car {vehicle}")
        for vehicle, kind in scenario.kinds_of_car().items()
    )
    return max(turnings, key=lambda turning: turning.radius_m)


@lru_cache(maxsize=2)
def ring_shape(lap_m: float, top_mps: float = 0.0) -> RouteShape:
    """Return the paper's ring: a rounded rectangle, driven anticlockwise from the middle of a long side.

    Its corners suit `top_mps`, as far as the lap has room for them.
    """
    arcs = _arcs(lap_m, _corner_radius_m(lap_m, top_mps))
    count = round(lap_m)
    points = [_pose_along(arcs, lap_m * index / count)[:2] for index in range(count)]
    # Chords are a few millimetres a lap shorter than arcs, and the lap must be as long as it was asked.
    scale = lap_m / math.fsum(map(math.dist, points, [*points[1:], points[0]]))
    return RouteShape([(x_m * scale, y_m * scale) for x_m, y_m in points], closed=True)


def _corner_radius_m(lap_m: float, top_mps: float) -> float:
    """Return the paper's radius, widened until `top_mps` is as gentle as 50 km/h is there.

    The widest makes the ring a circle.
    """
    circle_m = lap_m / math.tau
    least_m = min(_PAPER_RADIUS_M, _MOST_CORNER_SHARE * circle_m)
    return clamp(_PAPER_RADIUS_M * (top_mps / _PAPER_MPS) ** 2, least_m, circle_m)


class _Arc(NamedTuple):
    length_m: float
    curvature: float


def _arcs(lap_m: float, radius_m: float) -> list[_Arc]:
    straight_m = (lap_m - math.tau * radius_m) / 2
    half_long = _Arc(straight_m * _LONG_SIDES_SHARE / 2, 0.0)
    short = _Arc(straight_m * (1 - _LONG_SIDES_SHARE), 0.0)
    corner = _Arc(radius_m * math.pi / 2, 1 / radius_m)
    return [half_long, corner, short, corner, half_long] * 2


def _pose_along(arcs: list[_Arc], s_m: float) -> Pose:
    x_m = y_m = heading_rad = 0.0
    for length_m, curvature in arcs:
        driven_m = clamp(s_m, 0.0, length_m)
        turn_rad = driven_m * curvature
        chord_m = 2 * math.sin(turn_rad / 2) / curvature if curvature else driven_m
        x_m += chord_m * math.cos(heading_rad + turn_rad / 2)
        y_m += chord_m * math.sin(heading_rad + turn_rad / 2)
        heading_rad += turn_rad
        s_m -= length_m
    return Pose(x_m, y_m, heading_rad)

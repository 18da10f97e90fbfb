"""The route that a scenario asks for."""

from pathlib import Path
from typing import NamedTuple

from agents.physics.route import Route
from agents.physics.route_shape import RouteShape
from orchestrator.routes.opendrive import read_lane
from orchestrator.routes.ring import ring_shape
from orchestrator.routes.track import Turning, shape_of_recording, shape_of_track, turning_radius_m
from orchestrator.routes.waypoints import read_waypoints
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.route import DEFAULT_RING_M
from platoonbase.errors import InputError
from v2x.reference import Reference


class BuiltRoute(NamedTuple):
    route: Route
    reference: Reference
    """The scenario's, or the one that the route's file gives."""
    notes: tuple[str, ...]
    """Where the route is not simply what its file says."""


def build_route(scenario: Scenario, traced_mps: float = 0.0) -> BuiltRoute:
    """`traced_mps` is the top speed of the script's speed traces."""
    settings, reference = scenario.route, scenario.reference
    notes: list[str] = []
    if path := settings.waypoints or settings.opendrive:
        shape, reference = _from_file(scenario, path, notes)
        notes = [f"{path.name}: {note}" for note in notes]
    else:
        top_mps = max(scenario.speed_limit_mps, traced_mps, *scenario.set_speeds_mps().values())
        has_grip_limit = any(kind.car.max_lateral_mps2 for kind in scenario.kinds_of_car().values())
        shape = ring_shape(settings.ring_m or DEFAULT_RING_M, top_mps if has_grip_limit else 0.0)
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

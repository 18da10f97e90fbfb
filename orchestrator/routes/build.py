"""The route that a scenario asks for."""

from agents.route import Route, RouteShape
from orchestrator.routes.opendrive import read_lane
from orchestrator.routes.ring import ring_shape
from orchestrator.routes.settings import DEFAULT_RING_M
from orchestrator.routes.track import shape_of_track
from orchestrator.routes.waypoints import read_waypoints
from orchestrator.scenario.model import Scenario
from v2x.errors import InputError


def build_route(scenario: Scenario) -> Route:
    route, start_m = Route(_shape(scenario)), scenario.route.start_m
    if start_m >= route.length_m:
        raise InputError(
            f"{scenario.name}: route.start_m is {start_m:g}, beyond the route's {route.length_m:.0f} m. "
            "Lower it."
        )
    return Route(route.shape._replace(origin_m=start_m)) if start_m else route


def _shape(scenario: Scenario) -> RouteShape:
    settings = scenario.route
    if path := settings.waypoints:
        handedness = settings.handedness or ("left" if scenario.world.town else "right")
        return shape_of_track(read_waypoints(path, handedness == "left"), settings.closed, scenario.car, path)
    if path := settings.opendrive:
        return shape_of_track(*read_lane(path, settings), scenario.car, path)
    return ring_shape(settings.ring_m or DEFAULT_RING_M)

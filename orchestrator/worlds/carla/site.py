"""Which map a scenario runs on, and how high its road lies."""

import math
from typing import Any, NamedTuple

from agents.physics.route import Pose
from orchestrator.carla_client.frames import from_carla, to_carla
from orchestrator.planning.plan import RunPlan
from orchestrator.routes.opendrive import opendrive_text
from orchestrator.worlds.carla.road import generate_opendrive
from platoonbase.errors import InputError

_CHECK_EVERY_M = 5.0
_OFF_ROAD_M = 3.0


class Site(NamedTuple):
    town: str | None = None
    opendrive: str | None = None
    is_generated: bool = False
    """Made from the route, which therefore lies on it."""


def choose_site(plan: RunPlan) -> Site:
    scenario, route = plan.scenario, plan.route
    if town := scenario.world.town:
        if not (scenario.route.waypoints or scenario.route.opendrive):
            raise InputError(
                f"{scenario.name}: world.town needs a route along its roads, and a ring is not one. "
                "Give route.waypoints or route.opendrive, or remove world.town."
            )
        return Site(town=town)
    if scenario.route.opendrive and (route.closed or scenario.route.start_m >= -_rear_m(plan)):
        return Site(opendrive=opendrive_text(scenario.route.opendrive))
    stop_lines_m = [signal.at_m for signal in scenario.signals]
    return Site(opendrive=generate_opendrive(route, stop_lines_m, _rear_m(plan)), is_generated=True)


def check_on_road(plan: RunPlan, road_map: Any) -> None:
    s_m, z_m = _rear_m(plan), 0.0
    while s_m < plan.route.length_m:
        pose = plan.route.pose_at(s_m)
        lane = road_map.get_waypoint(to_carla(pose, z_m).location)
        if lane is None or math.dist(from_carla(lane.transform)[:2], pose[:2]) > _OFF_ROAD_M:
            cure = "Check route.handedness, and that the route was made on this map."
            if s_m < 0 and not plan.route.closed:
                cure += f" The fleet lines up behind s = 0: route.start_m {-_rear_m(plan):.0f} makes room."
            raise InputError(
                f"{plan.scenario.name}: the route is off the roads of {road_map.name} at s = {s_m:.0f} m. "
                f"{cure}"
            )
        s_m, z_m = s_m + _CHECK_EVERY_M, lane.transform.location.z


def height_m(road_map: Any, pose: Pose) -> float:
    z_m: float = road_map.get_waypoint(to_carla(pose, 0.0).location).transform.location.z
    return z_m


def _rear_m(plan: RunPlan) -> float:
    scenario = plan.scenario
    return math.floor(scenario.start_m(scenario.fleet.size - 1) - scenario.car.length_m)

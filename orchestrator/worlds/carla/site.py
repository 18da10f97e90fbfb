"""Which map a scenario runs on, and how high its road lies."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from agents.physics.route import Pose
from orchestrator.carla_client.frames import from_carla, to_carla
from orchestrator.planning.plan import RunPlan
from orchestrator.routes.opendrive import opendrive_text
from orchestrator.worlds.carla.road import generate_opendrive
from platoonbase.errors import InputError

_STEP_M = 2.0
_OFF_ROAD_M = 3.0
_LOWEST_M, _HIGHEST_M = -1000.0, 9000.0
_KERB_M = 0.5
_LEDGE_M = 2.0
"""A greater change of height in one step leads to another road, over or under the route's."""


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


class Profile(NamedTuple):
    """How high the road lies along the route. The default is level, at zero."""

    places_m: Sequence[float] = (0.0,)
    heights_m: Sequence[float] = (0.0,)

    def height_m(self, s_m: float) -> float:
        return float(np.interp(s_m, self.places_m, self.heights_m))

    def pitch_rad(self, s_m: float) -> float:
        return math.atan2(self.height_m(s_m + _STEP_M) - self.height_m(s_m - _STEP_M), 2 * _STEP_M)


def road_profile(plan: RunPlan, road_map: Any) -> Profile:
    """Follow the route on the map, and refuse it if it leaves the roads.

    A route has no heights, and CARLA finds the nearest lane in three dimensions. So each level of road
    at the route's start is tried, and each later point is looked for at the height of the one before.
    """
    places_m = np.arange(_rear_m(plan), plan.route.length_m, _STEP_M).tolist()
    poses = [plan.route.pose_at(s_m) for s_m in places_m]
    tried = [list(_follow(road_map, poses, z_m)) for z_m in _levels_m(road_map, poses[0])]
    best = min(tried, key=lambda lanes: (-len(lanes), round(sum(lane.off_m for lane in lanes))), default=[])
    if len(best) < len(poses):
        s_m, cure = places_m[len(best)], "Check route.handedness, and that the route was made on this map."
        if s_m < 0 and not plan.route.closed:
            cure += f" The fleet lines up behind s = 0: route.start_m {-_rear_m(plan):.0f} makes room."
        raise InputError(
            f"{plan.scenario.name}: the route is off the roads of {road_map.name} at s = {s_m:.0f} m. {cure}"
        )
    return Profile(places_m, [lane.z_m for lane in best])


class _Lane(NamedTuple):
    z_m: float
    off_m: float
    """From the route, seen from above."""


def _nearest_lane(road_map: Any, pose: Pose, z_m: float) -> _Lane:
    if (waypoint := road_map.get_waypoint(to_carla(pose, z_m).location)) is None:
        return _Lane(z_m, math.inf)
    return _Lane(waypoint.transform.location.z, math.dist(from_carla(waypoint.transform)[:2], pose[:2]))


def _levels_m(road_map: Any, pose: Pose) -> list[float]:
    """Return the heights of the roads at a place, from the lowest."""
    levels_m: list[float] = []
    z_m = _LOWEST_M
    while z_m < _HIGHEST_M:
        lane = _nearest_lane(road_map, pose, z_m)
        if lane.off_m <= _OFF_ROAD_M and all(abs(lane.z_m - level_m) > _KERB_M for level_m in levels_m):
            levels_m.append(lane.z_m)
        # No road is nearer than the nearest, so this step cannot pass one.
        z_m += max(_KERB_M, math.hypot(lane.off_m, lane.z_m - z_m) / 2)
    return levels_m


def _follow(road_map: Any, poses: Sequence[Pose], z_m: float) -> Iterator[_Lane]:
    """Yield the lane under each pose, until there is none that a car could reach from the last."""
    for pose in poses:
        lane = _nearest_lane(road_map, pose, z_m)
        if lane.off_m > _OFF_ROAD_M or abs(lane.z_m - z_m) > _LEDGE_M:
            return
        z_m = lane.z_m
        yield lane


def _rear_m(plan: RunPlan) -> float:
    scenario = plan.scenario
    return math.floor(scenario.start_m(scenario.fleet.size - 1) - scenario.car.length_m)

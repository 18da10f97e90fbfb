"""The map that a run uses, and the height of its road.

Without a town or an OpenDRIVE file, a map is generated: one flat lane between two shoulders.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from agents.route import Pose, Route, wrap_angle
from orchestrator.carla_frame import from_carla, to_carla
from orchestrator.routes.opendrive import opendrive_text
from orchestrator.scenario.model import Scenario
from platoonbase.errors import InputError

TRAFFIC_LIGHT = 1000001
"""OpenDRIVE's type of signal."""

_LANE_WIDTH_M = 3.5
_SHOULDER_WIDTH_M = 2.0
_POLE_OFFSET_M = -(_LANE_WIDTH_M / 2 + _SHOULDER_WIDTH_M + 0.5)
_ARC_M = 3.0
_ROAD_M = 200.0
_LEAST_ROADS = 4  # CARLA loses the links of a ring of fewer than three
_RUN_OUT_M = 20.0
_FIRST_SIGNAL_ID = 1000
_NO_REAL_PLACE = "+proj=tmerc +lat_0=0 +lon_0=0 +k=1 +x_0=0 +y_0=0 +datum=WGS84 +units=m"

_STEP_M = 2.0
_OFF_ROAD_M = 3.0
_LOWEST_M, _HIGHEST_M = -1000.0, 9000.0
_KERB_M = 0.5
_LEDGE_M = 2.0
"""A greater change of height in one step leads to another road, over or under the route's."""


class MapChoice(NamedTuple):
    """The map to load: one of the server's towns, or OpenDRIVE text."""

    town: str | None = None
    opendrive: str | None = None
    is_generated: bool = False
    """Whether the map is made from the route, so that the route surely lies on it."""


def choose_map(scenario: Scenario, route: Route) -> MapChoice:
    if town := scenario.world.town:
        if not (scenario.route.waypoints or scenario.route.opendrive):
            raise InputError(
                f"{scenario.name}: world.town needs a route along its roads, and a ring is not one. "
                "Give route.waypoints or route.opendrive, or remove world.town."
            )
        return MapChoice(town=town)
    if scenario.route.opendrive and (route.closed or scenario.route.start_m >= -_rear_m(scenario)):
        return MapChoice(opendrive=opendrive_text(scenario.route.opendrive))
    stop_lines_m = [signal.at_m for signal in scenario.signals]
    return MapChoice(opendrive=generate_opendrive(route, stop_lines_m, _rear_m(scenario)), is_generated=True)


def _rear_m(scenario: Scenario) -> float:
    """Return where the last car's rear bumper is lined up, rounded down."""
    return math.floor(scenario.start_m(scenario.fleet.size - 1) - scenario.car.length_m)


class HeightProfile(NamedTuple):
    """How high the road lies along the route. The default is level, at zero."""

    places_m: Sequence[float] = (0.0,)
    heights_m: Sequence[float] = (0.0,)

    def height_m(self, s_m: float) -> float:
        return float(np.interp(s_m, self.places_m, self.heights_m))

    def pitch_rad(self, s_m: float) -> float:
        return math.atan2(self.height_m(s_m + _STEP_M) - self.height_m(s_m - _STEP_M), 2 * _STEP_M)


def road_profile(scenario: Scenario, route: Route, road_map: Any) -> HeightProfile:
    """Follow the route on the map, and refuse it if it leaves the roads.

    A route has no heights, and CARLA finds the nearest lane in three dimensions. So each level of road
    at the route's start is tried, and each later point is looked for at the height of the one before.
    """
    places_m = np.arange(_rear_m(scenario), route.length_m, _STEP_M).tolist()
    poses = [route.pose_at(s_m) for s_m in places_m]
    tried = [list(_follow(road_map, poses, z_m)) for z_m in _levels_m(road_map, poses[0])]
    best = min(tried, key=lambda lanes: (-len(lanes), round(sum(lane.off_m for lane in lanes))), default=[])
    if len(best) < len(poses):
        s_m, cure = places_m[len(best)], "Check route.handedness, and that the route was made on this map."
        if s_m < 0 and not route.closed:
            cure += f" The fleet lines up behind s = 0: route.start_m {-_rear_m(scenario):.0f} makes room."
        raise InputError(
            f"{scenario.name}: the route is off the roads of {road_map.name} at s = {s_m:.0f} m. {cure}"
        )
    return HeightProfile(places_m, [lane.z_m for lane in best])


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


def generate_opendrive(route: Route, stop_lines_m: Sequence[float], rear_m: float) -> str:
    """Return a route and its signals as a map. An open route gets road back to `rear_m`."""
    from_m, to_m = (
        (0.0, route.length_m) if route.closed else (rear_m - _RUN_OUT_M, route.length_m + _RUN_OUT_M)
    )
    count = max(_LEAST_ROADS, math.ceil((to_m - from_m) / _ROAD_M))
    ends_m = [from_m + (to_m - from_m) * index / count for index in range(count + 1)]
    root = Element("OpenDRIVE")
    header = _add(root, "header", revMajor=1, revMinor=4, name="platoonlab", version=1)
    _add(header, "geoReference").text = _NO_REAL_PLACE
    for index, (start_m, end_m) in enumerate(itertools.pairwise(ends_m)):
        road = _add(root, "road", name=f"Road {index + 1}", id=index + 1, junction=-1)
        neighbours = [
            (kind, other % count + 1, contact)
            for kind, other, contact in (("predecessor", index - 1, "end"), ("successor", index + 1, "start"))
            if route.closed or 0 <= other < count
        ]
        link = _add(road, "link")
        for kind, other_id, contact in neighbours:
            _add(link, kind, elementType="road", elementId=other_id, contactPoint=contact)
        length_m = _add_plan_view(road, route, start_m, end_m)
        road.set("length", str(length_m))
        _add(_add(road, "elevationProfile"), "elevation", s=0, a=0, b=0, c=0, d=0)
        _add_lanes(road, [kind for kind, _, _ in neighbours])
        signals = _add(road, "signals")
        for signal, line_m in enumerate(stop_lines_m):
            if start_m <= line_m < end_m:
                _add_signal(signals, signal, (line_m - start_m) / (end_m - start_m) * length_m)
    return tostring(root, encoding="unicode", xml_declaration=True)


def _add(parent: Element, tag: str, **attributes: object) -> Element:
    return SubElement(parent, tag, {name: str(value) for name, value in attributes.items()})


def _add_plan_view(road: Element, route: Route, start_m: float, end_m: float) -> float:
    """Add arcs from point to point of the route, and return their length."""
    plan_view, count, s_m = _add(road, "planView"), math.ceil((end_m - start_m) / _ARC_M), 0.0
    poses = [route.pose_at(start_m + (end_m - start_m) * index / count) for index in range(count + 1)]
    for start, end in itertools.pairwise(poses):
        turn_rad, chord_m = wrap_angle(end.heading_rad - start.heading_rad), math.dist(start[:2], end[:2])
        is_straight = abs(turn_rad) < 1e-5
        length_m = chord_m if is_straight else chord_m * turn_rad / 2 / math.sin(turn_rad / 2)
        heading_rad = math.atan2(end.y_m - start.y_m, end.x_m - start.x_m) - turn_rad / 2
        geometry = _add(
            plan_view, "geometry", s=s_m, x=start.x_m, y=start.y_m, hdg=heading_rad, length=length_m
        )
        if is_straight:
            _add(geometry, "line")
        else:
            _add(geometry, "arc", curvature=turn_rad / length_m)
        s_m += length_m
    return s_m


def _add_lanes(road: Element, links: Sequence[str]) -> None:
    lanes = _add(road, "lanes")
    _add(lanes, "laneOffset", s=0, a=_LANE_WIDTH_M / 2, b=0, c=0, d=0)  # centres lane -1 on the route
    section = _add(lanes, "laneSection", s=0)
    left, centre, right = (_add(section, side) for side in ("left", "center", "right"))
    for side, id_, kind, width_m in (
        (left, 1, "shoulder", _SHOULDER_WIDTH_M),
        (centre, 0, "none", 0.0),
        (right, -1, "driving", _LANE_WIDTH_M),
        (right, -2, "shoulder", _SHOULDER_WIDTH_M),
    ):
        lane = _add(side, "lane", id=id_, type=kind, level="false")
        if width_m:
            link = _add(lane, "link")
            for neighbour in links:
                _add(link, neighbour, id=id_)
            _add(lane, "width", sOffset=0, a=width_m, b=0, c=0, d=0)
        mark = "none" if kind == "shoulder" else "solid"
        _add(lane, "roadMark", sOffset=0, type=mark, color="white", width=0.15, laneChange="none")


def _add_signal(signals: Element, signal: int, s_m: float) -> None:
    """Add a traffic light. Outside a junction it gets no group, so clients cannot read its id or state."""
    element = _add(
        signals,
        "signal",
        id=_FIRST_SIGNAL_ID + signal,
        name=f"Signal {signal}",
        s=s_m,
        t=_POLE_OFFSET_M,
        zOffset=0,
        dynamic="yes",
        orientation="+",
        country="OpenDRIVE",
        type=TRAFFIC_LIGHT,
        subtype=-1,
        value=-1,
    )
    _add(element, "validity", fromLane=-1, toLane=-1)

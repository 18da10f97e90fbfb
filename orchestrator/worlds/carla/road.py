"""A route and its signals as an OpenDRIVE map: one flat lane between two shoulders."""

import itertools
import math
from collections.abc import Sequence
from xml.etree.ElementTree import Element, SubElement, tostring

from agents.physics.route import Route, wrap_angle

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


def generate_opendrive(route: Route, stop_lines_m: Sequence[float], rear_m: float) -> str:
    """An open route gets road back to `rear_m`, where the fleet ends."""
    from_m, to_m = (
        (0.0, route.length_m) if route.closed else (rear_m - _RUN_OUT_M, route.length_m + _RUN_OUT_M)
    )
    count = max(_LEAST_ROADS, math.ceil((to_m - from_m) / _ROAD_M))
    ends_m = [from_m + (to_m - from_m) * index / count for index in range(count + 1)]
    root = Element("OpenDRIVE")
    header = _add(root, "header", revMajor=1, revMinor=4, name="platoonlab", version=1)
    _add(
        header, "geoReference"
    ).text = "+proj=tmerc +lat_0=0 +lon_0=0 +k=1 +x_0=0 +y_0=0 +datum=WGS84 +units=m"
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
    """Arcs from point to point of the route. Returns their length."""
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
    """Outside a junction a light gets no group, so clients read neither its id nor its state."""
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

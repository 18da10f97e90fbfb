"""IntersectionMap to and from a MAPEM. A run's maps never change, so both directions remember their work."""

from functools import lru_cache
from typing import Any

from v2x.messages import IntersectionMap, Lane, MessageType
from v2x.wire import uper
from v2x.wire.errors import FrameError
from v2x.wire.frame import pdu_header
from v2x.wire.plane import Plane
from v2x.wire.uper import Value

Point = tuple[float, float]

_OFFSET_LIMITS_CM = {
    "node-XY1": 512,
    "node-XY2": 1024,
    "node-XY3": 2048,
    "node-XY4": 4096,
    "node-XY5": 8192,
    "node-XY6": 32768,
}
_INGRESS_FOR_VEHICLES = {
    "directionalUse": (b"\x80", 2),
    "sharedWith": (b"\x00\x00", 10),
    "laneType": ("vehicle", ("root", (b"\x00", 8))),
}
_UNKNOWN_LANE_STRAIGHT_AHEAD = {"lane": 0, "maneuver": (b"\x80\x00", 12)}
_REMEMBERED_INTERSECTIONS = 256


def encode(message: IntersectionMap, plane: Plane) -> bytes:
    return _encode_timeless(message._replace(generated_s=0.0), plane)


def decode(pdu: bytes, generated_ms: int, plane: Plane) -> IntersectionMap:
    return _decode_timeless(pdu, plane)._replace(generated_s=generated_ms / 1000)


def _lane_nodes_m(lane: Value, origin_m: Point, plane: Plane) -> tuple[Point, ...] | None:
    """The centre line; None if it is computed from another lane or given in a regional form."""
    form, nodes = lane["nodeList"]
    if form != "nodes" or any(node["delta"][0] == "regional" for node in nodes):
        return None
    points_m = [origin_m]
    for node in nodes:
        points_m.append(_after(points_m[-1], node["delta"], plane))
    return tuple(points_m[1:])


def signal_groups(lane: Value) -> list[int]:
    return sorted({link["signalGroup"] for link in lane.get("connectsTo", ()) if "signalGroup" in link})


@lru_cache(maxsize=_REMEMBERED_INTERSECTIONS)
def _encode_timeless(message: IntersectionMap, plane: Plane) -> bytes:
    latitude, longitude = plane.latitude_longitude(message.x_m, message.y_m)
    origin_m = plane.metres(latitude, longitude)
    intersection = {
        "id": {"id": message.intersection_id},
        "revision": 0,
        "refPoint": {"lat": latitude, "long": longitude},
        "laneSet": [_lane_value(lane, origin_m, plane) for lane in message.lanes],
    }
    header = pdu_header(MessageType.MAP, message.station_id)
    return uper.encode(
        "MAPEM", {"header": header, "map": {"msgIssueRevision": 0, "intersections": [intersection]}}
    )


def _lane_value(lane: Lane, origin_m: Point, plane: Plane) -> Value:
    nodes = []
    # Each offset counts from where the receiver will place the node before, so rounding does not add up.
    reached_m = origin_m
    for point_m in lane.nodes_m:
        delta = _shortest_delta(reached_m, point_m, plane)
        nodes.append({"delta": delta})
        reached_m = _after(reached_m, delta, plane)
    return {
        "laneID": lane.lane_id,
        "laneAttributes": _INGRESS_FOR_VEHICLES,
        "nodeList": ("nodes", nodes),
        "connectsTo": [{"connectingLane": _UNKNOWN_LANE_STRAIGHT_AHEAD, "signalGroup": lane.signal_group}],
    }


def _shortest_delta(from_m: Point, to_m: Point, plane: Plane) -> tuple[str, Value]:
    x_cm, y_cm = round((to_m[0] - from_m[0]) * 100), round((to_m[1] - from_m[1]) * 100)
    for form, limit_cm in _OFFSET_LIMITS_CM.items():
        if -limit_cm <= x_cm < limit_cm and -limit_cm <= y_cm < limit_cm:
            return form, {"x": x_cm, "y": y_cm}
    latitude, longitude = plane.latitude_longitude(*to_m)
    return "node-LatLon", {"lon": longitude, "lat": latitude}


def _after(point_m: Point, delta: tuple[str, Any], plane: Plane) -> Point:
    form, offset = delta
    if form == "node-LatLon":
        return plane.metres(offset["lat"], offset["lon"])
    return point_m[0] + offset["x"] / 100, point_m[1] + offset["y"] / 100


@lru_cache(maxsize=_REMEMBERED_INTERSECTIONS)
def _decode_timeless(pdu: bytes, plane: Plane) -> IntersectionMap:
    value = uper.decode("MAPEM", pdu)
    intersections = value["map"].get("intersections", ())
    if len(intersections) != 1:
        raise FrameError(f"the MAPEM describes {len(intersections)} intersections, not one")
    (intersection,) = intersections
    origin_m = plane.metres(intersection["refPoint"]["lat"], intersection["refPoint"]["long"])
    lanes = tuple(
        Lane(lane["laneID"], group, nodes_m)
        for lane in intersection["laneSet"]
        if (nodes_m := _lane_nodes_m(lane, origin_m, plane))
        for group in signal_groups(lane)
    )
    return IntersectionMap(value["header"]["stationID"], 0.0, intersection["id"]["id"], *origin_m, lanes)

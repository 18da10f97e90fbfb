"""The MAP: an intersection's lanes and stop lines. It is ETSI's MAPEM, in asn1/mapem.asn.

A run's maps never change, so encoding and decoding remember their work.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

from v2x.message_type import Asn1Type, MessageType, Rate, Record
from v2x.wire.errors import FrameError
from v2x.wire.units import UNITS_A_DEGREE, Plane, Units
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


class Lane(NamedTuple):
    lane_id: int
    signal_group: int
    nodes_m: tuple[tuple[float, float], ...]
    """The centre line of an approach, from its stop line upstream."""


class IntersectionMap(NamedTuple):
    """MAP message: where one intersection is, and the lanes that lead into it."""

    station_id: int
    generated_s: float
    intersection_id: int
    x_m: float
    y_m: float
    lanes: tuple[Lane, ...]


def _encode(message: IntersectionMap, units: Units) -> bytes:
    return _encode_timeless(message._replace(generated_s=0.0), units.plane)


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
    return MAP.pack(message.station_id, {"msgIssueRevision": 0, "intersections": [intersection]})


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
    """Return the point that a node's offset leads to."""
    form, offset = delta
    if form == "node-LatLon":
        return plane.metres(offset["lat"], offset["lon"])
    return point_m[0] + offset["x"] / 100, point_m[1] + offset["y"] / 100


def _decode(pdu: bytes, generated_ms: int, units: Units) -> IntersectionMap:
    return _decode_timeless(pdu, units.plane)._replace(generated_s=generated_ms / 1000)


@lru_cache(maxsize=_REMEMBERED_INTERSECTIONS)
def _decode_timeless(pdu: bytes, plane: Plane) -> IntersectionMap:
    header, body = MAP.asn1.unpack(pdu)
    intersections = body.get("intersections", ())
    if len(intersections) != 1:
        raise FrameError(f"the MAPEM describes {len(intersections)} intersections, not one")
    (intersection,) = intersections
    origin_m = plane.metres(intersection["refPoint"]["lat"], intersection["refPoint"]["long"])
    lanes = tuple(
        Lane(lane["laneID"], group, nodes_m)
        for lane in intersection["laneSet"]
        if (nodes_m := _lane_nodes_m(lane, origin_m, plane))
        for group in _signal_groups(lane)
    )
    return IntersectionMap(header["stationID"], 0.0, intersection["id"]["id"], *origin_m, lanes)


def _lane_nodes_m(lane: Value, origin_m: Point, plane: Plane) -> tuple[Point, ...] | None:
    """Return the centre line; None if it is computed from another lane or given in a regional form."""
    form, nodes = lane["nodeList"]
    if form != "nodes" or any(node["delta"][0] == "regional" for node in nodes):
        return None
    points_m = [origin_m]
    for node in nodes:
        points_m.append(_after(points_m[-1], node["delta"], plane))
    return tuple(points_m[1:])


def _signal_groups(lane: Value) -> list[int]:
    return sorted({link["signalGroup"] for link in lane.get("connectsTo", ()) if "signalGroup" in link})


def _intersection_id(pdu: bytes) -> int:
    return int.from_bytes(pdu[6:12]) >> 4 & 0xFFFF


def _summarise(header: Value, body: Value) -> Record:
    return {
        "msgIssueRevision": body["msgIssueRevision"],
        "layerID": body.get("layerID"),
        "intersections": [
            _intersection_record(intersection) for intersection in body.get("intersections", ())
        ],
    }


def _intersection_record(intersection: Value) -> Record:
    lanes = intersection["laneSet"]
    return {
        "id": intersection["id"]["id"],
        "region": intersection["id"].get("region"),
        "revision": intersection["revision"],
        "lat": intersection["refPoint"]["lat"],
        "long": intersection["refPoint"]["long"],
        "lanes": len(lanes),
        "signalGroups": sorted({group for lane in lanes for group in _signal_groups(lane)}),
    }


def _rows(record: Record) -> Iterator[str]:
    if not record["intersections"]:
        yield f"no intersection, {len(record['message'].get('roadSegments', ()))} road segment(s)"
    for intersection in record["intersections"]:
        position = ", ".join(f"{intersection[axis] / UNITS_A_DEGREE:.7f}" for axis in ("lat", "long"))
        groups = " ".join(map(str, intersection["signalGroups"])) or "none"
        lanes = intersection["lanes"]
        yield f"intersection {intersection['id']} at {position}; lanes: {lanes}; signal groups: {groups}"


MAP: MessageType[IntersectionMap] = MessageType(
    name="MAP",
    message_class=IntersectionMap,
    setting=Rate(1.0, "How many MAPs each roadside unit sends in a second."),
    port=2003,
    message_id=5,
    from_roadside=True,
    asn1=Asn1Type("MAPEM", "map"),
    encode=_encode,
    decode=_decode,
    subject=_intersection_id,
    j2735=(18, "MapData"),
    summarise=_summarise,
    rows=_rows,
)

"""A route's points from an OpenDRIVE file, read by CARLA's client library without a server."""

import functools
import json
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, tostring

import numpy as np

from orchestrator.carla_client.extra import require_carla
from orchestrator.routes.borders import borders_to_widths
from orchestrator.routes.georeference import GeoReference, GeoReferenceError, read_georeference
from orchestrator.routes.placing import FURTHEST_M, anchored, near_origin_m
from orchestrator.routes.polyline import Floats
from orchestrator.scenario.route import LONGEST_ROUTE_M, RouteSettings
from platoonbase.errors import InputError
from platoonbase.inputs.text import decode_text, read_bytes
from platoonbase.inputs.xml_file import parse_xml
from v2x.reference import Reference

_LIMIT_BYTES = 64 * 2**20
_READING_S = 12.0
_AT_END_OF_ROAD_M = 3.0


class _Map(NamedTuple):
    text: str
    """As CARLA is given it."""
    origin_m: tuple[float, float]
    """Where its x = 0, y = 0 lies in the file."""
    georeference: GeoReference
    road_lengths_m: dict[str, float]
    notes: tuple[str, ...]


def opendrive_text(path: Path) -> str:
    return _read_map(path).text


def read_lane(
    path: Path, settings: RouteSettings, reference: Reference, notes: list[str]
) -> tuple[Floats, bool | None, Reference]:
    """The lane's centre line, whether its links close it, and its place. Its ends may meet without a link."""
    require_carla("route.opendrive")
    road_map = _read_map(path)
    answer = json.loads(_ask_reader(road_map.text, settings.roads, settings.lane))
    if "problem" in answer:
        raise InputError(f"{path}: {answer['problem']}")
    start_m = answer["points_m"][0]
    if not max(map(abs, start_m)) < 2 * FURTHEST_M:
        raise InputError(
            f"{path}: its roads lie more than {FURTHEST_M / 1000:g} km apart. Export a smaller area."
        )
    notes += road_map.notes
    for verb, (road, s_m) in answer["ends"].items():
        length_m = road_map.road_lengths_m.get(str(road), 0.0)
        if _AT_END_OF_ROAD_M < s_m < length_m - _AT_END_OF_ROAD_M:
            notes.append(
                f"the lane, and with it the route, {verb} at {s_m:.0f} m of road {road}'s {length_m:.0f} m."
            )
    if not reference.is_placed:
        try:
            if place_deg := road_map.georeference.place_deg(*np.add(start_m, road_map.origin_m).tolist()):
                reference = anchored(reference, start_m, place_deg)
        except GeoReferenceError as error:
            notes.append(f"its geoReference {error}, so `reference` places the route.")
    return np.array(answer["points_m"]), answer["closed"] or None, reference


def _read_map(path: Path) -> _Map:
    return _prepared(decode_text(read_bytes(path, _LIMIT_BYTES), str(path)), path)


@functools.lru_cache(maxsize=4)
def _prepared(text: str, path: Path) -> _Map:
    """Rewritten where CARLA's reader would get it wrong."""
    root = parse_xml(text, path)
    notes: list[str] = []
    try:
        origin_m = _shift_to_near_origin(root, notes)
        if borders_to_widths(root) or any(origin_m):
            text = tostring(root, encoding="unicode")
        lengths_m = {road.get("id", ""): float(road.get("length", 0)) for road in root.iterfind("road")}
        return _Map(text.strip(), origin_m, read_georeference(root), lengths_m, tuple(notes))
    except (ValueError, OverflowError, RecursionError) as error:
        raise InputError(f"{path}: not sound OpenDRIVE ({str(error)[:80]}). Export it again.") from None


def _shift_to_near_origin(root: Element, notes: list[str]) -> tuple[float, float]:
    placed = [*root.iterfind("road/planView/geometry"), *root.iter("positionInertial")]
    places_m = [(float(element.get("x", 0)), float(element.get("y", 0))) for element in placed]
    origin_m = near_origin_m(places_m[0], notes) if placed else (0.0, 0.0)
    for element, (x_m, y_m) in zip(placed, places_m, strict=True):
        element.attrib |= {"x": str(x_m - origin_m[0]), "y": str(y_m - origin_m[1])}
    return origin_m


@functools.lru_cache(maxsize=4)
def _ask_reader(text: str, roads: tuple[int, ...], lane: int | None) -> str:
    """In a process of its own, because the library aborts or hangs on some damaged files."""
    request = {"text": text, "roads": roads, "lane": lane, "longest_m": LONGEST_ROUTE_M}
    try:
        reader = subprocess.run(
            [sys.executable, "-P", "-m", "orchestrator.routes.lane_walk"],
            input=json.dumps(request),
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_READING_S,
            check=True,
        )
    except subprocess.TimeoutExpired:
        return json.dumps(
            {"problem": f"not read within {_READING_S:g} s. Check it, or export a smaller area."}
        )
    except subprocess.CalledProcessError:
        return json.dumps({"problem": "CARLA's reader cannot make roads of it. Export it again."})
    return reader.stdout.splitlines()[-1]  # the library prints its warnings before

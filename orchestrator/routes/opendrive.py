"""Reads a route's points from an OpenDRIVE file, with CARLA's client library and no server."""

import functools
import json
import math
import os
import re
import subprocess
import sys
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
from numpy.polynomial import Polynomial

from orchestrator.extras import require_carla
from orchestrator.routes.placing import FURTHEST_M, anchored, is_on_globe, near_origin_m
from orchestrator.routes.polyline import Floats
from orchestrator.scenario.sections import LONGEST_ROUTE_M, RouteSettings
from platoonbase.errors import InputError
from platoonbase.plugins.sources import with_our_import_path
from platoonbase.text import decode_text, read_bytes
from platoonbase.xml_files import parse_xml
from v2x.reference import Reference

_Pieces = list[tuple[float, Polynomial]]
"""Cubics in the distance from where each begins, by rising start."""

_NOTHING: _Pieces = [(0.0, Polynomial([0.0]))]

# These terms are dropped: they name grid files that few machines have, and a route is flat.
_GRID_FILES = re.compile(r"\+(?:geoidgrids|nadgrids|vunits)=\S*")
# Maps of no real place say that they lie at 0°, 0°.
_NOWHERE_DEG = 1.0
_LEAST_UTM_EASTING_M = 100_000.0

_LIMIT_BYTES = 64 * 2**20
_READING_S = 12.0
_AT_END_OF_ROAD_M = 3.0


def read_lane(
    path: Path, settings: RouteSettings, reference: Reference, notes: list[str]
) -> tuple[Floats, bool | None, Reference]:
    """Return the lane's centre line, True if its links close it, and the reference.

    Without such links the second value is None, since the ends may still meet.
    """
    require_carla("route.opendrive")
    road_map = _read_map(path)
    answer = _ask_reader(road_map.text, settings.roads, settings.lane)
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
        except _GeoReferenceError as error:
            notes.append(f"its geoReference {error}, so `reference` places the route.")
    return np.array(answer["points_m"]), answer["closed"] or None, reference


def opendrive_text(path: Path) -> str:
    """Return the map as CARLA must be given it."""
    return _read_map(path).text


class _GeoReferenceError(Exception):
    """A map's projection cannot be used. The text says why."""


class _GeoReference(NamedTuple):
    """A map's projection, with the offset and rotation of its coordinates."""

    projection: str
    offset_m: tuple[float, float]
    turn_rad: float

    def place_deg(self, x_m: float, y_m: float) -> tuple[float, float] | None:
        """Return the latitude and longitude of a point of the file, or None if it is no real place."""
        if not self.projection:
            return None
        cos, sin = math.cos(self.turn_rad), math.sin(self.turn_rad)
        place_deg = _unprojected(
            self.projection,
            x_m * cos - y_m * sin + self.offset_m[0],
            x_m * sin + y_m * cos + self.offset_m[1],
        )
        if not is_on_globe(*place_deg):
            raise _GeoReferenceError("puts the route off the globe, or near a pole")
        return place_deg if max(map(abs, place_deg)) > _NOWHERE_DEG else None


class _Map(NamedTuple):
    text: str
    """The map as it is given to CARLA."""
    origin_m: tuple[float, float]
    """Where its x = 0, y = 0 lies in the file."""
    georeference: _GeoReference
    road_lengths_m: dict[str, float]
    notes: tuple[str, ...]


def _read_map(path: Path) -> _Map:
    return _prepared(decode_text(read_bytes(path, _LIMIT_BYTES), str(path)), path)


@functools.lru_cache(maxsize=4)
def _prepared(text: str, path: Path) -> _Map:
    """Parse a map, and rewrite what CARLA's reader would get wrong."""
    root = parse_xml(text, path)
    notes: list[str] = []
    try:
        origin_m = _shift_to_near_origin(root, notes)
        if _borders_to_widths(root) or any(origin_m):
            text = tostring(root, encoding="unicode")
        lengths_m = {road.get("id", ""): float(road.get("length", 0)) for road in root.iterfind("road")}
        return _Map(text.strip(), origin_m, _read_georeference(root), lengths_m, tuple(notes))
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
def _ask_reader(text: str, roads: tuple[int, ...], lane: int | None) -> dict[str, Any]:
    """Follow the lane in a process of its own, since the library aborts or hangs on some damaged files."""
    request = {"text": text, "roads": roads, "lane": lane, "longest_m": LONGEST_ROUTE_M}
    try:
        reader = subprocess.run(
            [sys.executable, "-P", "-m", "orchestrator.routes.lane_walk"],
            input=json.dumps(request),
            env=os.environ | with_our_import_path(),
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_READING_S,
            check=True,
        )
    except subprocess.TimeoutExpired:
        return {"problem": f"not read within {_READING_S:g} s. Check it, or export a smaller area."}
    except subprocess.CalledProcessError:
        return {"problem": "CARLA's reader cannot make roads of it. Export it again."}
    return dict(json.loads(reader.stdout.splitlines()[-1]))  # the library prints its warnings before


def _read_georeference(root: Element) -> _GeoReference:
    projection = _GRID_FILES.sub("", root.findtext("header/geoReference", "")).strip()
    if "+lat_0" in projection and "+proj" not in projection:  # as in CARLA's towns
        projection = f"+proj=tmerc {projection}"
    offset = next((element.attrib for element in root.iterfind("header/offset")), {})
    x_m, y_m, turn_rad = (float(offset.get(key, 0)) for key in ("x", "y", "hdg"))
    return _GeoReference(projection, (x_m, y_m), turn_rad)


def _unprojected(projection: str, east_m: float, north_m: float) -> tuple[float, float]:
    try:
        import pyproj
    except ImportError:
        raise _GeoReferenceError("needs pyproj, a part of the extra platoonlab[carla]") from None
    try:
        unproject = pyproj.Proj(projection, preserve_units=False)
        if not unproject.crs.is_projected:
            raise _GeoReferenceError("is no map projection")
        if unproject.crs.utm_zone and east_m < _LEAST_UTM_EASTING_M:
            raise _GeoReferenceError("is UTM, but its coordinates are local ones without an offset")
        longitude_deg, latitude_deg = unproject(east_m, north_m, inverse=True)
    except pyproj.exceptions.ProjError:
        raise _GeoReferenceError("is not a projection that PROJ knows") from None
    return latitude_deg, longitude_deg


def _borders_to_widths(root: Element) -> bool:
    """Give a width to each lane that has only a border, which CARLA ignores. Tell if any had."""
    sides = [side for side in root.iterfind("road/lanes/laneSection/*") if any(map(_has_only_borders, side))]
    for side in sides:
        inner = _NOTHING
        for lane in sorted(side.iterfind("lane"), key=lambda lane: abs(int(lane.get("id", 0)))):
            if _has_only_borders(lane):
                for start_m, width in _sum(_outwards(_pieces(lane, "border")), inner, sign=-1):
                    terms = [*map(str, width.coef.tolist()), "0", "0", "0"]
                    SubElement(lane, "width", dict(zip("abcd", terms, strict=False)), sOffset=str(start_m))
            inner = _sum(inner, _pieces(lane, "width") or _NOTHING)
    return bool(sides)


def _has_only_borders(lane: Element) -> bool:
    return lane.find("border") is not None and lane.find("width") is None


def _pieces(lane: Element, tag: str) -> _Pieces:
    pieces = [
        (float(record.get("sOffset", 0)), Polynomial([float(record.get(term, 0)) for term in "abcd"]))
        for record in lane.iterfind(tag)
    ]
    return sorted(pieces, key=lambda piece: piece[0])


def _outwards(border: _Pieces) -> _Pieces:
    """Return a border as a distance outwards. On the right, some exporters give it as a negative t."""
    is_negative = sum(cubic(1.0) for _, cubic in border) < 0
    return [(start_m, -cubic) for start_m, cubic in border] if is_negative else border


def _sum(first: _Pieces, second: _Pieces, sign: int = 1) -> _Pieces:
    starts_m = sorted({start_m for start_m, _ in first + second})
    return [
        (start_m, _cubic_from(first, start_m) + sign * _cubic_from(second, start_m)) for start_m in starts_m
    ]


def _cubic_from(pieces: _Pieces, s_m: float) -> Polynomial:
    """Return the cubic that holds at `s_m`, in the distance from there."""
    start_m, cubic = next((piece for piece in reversed(pieces) if piece[0] <= s_m), pieces[0])
    shifted: Polynomial = cubic(Polynomial([s_m - start_m, 1.0]))
    return shifted

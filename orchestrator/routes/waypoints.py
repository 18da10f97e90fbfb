"""Reads a route's points from a CSV file in metres or in degrees, or from a GPX file."""

import math
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from orchestrator.routes.placing import in_metres, near_origin_m
from orchestrator.routes.polyline import Floats
from orchestrator.scenario.sections import SHORTEST_ROUTE_M
from platoonbase.cells import DEGREES
from platoonbase.errors import InputError
from platoonbase.tables import MissingColumnsError, read_columns
from platoonbase.text import decode_text, read_bytes
from platoonbase.xml_files import parse_xml
from v2x.reference import Reference

# A logger starts a new track whenever it is switched on. This is about 200 m.
_SAME_DRIVE_DEG = 0.002

_Fix = tuple[float, float]

_LIMIT_BYTES = 16 * 2**20
_METRE_COLUMNS = {
    axis: (axis, f"{axis}_m", f"pos_{axis}", f"position_{axis}", f"location_{axis}", alias)
    for axis, alias in (("x", "easting"), ("y", "northing"))
}
_PREFIXES = ("", "gps", "gnss", "pos", "position", "location", "field", "shape_pt")
_DEGREE_COLUMNS = {
    spellings[0]: tuple(prefix + spelling for prefix in _PREFIXES for spelling in spellings)
    for spellings in (
        ("latitude", "lat", "latitude n/s"),
        ("longitude", "lon", "long", "lng", "longitude e/w"),
    )
}


def read_waypoints(
    path: Path, left_handed: bool, reference: Reference, notes: list[str]
) -> tuple[Floats, Reference]:
    """Return the points in metres, and the reference.

    A file in degrees sets the reference, and `left_handed` does not apply to it.
    """
    text = decode_text(read_bytes(path, _LIMIT_BYTES), str(path))
    if not text.strip():
        raise InputError(f"{path}: is empty. Save the points again.")
    if text.lstrip().startswith(("<?", "<!", "<gpx", "<kml", "<OpenDRIVE")):
        return _from_degrees(_read_gpx(text, path, notes), reference, path, notes)
    points_m = _metre_columns(path)
    # Beside degrees, a logger's x and y may be its accelerometer's, or the degrees again.
    with np.errstate(over="ignore"):
        lacks_metres = points_m is None or np.ptp(points_m, axis=0).max() < SHORTEST_ROUTE_M
    if lacks_metres and (fixes_deg := _degree_columns(path)) is not None:
        return _from_degrees(fixes_deg, reference, path, notes)
    if points_m is None:
        raise InputError(
            f"{path}: no header names the columns x and y, or lat and lon, so which is which is ambiguous. "
            "Put a row such as `x,y` or `lat,lon` above the numbers, with a name for every column."
        )
    points_m -= near_origin_m(points_m[0].tolist(), notes)
    return points_m * [1, -1] if left_handed else points_m, reference


def _metre_columns(path: Path) -> Floats | None:
    try:
        columns = read_columns(path, _METRE_COLUMNS, limit_bytes=_LIMIT_BYTES)
    except MissingColumnsError:
        return None
    return np.column_stack([columns["x"], columns["y"]])


def _degree_columns(path: Path) -> list[_Fix] | None:
    try:
        columns = read_columns(
            path, _DEGREE_COLUMNS, limit_bytes=_LIMIT_BYTES, units=DEGREES, needs_header=True, skip_gaps=True
        )
    except MissingColumnsError:
        return None
    return list(zip(columns["latitude"], columns["longitude"], strict=True))


def _from_degrees(
    fixes_deg: list[_Fix], reference: Reference, path: Path, notes: list[str]
) -> tuple[Floats, Reference]:
    # A receiver without a fix logs 0, 0. Simulators do drive there.
    if any(max(map(abs, fix)) > 1 for fix in fixes_deg):
        fixes_deg = [fix for fix in fixes_deg if any(fix)]
    if not fixes_deg:
        raise InputError(f"{path}: no row has a latitude and a longitude. Give a drive with a GPS fix.")
    return in_metres(fixes_deg, reference, path, notes)


def _read_gpx(text: str, source: Path, notes: list[str]) -> list[_Fix]:
    """Return the points of a GPX file's tracks, or else of its routes, or else its waypoints."""
    root = parse_xml(text, source)
    if root.tag.lower() != "gpx":
        raise InputError(
            f"{source}: XML, but not GPX. Give route.waypoints a CSV or GPX file; a map is route.opendrive."
        )
    for group, point in (("trk", "trkpt"), ("rte", "rtept"), ("gpx", "wpt")):
        parts = ([_fix(element, source) for element in part.iter(point)] for part in root.iter(group))
        if drives := _joined([fixes for fixes in parts if fixes]):
            if len(drives) > 1:
                notes.append(f"of its {len(drives)} separate drives, the one with the most points is used.")
            return max(drives, key=len)
    raise InputError(f"{source}: holds no track, route or waypoint. Export the drive again.")


def _joined(parts: list[list[_Fix]]) -> list[list[_Fix]]:
    """Join each part to the one before it, if it begins where that one ends."""
    drives: list[list[_Fix]] = []
    for part in parts:
        if drives and math.dist(drives[-1][-1], part[0]) < _SAME_DRIVE_DEG:
            drives[-1] += part
        else:
            drives.append(part)
    return drives


def _fix(point: Element, source: Path) -> _Fix:
    texts = [point.get(axis, "") for axis in ("lat", "lon")]
    try:
        # Some loggers write their locale's decimal comma.
        latitude_deg, longitude_deg = (float(text.replace(",", ".")) for text in texts)
    except ValueError:
        raise InputError(
            f"{source}: a {point.tag} has lat {texts[0][:30]!r} and lon {texts[1][:30]!r}. "
            "Give both in decimal degrees, or remove the point."
        ) from None
    return latitude_deg, longitude_deg

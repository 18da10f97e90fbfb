"""A route's points from a CSV file in metres or in degrees, or from a GPX file."""

from pathlib import Path

import numpy as np

from orchestrator.routes.gpx import Fix, read_gpx
from orchestrator.routes.placing import in_metres, near_origin_m
from orchestrator.routes.polyline import Floats
from orchestrator.scenario.route import SHORTEST_ROUTE_M
from platoonbase.errors import InputError
from platoonbase.inputs.table import DEGREES, MissingColumnsError, read_columns
from platoonbase.inputs.text import decode_text, read_bytes
from v2x.reference import Reference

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
    """Degrees place the reference. They have no handedness."""
    text = decode_text(read_bytes(path, _LIMIT_BYTES), str(path))
    if not text.strip():
        raise InputError(f"{path}: is empty. Save the points again.")
    if text.lstrip().startswith(("<?", "<!", "<gpx", "<kml", "<OpenDRIVE")):
        return _from_degrees(read_gpx(text, path, notes), reference, path, notes)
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


def _degree_columns(path: Path) -> list[Fix] | None:
    try:
        columns = read_columns(
            path, _DEGREE_COLUMNS, limit_bytes=_LIMIT_BYTES, units=DEGREES, needs_header=True, skip_gaps=True
        )
    except MissingColumnsError:
        return None
    return list(zip(columns["latitude"], columns["longitude"], strict=True))


def _from_degrees(
    fixes_deg: list[Fix], reference: Reference, path: Path, notes: list[str]
) -> tuple[Floats, Reference]:
    # A receiver without a fix logs 0, 0. Simulators do drive there.
    if any(max(map(abs, fix)) > 1 for fix in fixes_deg):
        fixes_deg = [fix for fix in fixes_deg if any(fix)]
    if not fixes_deg:
        raise InputError(f"{path}: no row has a latitude and a longitude. Give a drive with a GPS fix.")
    return in_metres(fixes_deg, reference, path, notes)

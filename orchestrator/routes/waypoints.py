"""A route's points from a CSV file."""

import logging
from pathlib import Path

import numpy as np

from orchestrator.routes.polyline import Floats
from v2x.inputs.table import read_columns

_LIMIT_BYTES = 16 * 2**20
_COLUMNS = {
    axis: (axis, f"{axis}_m", f"pos_{axis}", f"position_{axis}", f"location_{axis}", alias)
    for axis, alias in (("x", "easting"), ("y", "northing"))
}
_FURTHEST_M = 100_000.0

_log = logging.getLogger(__name__)


def read_waypoints(path: Path, left_handed: bool) -> Floats:
    columns = read_columns(path, _COLUMNS, limit_bytes=_LIMIT_BYTES)
    points_m = np.column_stack([columns["x"], columns["y"]])
    if np.abs(points_m[0]).max() > _FURTHEST_M:
        # Map grids such as UTM: messages place the origin at `reference`, and CARLA counts in 32-bit floats.
        origin_m = points_m[0].round(-3)
        _log.warning("%s: x and y are counted from %.0f, %.0f.", path, *origin_m)
        points_m -= origin_m
    return points_m * [1, -1] if left_handed else points_m

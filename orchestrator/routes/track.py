"""Points from a user's file, checked and made into a route."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from agents.physics.car import CarSettings
from agents.physics.route_shape import RouteShape
from orchestrator.routes.laps import first_lap, nearly_closes, without_repeats
from orchestrator.routes.polyline import Floats, along_m, norms
from orchestrator.routes.smoothing import drivable_line, tightest_bend
from orchestrator.routes.wander import Ends, without_drift
from orchestrator.scenario.route import LONGEST_ROUTE_M, SHORTEST_ROUTE_M
from platoonbase.errors import InputError

_LONGEST_TRACK_M = 10 * LONGEST_ROUTE_M
_STEERING_RESERVE = 1.25
_WORTH_SAYING_M = 0.25
_MOST_POINTS_COMPARED = 500
_MOST_CUTS = 12
# A lap that begins and ends by parking misses about this much road, besides the shunting.
_BAY_M = 15.0


class Turning(NamedTuple):
    """The tightest circle that the whole fleet can drive."""

    radius_m: float
    car: str
    """How a message names the car that can do no tighter."""


class _TightBendError(InputError):
    def __init__(self, message: str, place_m: tuple[float, float]) -> None:
        super().__init__(message)
        self.place_m = place_m


def shape_of_recording(
    points_m: Floats, closed: bool | None, turning: Turning, source: Path, notes: list[str]
) -> RouteShape:
    """As `shape_of_track`, for points that may begin and end in a car park, and stand on the way."""
    whole_m = without_repeats(points_m)
    _check_length(whole_m, _LONGEST_TRACK_M, source)
    ends = Ends(whole_m)
    points_m, bridged = ends.without_shunting(whole_m), False
    for cuts_left in reversed(range(_MOST_CUTS)):
        start_m, end_m = norms(points_m[[0, -1]] - whole_m[[0, -1]]).tolist()
        dropped_m = start_m + end_m + _BAY_M if start_m or end_m else 0.0
        try:
            shape = shape_of_track(points_m, closed, turning, source, notes, dropped_m)
            break
        except _TightBendError as error:
            fewer_m = ends.without_bend(points_m, error.place_m)
            if len(fewer_m) == len(points_m) and not bridged:
                fewer_m, bridged = without_drift(points_m), True
            if len(fewer_m) == len(points_m) or not cuts_left:
                raise InputError(str(error)) from None
            points_m = fewer_m
    if start_m or end_m:
        notes.append(
            f"wander and shunting at the ends are dropped, which moves its start by {start_m:.0f} m and "
            f"its end by {end_m:.0f} m."
        )
    if bridged:
        notes.append("points that go to and fro on the way, as those of a standing car do, are dropped.")
    return shape


def shape_of_track(
    points_m: Floats,
    closed: bool | None,
    turning: Turning,
    source: Path,
    notes: list[str],
    dropped_m: float = 0.0,
) -> RouteShape:
    """With `closed` None, the points say whether they form a lap, of which `dropped_m` may be missing."""
    points_m = without_repeats(points_m)
    _check_length(points_m, _LONGEST_TRACK_M, source)
    if closed is not False and (lap := first_lap(points_m)) is not None:
        points_m, closed = lap, True
    elif closed is None:
        closed = nearly_closes(points_m, dropped_m)
    _check_length(points_m, LONGEST_ROUTE_M, source)

    least_radius_m = _STEERING_RESERVE * turning.radius_m
    line_m = drivable_line(points_m, closed, least_radius_m)
    # A line that only doubles back can be smoothed to a point, which has no bend.
    has_collapsed = along_m(line_m, closed)[-1] < SHORTEST_ROUTE_M / 2
    if (bend := tightest_bend(line_m, closed)).radius_m < least_radius_m or has_collapsed:
        raise _TightBendError(
            f"{source}: the bend near x = {bend.x_m:z.0f}, y = {bend.y_m:z.0f} is too tight: {turning.car} "
            f"needs a radius of {least_radius_m:.1f} m. Widen it, and check the order of the points.",
            (bend.x_m, bend.y_m),
        )
    if (moved_m := _furthest_m(points_m, line_m)) > _WORTH_SAYING_M:
        notes.append(f"smoothed into a drivable line, up to {moved_m:.1f} m from its points.")
    return RouteShape([(x_m, y_m) for x_m, y_m in line_m.tolist()], closed)


def _check_length(points_m: Floats, longest_m: float, source: Path) -> None:
    with np.errstate(over="ignore"):
        length_m = along_m(points_m, closed=False)[-1]
    if length_m < SHORTEST_ROUTE_M:
        raise InputError(
            f"{source}: the route is shorter than {SHORTEST_ROUTE_M:g} m. Give two points or more, "
            "with x and y in metres, not degrees; head degrees `lat,lon`."
        )
    if length_m > longest_m:
        raise InputError(
            f"{source}: the route is longer than the limit of {LONGEST_ROUTE_M // 1000} km. Give x and y in "
            "metres, and look for a stray point."
        )


def turning_radius_m(car: CarSettings) -> float:
    return math.hypot(car.wheelbase_m / math.tan(math.radians(car.max_steer_deg)), car.wheelbase_m / 2)


def _furthest_m(points_m: Floats, line_m: Floats) -> float:
    """How far from the line the points lie, at most. Of many points, only some are looked at."""
    furthest_m = 0.0
    for point_m in points_m[:: len(points_m) // _MOST_POINTS_COMPARED + 1]:
        nearest = min(max(int(np.argmin(norms(line_m - point_m))), 1), len(line_m) - 2)
        ahead_m, off_m = line_m[nearest + 1] - line_m[nearest - 1], point_m - line_m[nearest]
        furthest_m = max(
            furthest_m, abs(ahead_m[0] * off_m[1] - ahead_m[1] * off_m[0]) / math.hypot(*ahead_m)
        )
    return furthest_m

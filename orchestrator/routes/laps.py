"""Finding the lap in a recorded track."""

import math

import numpy as np

from agents.physics.route import Route
from agents.physics.route_shape import RouteShape
from orchestrator.routes.polyline import Floats, along_m, chords, norms, points_at, turns_rad

_LEAST_STEP_M = 0.9
_SAME_LANE_M = 2.5
_LEAST_LAP_M = 30.0
_NEAR_ENOUGH_TO_CLOSE_M = 5.0
_CHECK_EVERY_M = 5.0
_MORE_TURN_RAD = math.radians(20)


def spaced_indices(points_m: Floats, least_step_m: float) -> list[int]:
    """The first point, and each that lies at least a step from the one before it."""
    points, kept = points_m.tolist(), [0]
    for index, point in enumerate(points):
        if math.dist(point, points[kept[-1]]) >= least_step_m:
            kept.append(index)
    return kept


def without_repeats(points_m: Floats) -> Floats:
    """Drops the points of a car that stood still or crept. Both ends stay."""
    kept = spaced_indices(points_m, _LEAST_STEP_M)
    if len(kept) > 1:
        kept[-1] = len(points_m) - 1
    return points_m[kept]


def first_lap(points_m: Floats) -> Floats | None:
    """The points up to a return to the start after which the track only repeats itself."""
    steps_m = chords(points_m, closed=False)
    lengths_m, distances_m = norms(steps_m), along_m(points_m, closed=False)
    feet = ((points_m[0] - points_m[:-1]) * steps_m).sum(axis=1) / lengths_m**2
    shares = np.clip(feet, 0.0, 1.0)
    misses_m = norms(points_m[:-1] + shares[:, None] * steps_m - points_m[0])
    shares[-1] = max(feet[-1], 0.0)  # a track may end just short of its start
    places_m = distances_m[:-1] + shares * lengths_m
    returns = np.flatnonzero((misses_m < _SAME_LANE_M) & (places_m > _LEAST_LAP_M))
    for passing in np.split(returns, np.flatnonzero(np.diff(places_m[returns]) > _LEAST_LAP_M) + 1):
        if len(passing):
            lap_m = places_m[passing[np.argmin(misses_m[passing])]]
            lap: Floats = points_m[distances_m < lap_m - _LEAST_STEP_M / 2]
            if len(lap) > 2 and _repeats(lap, points_m, lap_m, distances_m[-1]):
                return lap
    return None


def nearly_closes(points_m: Floats, dropped_m: float = 0.0) -> bool:
    """Whether from the last point to the first is a step like the others, but for what was dropped."""
    if len(points_m) < 4:
        return False
    *steps_m, gap_m = norms(chords(points_m, closed=True))
    if sum(steps_m) < _LEAST_LAP_M or gap_m - dropped_m > max(_NEAR_ENOUGH_TO_CLOSE_M, 1.2 * max(steps_m)):
        return False
    turns = np.abs(turns_rad(points_m, closed=True))
    return bool(max(turns[0], turns[-1]) <= turns[1:-1].max() + _MORE_TURN_RAD)


def _repeats(lap: Floats, track: Floats, from_m: float, to_m: float) -> bool:
    route = Route(RouteShape(lap.tolist(), closed=True))
    s_m = 0.0
    for x_m, y_m in points_at(
        track, False, np.arange(from_m + _CHECK_EVERY_M, to_m, _CHECK_EVERY_M)
    ).tolist():
        # Noise lengthens each lap by another amount, so the place on the first lap is searched for.
        nearby = [s_m + _CHECK_EVERY_M * share for share in (0.25, 0.5, 0.75, 1, 1.25, 1.5, 2)]
        miss_m, s_m = min((math.dist((x_m, y_m), route.pose_at(near_m)[:2]), near_m) for near_m in nearby)
        if miss_m > _SAME_LANE_M + _CHECK_EVERY_M / 4:
            return False
    return True

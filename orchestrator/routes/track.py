"""Makes a drivable route of a user's points: finds the lap, drops what is not road, and smooths the rest."""

import itertools
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from agents.physics import CarSettings
from agents.route import Route
from agents.route_shape import RouteShape
from orchestrator.routes.polyline import Floats, along_m, chords, norms, points_at, resampled, turns_rad
from orchestrator.scenario.sections import LONGEST_ROUTE_M, SHORTEST_ROUTE_M
from platoonbase.errors import InputError

_LEAST_STEP_M = 0.9
_SAME_LANE_M = 2.5
_LEAST_LAP_M = 30.0
_NEAR_ENOUGH_TO_CLOSE_M = 5.0
_CHECK_EVERY_M = 5.0
_MORE_TURN_RAD = math.radians(20)

_END_ZONE_M = 100.0
_END_ZONE_SHARE = 0.25
# Over shorter steps, the scatter of a moving receiver would pass for a reversal.
_SHUNT_STEP_M = 3.0
_LONGEST_SHUNT_STEP_M = 25.0
_SHUNT_TURN_RAD = math.radians(135)
_DRIFT_TURN_RAD = math.radians(100)
_DRIFT_M = 12.0

_LONGEST_TRACK_M = 10 * LONGEST_ROUTE_M
_STEERING_RESERVE = 1.25
_WORTH_SAYING_M = 0.25
_MOST_POINTS_COMPARED = 500
_MOST_CUTS = 12
# A lap that begins and ends by parking misses about this much road, besides the shunting.
_PARKING_M = 15.0

_SPACING_M = 1.0
_CORNER_RADIUS_M = 15.0
# Waypoints this close, turning this little, are samples of a curve. Others are the corners of a polygon.
_CURVE_STEP_M = 50.0
_CURVE_TURN_RAD = math.radians(46)
_NOISY_STEP_M = 10.0
_CALM_CURVATURE_PER_M = 0.001
_LEAST_WIDTH_M = 1.5
_WIDEST_FOR_BENDS_M = 10.0
_WIDEST_FOR_NOISE_M = 12.0


class Turning(NamedTuple):
    """The tightest circle that the whole fleet can drive."""

    radius_m: float
    car: str
    """The car with the widest turning circle, as a message names it."""


def turning_radius_m(car: CarSettings) -> float:
    return math.hypot(car.wheelbase_m / math.tan(math.radians(car.max_steer_deg)), car.wheelbase_m / 2)


class _TightBendError(InputError):
    def __init__(self, message: str, place_m: tuple[float, float]) -> None:
        super().__init__(message)
        self.place_m = place_m


def shape_of_recording(
    points_m: Floats, closed: bool | None, turning: Turning, source: Path, notes: list[str]
) -> RouteShape:
    """Make a route of a recorded drive, which may begin and end with parking, and stop on the way."""
    whole_m = _without_repeats(points_m)
    _check_length(whole_m, _LONGEST_TRACK_M, source)
    ends = _TrackEnds(whole_m)
    points_m, bridged = ends.without_shunting(whole_m), False
    for cuts_left in reversed(range(_MOST_CUTS)):
        start_m, end_m = norms(points_m[[0, -1]] - whole_m[[0, -1]]).tolist()
        dropped_m = start_m + end_m + _PARKING_M if start_m or end_m else 0.0
        try:
            shape = shape_of_track(points_m, closed, turning, source, notes, dropped_m)
            break
        except _TightBendError as error:
            fewer_m = ends.without_bend(points_m, error.place_m)
            if len(fewer_m) == len(points_m) and not bridged:
                fewer_m, bridged = _without_drift(points_m), True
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
    """Make a route of points along a road, or raise InputError.

    If `closed` is None, the points decide whether they form a lap. Up to `dropped_m` of that lap may be
    missing.
    """
    points_m = _without_repeats(points_m)
    _check_length(points_m, _LONGEST_TRACK_M, source)
    if closed is not False and (lap := _first_lap(points_m)) is not None:
        points_m, closed = lap, True
    elif closed is None:
        closed = _nearly_closes(points_m, dropped_m)
    _check_length(points_m, LONGEST_ROUTE_M, source)

    least_radius_m = _STEERING_RESERVE * turning.radius_m
    line_m = _drivable_line(points_m, closed, least_radius_m)
    # A line that only doubles back can be smoothed to a point, which has no bend.
    has_collapsed = along_m(line_m, closed)[-1] < SHORTEST_ROUTE_M / 2
    if (bend := _tightest_bend(line_m, closed)).radius_m < least_radius_m or has_collapsed:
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


def _furthest_m(points_m: Floats, line_m: Floats) -> float:
    """Return the largest distance of the points from the line. Of many points, a sample is taken."""
    furthest_m = 0.0
    for point_m in points_m[:: len(points_m) // _MOST_POINTS_COMPARED + 1]:
        nearest = min(max(int(np.argmin(norms(line_m - point_m))), 1), len(line_m) - 2)
        ahead_m, off_m = line_m[nearest + 1] - line_m[nearest - 1], point_m - line_m[nearest]
        furthest_m = max(
            furthest_m, abs(ahead_m[0] * off_m[1] - ahead_m[1] * off_m[0]) / math.hypot(*ahead_m)
        )
    return furthest_m


def _without_repeats(points_m: Floats) -> Floats:
    """Drop the points of a car that stood still or crept. Both ends stay."""
    kept = _spaced_indices(points_m, _LEAST_STEP_M)
    if len(kept) > 1:
        kept[-1] = len(points_m) - 1
    return points_m[kept]


def _spaced_indices(points_m: Floats, least_step_m: float) -> list[int]:
    """Return the index of the first point, and of each that is a step or more from the last kept."""
    points, kept = points_m.tolist(), [0]
    for index, point in enumerate(points):
        if math.dist(point, points[kept[-1]]) >= least_step_m:
            kept.append(index)
    return kept


def _first_lap(points_m: Floats) -> Floats | None:
    """Return the points of the first lap, if the track returns to its start and then repeats itself."""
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


def _repeats(lap: Floats, track: Floats, from_m: float, to_m: float) -> bool:
    """Return whether the track between two distances follows the lap again."""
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


def _nearly_closes(points_m: Floats, dropped_m: float = 0.0) -> bool:
    """Return whether the last point leads to the first by a step like the others, plus `dropped_m`."""
    if len(points_m) < 4:
        return False
    *steps_m, gap_m = norms(chords(points_m, closed=True))
    if sum(steps_m) < _LEAST_LAP_M or gap_m - dropped_m > max(_NEAR_ENOUGH_TO_CLOSE_M, 1.2 * max(steps_m)):
        return False
    turns = np.abs(turns_rad(points_m, closed=True))
    return bool(max(turns[0], turns[-1]) <= turns[1:-1].max() + _MORE_TURN_RAD)


class _TrackEnds:
    """The zones near a track's first and last point. A track is shortened only within them."""

    def __init__(self, points_m: Floats) -> None:
        self._ends_m = points_m[[0, -1]]
        self._zone_m = min(_END_ZONE_M, _END_ZONE_SHARE * float(norms(points_m - points_m[0]).max()))

    def without_shunting(self, points_m: Floats) -> Floats:
        """Drop the forward and backward moves of parking, at both ends."""
        for end_m in self._ends_m:
            spaced = _spaced_indices(points_m[: self._in_zone(points_m, end_m) + 1], _SHUNT_STEP_M)
            if len(spaced) > 2:
                steps_m = norms(chords(points_m[spaced], closed=False))
                is_sharp = np.abs(turns_rad(points_m[spaced], closed=False))[1:-1] > _SHUNT_TURN_RAD
                is_short = np.minimum(steps_m[:-1], steps_m[1:]) <= _LONGEST_SHUNT_STEP_M
                if len(reversals := np.flatnonzero(is_sharp & is_short) + 1):
                    points_m = _cut_before(points_m, spaced[reversals[-1]])
            points_m = points_m[::-1]
        return points_m

    def without_bend(self, points_m: Floats, bend_m: tuple[float, float]) -> Floats:
        """Drop the points beyond a bend that lies near an end."""
        for end_m in self._ends_m:
            from_bend_m = norms(points_m[: self._in_zone(points_m, end_m)] - bend_m)
            if len(from_bend_m) and from_bend_m.min() < _DRIFT_M:
                points_m = _cut_before(points_m, int(np.argmin(from_bend_m)))
            points_m = points_m[::-1]
        return points_m

    def _in_zone(self, points_m: Floats, end_m: Floats) -> int:
        """Count the points before the track first leaves the zone."""
        return int(np.argmax(norms(points_m - end_m) > self._zone_m))


def _cut_before(points_m: Floats, index: int) -> Floats:
    """Drop the points before an index, and that point too unless a long stretch of road would be lost."""
    goes = index + 2 < len(points_m) and math.dist(points_m[index], points_m[index + 1]) < _DRIFT_M
    return points_m[min(index + goes, len(points_m) - 2) :]


def _without_drift(points_m: Floats) -> Floats:
    """Drop the points where the track goes back and forth, as a receiver's does at a red light."""
    reversals = np.flatnonzero(np.abs(turns_rad(points_m, closed=False)) > _DRIFT_TURN_RAD).tolist()
    kept = np.ones(len(points_m), dtype=bool)
    for reversal, following in itertools.pairwise(reversals):
        if kept[following]:
            away = np.flatnonzero(norms(points_m - points_m[reversal]) > _DRIFT_M)
            before, after = (
                away[away < reversal].max(initial=0),
                away[away > reversal].min(initial=len(kept) - 1),
            )
            if following < after:
                kept[before + 1 : after] = False
    return points_m[kept]


class _Bend(NamedTuple):
    radius_m: float
    x_m: float
    y_m: float


def _drivable_line(points_m: Floats, closed: bool, least_radius_m: float) -> Floats:
    """Smooth the points as little as their noise and bends allow. A bend may still be too tight."""
    line_m = resampled(_joined(points_m, closed), closed, _SPACING_M)
    width_m = max(_LEAST_WIDTH_M, _width_for_noise_m(points_m, closed))
    while True:
        smooth_m = resampled(_filtered(line_m, closed, width_m), closed, _SPACING_M)
        width_m *= 1.3
        if _tightest_bend(smooth_m, closed).radius_m >= least_radius_m or width_m > _WIDEST_FOR_BENDS_M:
            return smooth_m.round(5)


def _tightest_bend(line_m: Floats, closed: bool) -> _Bend:
    turns = np.abs(turns_rad(line_m, closed))
    index = int(np.argmax(turns))
    return _Bend(_SPACING_M / max(float(turns[index]), 1e-9), *line_m[index].tolist())


def _joined(points_m: Floats, closed: bool) -> Floats:
    """Join the points: with cubics along a curve, and with straights and arcs along a polygon."""
    steps_m, turns = chords(points_m, closed), turns_rad(points_m, closed).tolist()
    lengths_m = norms(steps_m).tolist()
    cuts_m, curve_turns = [], []
    for index, turn in enumerate(turns):
        beside_m = lengths_m[index - 1], lengths_m[index % len(lengths_m)]
        on_curve = abs(turn) <= _CURVE_TURN_RAD and min(beside_m) <= _CURVE_STEP_M
        cuts_m.append(0.0 if on_curve else min(_CORNER_RADIUS_M * math.tan(abs(turn) / 2), min(beside_m) / 2))
        curve_turns.append(turn / (beside_m[0] ** 2 + beside_m[1] ** 2) if on_curve else 0.0)
    pieces = []
    for index, length_m in enumerate(lengths_m):
        after = (index + 1) % len(points_m)
        start_m = points_m[index]
        if cuts_m[index] > 0:
            pieces.append(
                _arc(start_m, steps_m[index - 1] / lengths_m[index - 1], turns[index], cuts_m[index])
            )
        else:
            pieces.append(start_m[None])
        if 2 * _SPACING_M < length_m <= _CURVE_STEP_M and not cuts_m[index] + cuts_m[after]:
            # Of the turn where two steps meet, the longer takes less, so that a straight stays straight.
            leaving_rad = curve_turns[index] * lengths_m[index - 1] ** 2
            arriving_rad = curve_turns[after] * lengths_m[after % len(lengths_m)] ** 2
            pieces.append(_cubic(start_m, steps_m[index], leaving_rad, arriving_rad))
    return np.vstack(pieces if closed else [*pieces, points_m[-1:]])


def _cubic(start_m: Floats, step_m: Floats, leaving_rad: float, arriving_rad: float) -> Floats:
    shares = np.linspace(0, 1, int(norms(step_m) / _SPACING_M) + 1)[1:-1, None]
    bulges = shares * (1 - shares) * (leaving_rad * (1 - shares) + arriving_rad * shares)
    points_m: Floats = start_m + shares * step_m + bulges * np.array([step_m[1], -step_m[0]])
    return points_m


def _arc(corner_m: Floats, arriving: Floats, turn_rad: float, cut_m: float) -> Floats:
    """Round a corner, from `cut_m` before it to as far after it."""
    radius_m, left = cut_m / math.tan(turn_rad / 2), np.array([-arriving[1], arriving[0]])
    angles_rad = np.linspace(0, turn_rad, int(4 * cut_m / _SPACING_M) + 2).tolist()
    offsets = np.array([math.sin(angle) * arriving + (1 - math.cos(angle)) * left for angle in angles_rad])
    points_m: Floats = corner_m - cut_m * arriving + radius_m * offsets
    return points_m


def _width_for_noise_m(points_m: Floats, closed: bool) -> float:
    """Return the width of a Gaussian that removes the curvature caused by the points' scatter."""
    step_m = float(np.median(norms(chords(points_m, closed))))
    if step_m > _NOISY_STEP_M or len(points_m) < 10:
        return 0.0
    # On a road the turn changes seldom. Scatter changes it by √20 deviations, of which the median is 0.6745.
    scatter_m = float(np.median(np.abs(np.diff(turns_rad(points_m, closed))))) * step_m / (0.6745 * 20**0.5)
    variance_at_unit_width = 3 / (8 * math.sqrt(math.pi)) * scatter_m**2 * step_m
    return min(_WIDEST_FOR_NOISE_M, math.pow(variance_at_unit_width / _CALM_CURVATURE_PER_M**2, 0.2))


def _filtered(line_m: Floats, closed: bool, width_m: float) -> Floats:
    """Apply a Gaussian filter, and again to what it removed. That gives bends their radius back."""
    reach = math.ceil(4 * width_m / _SPACING_M)
    weights = [math.exp(-((offset * _SPACING_M / width_m) ** 2) / 2) for offset in range(-reach, reach + 1)]

    def blurred(values: Floats) -> Floats:
        margins = ((reach, reach), (0, 0))
        padded = (
            np.pad(values, margins, "wrap")
            if closed
            else np.pad(values, margins, "reflect", reflect_type="odd")
        )
        total = np.zeros_like(values)
        for shift, weight in enumerate(weights):
            total += weight * padded[shift : shift + len(values)]
        return total / math.fsum(weights)

    once_m = blurred(line_m)
    return once_m + blurred(line_m - once_m)

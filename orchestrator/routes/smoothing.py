"""From waypoints, however sparse or noisy, to a line that a car can follow."""

import math
from typing import NamedTuple

import numpy as np

from orchestrator.routes.polyline import Floats, chords, norms, resampled, turns_rad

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


class Bend(NamedTuple):
    radius_m: float
    x_m: float
    y_m: float


def drivable_line(points_m: Floats, closed: bool, least_radius_m: float) -> Floats:
    """Smooth the points as little as their noise and bends allow. A bend may still be too tight."""
    line_m = resampled(_joined(points_m, closed), closed, _SPACING_M)
    width_m = max(_LEAST_WIDTH_M, _width_for_noise_m(points_m, closed))
    while True:
        smooth_m = resampled(_filtered(line_m, closed, width_m), closed, _SPACING_M)
        width_m *= 1.3
        if tightest_bend(smooth_m, closed).radius_m >= least_radius_m or width_m > _WIDEST_FOR_BENDS_M:
            return smooth_m.round(5)


def tightest_bend(line_m: Floats, closed: bool) -> Bend:
    turns = np.abs(turns_rad(line_m, closed))
    index = int(np.argmax(turns))
    return Bend(_SPACING_M / max(float(turns[index]), 1e-9), *line_m[index].tolist())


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

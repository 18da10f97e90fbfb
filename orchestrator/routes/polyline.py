"""Measures of a line that is given as an array of points."""

import math

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def chords(points_m: Floats, closed: bool) -> Floats:
    """Return the vector from each point to the next."""
    return np.diff(np.vstack([points_m, points_m[:1]]) if closed else points_m, axis=0)


def norms(vectors: Floats) -> Floats:
    lengths: Floats = np.sqrt((vectors * vectors).sum(axis=-1))
    return lengths


def along_m(points_m: Floats, closed: bool) -> Floats:
    """Return the distance to each point, and on a closed line also to the first one again."""
    return np.concatenate([[0.0], np.cumsum(norms(chords(points_m, closed)))])


def turns_rad(points_m: Floats, closed: bool) -> Floats:
    """Return the change of direction at each point. It is zero at the ends of an open line."""
    # math.atan2, because numpy's last bit depends on the processor.
    headings_rad = [math.atan2(y, x) for x, y in chords(points_m, closed).tolist()]
    if closed:
        turns = np.diff([headings_rad[-1], *headings_rad])
    else:
        turns = np.diff([headings_rad[0], *headings_rad, headings_rad[-1]])
    wrapped: Floats = (turns + math.pi) % math.tau - math.pi
    return wrapped


def points_at(points_m: Floats, closed: bool, places_m: Floats) -> Floats:
    path_m = np.vstack([points_m, points_m[:1]]) if closed else points_m
    distances_m = along_m(points_m, closed)
    return np.column_stack([np.interp(places_m, distances_m, values) for values in path_m.T])


def resampled(points_m: Floats, closed: bool, spacing_m: float) -> Floats:
    length_m = along_m(points_m, closed)[-1]
    places_m = np.linspace(0.0, length_m, max(3, round(length_m / spacing_m)) + 1)
    return points_at(points_m, closed, places_m[:-1] if closed else places_m)

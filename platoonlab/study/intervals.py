"""95% confidence intervals."""

import functools
import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

CONFIDENCE = 0.95


class Estimate(NamedTuple):
    mean: float
    low: float | None
    high: float | None
    runs: int


def mean_interval(values: Sequence[float]) -> Estimate:
    """Student's t. A single value has no interval."""
    mean, count = statistics.fmean(values), len(values)
    if count == 1:
        return Estimate(mean, None, None, count)
    half = t_quantile(count - 1) * statistics.stdev(values) / math.sqrt(count)
    return Estimate(mean, mean - half, mean + half, count)


def rate_interval(hits: int, count: int) -> Estimate:
    """Wilson's, which unlike the normal one does not take no collision in five runs for proof of safety."""
    z_squared = statistics.NormalDist().inv_cdf((1 + CONFIDENCE) / 2) ** 2
    centre = (hits + z_squared / 2) / (count + z_squared)
    half = math.sqrt(z_squared * (hits * (count - hits) / count + z_squared / 4)) / (count + z_squared)
    return Estimate(
        hits / count, centre - half if hits else 0.0, centre + half if hits < count else 1.0, count
    )


@functools.cache
def t_quantile(freedom: int) -> float:
    """Two-sided, by bisection on the angle atan(t / sqrt(freedom)). It spares us SciPy."""
    low, high = 0.0, math.pi / 2
    for _ in range(50):
        angle = (low + high) / 2
        low, high = (angle, high) if _share_within(angle, freedom) < CONFIDENCE else (low, angle)
    return math.sqrt(freedom) * math.tan(low)


def _share_within(angle: float, freedom: int) -> float:
    """The integral of cos^(freedom - 1) to the angle, over that to a right angle, by reduction."""
    sine, cosine = math.sin(angle), math.cos(angle)
    part, whole = (angle, math.pi / 2) if freedom % 2 else (sine, 1.0)
    for power in range(2 if freedom % 2 else 3, freedom, 2):
        part = (cosine ** (power - 1) * sine + (power - 1) * part) / power
        whole *= (power - 1) / power
    return part / whole

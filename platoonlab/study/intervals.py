"""95% confidence intervals."""

import functools
import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

from platoonbase.text import number

_CONFIDENCE = 0.95


class Estimate(NamedTuple):
    """A mean with its interval, and how many runs it rests on."""

    mean: float
    low: float | None
    high: float | None
    runs: int

    def scaled(self, factor: float, least: float, most: float) -> "Estimate":
        """Multiply it, and cut its interval off at the least and the most that is possible."""
        if self.low is None or self.high is None:
            return self._replace(mean=factor * self.mean)
        low, high = max(least, factor * self.low), min(most, factor * self.high)
        return Estimate(factor * self.mean, low, high, self.runs)

    def texts(self, digits: int) -> list[str]:
        """Write the mean, and then the interval if there is one."""
        mean, low, high = (number(value, f".{digits}f") for value in self[:3])
        return [mean] if self.low is None else [mean, f"[{low}, {high}]"]


def interval_cells(estimate: Estimate | None, digits: int, prefix: str = "") -> dict[str, float | None]:
    """Return an estimate as the cells `mean`, `low` and `high` of a CSV file."""
    cells = zip(("mean", "low", "high"), estimate[:3] if estimate else [None] * 3, strict=True)
    return {prefix + name: None if value is None else round(value, digits) + 0 for name, value in cells}


def mean_interval(values: Sequence[float]) -> Estimate:
    """Estimate a mean, by Student's t. A single value has no interval."""
    mean, count = statistics.fmean(values), len(values)
    if count == 1:
        return Estimate(mean, None, None, count)
    half = t_quantile(count - 1) * statistics.stdev(values) / math.sqrt(count)
    return Estimate(mean, mean - half, mean + half, count)


def rate_interval(hits: int, count: int) -> Estimate:
    """Estimate a rate, by Wilson's interval. Unlike the normal one, it has width when there is no hit."""
    z_squared = statistics.NormalDist().inv_cdf((1 + _CONFIDENCE) / 2) ** 2
    centre = (hits + z_squared / 2) / (count + z_squared)
    half = math.sqrt(z_squared * (hits * (count - hits) / count + z_squared / 4)) / (count + z_squared)
    return Estimate(
        hits / count, centre - half if hits else 0.0, centre + half if hits < count else 1.0, count
    )


def paired_rate_interval(only_first: int, only_second: int, pairs: int) -> Estimate:
    """Estimate one rate minus another, by Tango's interval. It has width even if no pair differs."""
    z = statistics.NormalDist().inv_cdf((1 + _CONFIDENCE) / 2)
    lead = only_first - only_second

    def is_plausible(difference: float) -> bool:
        linear = difference * (2 * pairs - lead) - only_first - only_second
        root = math.sqrt(max(0, linear**2 + 8 * pairs * only_second * difference * (1 - difference)))
        likeliest_only_second = (root - linear) / (4 * pairs)
        variance = pairs * (2 * likeliest_only_second + difference * (1 - difference))
        return (lead - pairs * difference) ** 2 <= z**2 * variance

    def edge(outside: float) -> float:
        inside = lead / pairs
        for _ in range(40):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if is_plausible(middle) else (inside, middle)
        return inside

    return Estimate(lead / pairs, edge(-1), edge(1), pairs)


@functools.cache
def t_quantile(freedom: int) -> float:
    """Compute the two-sided quantile by bisection on the angle atan(t / sqrt(freedom)), without SciPy."""
    low, high = 0.0, math.pi / 2
    for _ in range(50):
        angle = (low + high) / 2
        low, high = (angle, high) if _share_within(angle, freedom) < _CONFIDENCE else (low, angle)
    return math.sqrt(freedom) * math.tan(low)


def _share_within(angle: float, freedom: int) -> float:
    """Compute the integral of cos^(freedom - 1) up to the angle, over that up to a right angle."""
    sine, cosine = math.sin(angle), math.cos(angle)
    part, whole = (angle, math.pi / 2) if freedom % 2 else (sine, 1.0)
    for power in range(2 if freedom % 2 else 3, freedom, 2):
        part = (cosine ** (power - 1) * sine + (power - 1) * part) / power
        whole *= (power - 1) / power
    return part / whole

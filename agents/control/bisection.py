"""Finding the edge of what is feasible."""

from collections.abc import Callable


def last_true(holds: Callable[[float], bool], start: float, end: float, halvings: int = 14) -> float:
    """Going from `start` to `end`, the last value for which it holds; `start` if there is none."""
    if holds(end):
        return end
    for _ in range(halvings):
        middle = (start + end) / 2
        start, end = (middle, end) if holds(middle) else (start, middle)
    return start

"""A route as a node is told it. It is apart from route.py, which is compiled and so loses its annotations."""

from collections.abc import Sequence
from typing import NamedTuple


class RouteShape(NamedTuple):
    """A route as plain data, right-handed. A closed one does not repeat its first point."""

    points_m: Sequence[tuple[float, float]]
    closed: bool
    origin_m: float = 0.0
    """How far along the points s = 0 lies."""
    stated_m: float | None = None
    """Its length, if a map states another length than it draws. The points then divide that evenly."""
    limits: Sequence[tuple[float, float | None]] = ()
    """Pairs of an s and the speed limit in m/s from there on. None stands for the scenario's limit."""

"""A route as plain data."""

from collections.abc import Sequence
from typing import NamedTuple


class RouteShape(NamedTuple):
    """Right-handed. A closed one does not repeat its first point."""

    points_m: Sequence[tuple[float, float]]
    closed: bool
    origin_m: float = 0.0
    """How far along the points s = 0 lies."""
    stated_m: float | None = None
    """Its length, where a map states another than it draws. The points then divide that evenly."""
    limits: Sequence[tuple[float, float | None]] = ()
    """From each s on, a speed limit in m/s below the scenario's, or None."""

"""A route as a node is told it. It is apart from route.py, which is compiled and so loses its annotations."""

from collections.abc import Sequence
from typing import NamedTuple

LANE_WIDTH_M = 3.2


class MappedLane(NamedTuple):
    """One lane of a section."""

    number: int
    """From 0 on the right."""
    chain: int
    """Lanes that lead one into the next have the same chain. Chains neither fork nor merge."""
    left_m: tuple[float, float]
    """How far its centre is left of the route's line, at the section's start and at its end."""
    neighbours: tuple[int, ...] = ()
    """The numbers of the lanes beside it that a car may change into."""
    changes: float = 0.0
    """The changes of lane that the rest of the route needs. One with little room counts for more."""


class Section(NamedTuple):
    """A part of a route that has the same lanes throughout. It lasts until the next one."""

    from_m: float
    lanes: tuple[MappedLane, ...]
    is_junction: bool = False
    """No change of lane begins in a junction. Its lanes keep the numbers that they had before it."""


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
    yields: Sequence[tuple[float, bool]] = ()
    """The s of each junction without a signal where cars give way, and whether they must stop there."""
    sections: Sequence[Section] = (Section(0.0, (MappedLane(0, 0, (0.0, 0.0)),)),)
    """The lanes. All have the length of the route's line. A closed route has one section."""
    start_chain: int = 0
    """Where the fleet is lined up."""

    def with_lanes(self, count: int, start_lane: int) -> "RouteShape":
        """Return the route with lanes that all lead through. Its line is the centre of `start_lane`."""
        lanes = tuple(
            MappedLane(
                number,
                chain=number,
                left_m=((number - start_lane) * LANE_WIDTH_M,) * 2,
                neighbours=tuple(other for other in (number - 1, number + 1) if 0 <= other < count),
            )
            for number in range(count)
        )
        return self._replace(sections=(Section(0.0, lanes),), start_chain=start_lane)

"""How SUMO's lanes join and where they run, and a chain of them along the fleet's route."""

import functools
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import libsumo
import numpy as np
from numpy.typing import NDArray

TOUCHING_M = 2.1
"""Cars whose centre lines come this near may touch."""
_SAMPLE_M = 0.25
_UPSTREAM_M = 110.0

Floats = NDArray[np.float64]


class LaneLink(NamedTuple):
    """A connection from one lane to the next. The fields are in libsumo's order."""

    to_lane: str
    has_priority: bool
    is_open: bool
    has_foe: bool
    via: str
    state: str
    direction: str
    length_m: float


class Piece(NamedTuple):
    """One of SUMO's lanes in a chain, along an edge or across a junction."""

    lane: str
    from_m: float
    to_m: float
    scale: float
    """SUMO's metres in a metre of the route. The lanes across a junction can differ in length."""
    edge: int
    """The place in the route of its edge, or of the edge before the junction."""
    mapped_mps: float
    """The speed limit that the cars' map has there."""


class Passage(NamedTuple):
    """A chain's way across one junction."""

    from_lane: str
    link: LaneLink
    line_m: float
    """Where cars stop. A stop offset puts it before `from_m`."""
    from_m: float
    to_m: float
    signal: tuple[str, int] | None
    """The signal, and the link's index in its states."""


class LaneChain:
    """Lanes that lead one into the next, by their places along the route."""

    def __init__(self, lap_m: float | None) -> None:
        """`lap_m` is the length of a closed route."""
        self._lap_m = lap_m
        self.pieces: list[Piece] = []
        self.passages: list[Passage] = []

    def place(self, at_m: float) -> tuple[Piece, float]:
        """Return the piece at a place, and SUMO's position on its lane."""
        at_m = at_m % self._lap_m if self._lap_m else at_m
        piece = self.pieces[max(0, bisect_right(self.pieces, at_m, key=lambda each: each.from_m) - 1)]
        return piece, max(0.0, min(at_m, piece.to_m) - piece.from_m) * piece.scale

    def driven_m(self, from_m: float, to_m: float) -> float:
        """Return SUMO's distance between two places that are a step apart."""
        driven_m = to_m - from_m
        for piece in self._scaled:
            driven_m += (piece.scale - 1) * max(0.0, min(to_m, piece.to_m) - max(from_m, piece.from_m))
        return driven_m

    def unwrapped_m(self, at_m: float, near_m: float) -> float:
        """Add whole laps to a place, so that it is nearest to `near_m`."""
        return at_m + round((near_m - at_m) / self._lap_m) * self._lap_m if self._lap_m else at_m

    def ahead_m(self, from_m: float, to_m: float) -> float:
        return (to_m - from_m) % self._lap_m if self._lap_m else to_m - from_m

    def comes_within(self, piece: Piece, from_m: float, to_m: float) -> bool:
        """Tell whether any part of a piece lies between two places, in any lap."""
        return 0 <= self.ahead_m(from_m, piece.to_m) <= to_m - from_m + piece.to_m - piece.from_m

    @functools.cached_property
    def _scaled(self) -> list[Piece]:
        return [piece for piece in self.pieces if abs(piece.scale - 1) > 1e-9]


def links_of(lane: str) -> list[LaneLink]:
    return [LaneLink(*fields) for fields in libsumo.lane.getLinks(lane)]


def link_state(lane: str, to_lane: str) -> str:
    return next(link.state for link in links_of(lane) if link.to_lane == to_lane)


def lanes_across(link: LaneLink) -> list[str]:
    """Return a link's lanes inside the junction. There are two where a car may wait in the middle."""
    lanes = []
    while link.via:
        lanes.append(link.via)
        link = links_of(link.via)[0]
    return lanes


def lanes_of(edge: str) -> list[str]:
    return [f"{edge}_{index}" for index in range(libsumo.edge.getLaneNumber(edge))]


def edge_of(lane: str) -> str:
    return lane.rpartition("_")[0]


def index_of(lane: str) -> int:
    return int(lane.rpartition("_")[2])


def is_internal(lane_or_edge: str) -> bool:
    return lane_or_edge.startswith(":")


def lanes_into(junction: str) -> list[str]:
    edges = libsumo.junction.getIncomingEdges(junction)
    return [lane for edge in edges if not is_internal(edge) for lane in lanes_of(edge)]


@functools.cache
def upstream(lane: str) -> dict[str, float]:
    """Return a lane and those that lead to it, each with its start as a negative distance from its end."""
    starts_m = {lane: -libsumo.lane.getLength(lane)}
    waiting = [lane]
    for here in waiting:
        if starts_m[here] < -_UPSTREAM_M:
            continue
        for before in lanes_into(libsumo.edge.getFromJunction(edge_of(here))):
            for link in (link for link in links_of(before) if link.to_lane == here):
                from_m = starts_m[here]
                if before not in starts_m:
                    waiting.append(before)
                for each in (*reversed(lanes_across(link)), before):
                    from_m -= libsumo.lane.getLength(each)
                    starts_m.setdefault(each, from_m)
    return starts_m


def length_of_m(lanes: Iterable[str]) -> float:
    return float(sum(map(libsumo.lane.getLength, lanes)))


def laid_out(lanes: Sequence[str]) -> Iterator[tuple[str, float]]:
    """Yield lanes that follow one another, each with the distance to its start."""
    from_m = 0.0
    for lane in lanes:
        yield lane, from_m
        from_m += libsumo.lane.getLength(lane)


def points_along(lane: str, shares: Floats) -> Floats:
    """Return the x and y at shares of a lane's length."""
    shape = np.array(libsumo.lane.getShape(lane))
    drawn_m = np.concatenate([[0.0], np.cumsum(np.hypot(*np.diff(shape, axis=0).T))])
    return np.column_stack([np.interp(shares * drawn_m[-1], drawn_m, axis) for axis in shape.T])


def samples(lanes: Sequence[str]) -> tuple[Floats, Floats]:
    """Return places along lanes that follow one another, and their x and y."""
    places_m, points_m = [], []
    for lane, from_m in laid_out(lanes):
        length_m = libsumo.lane.getLength(lane)
        shares = np.linspace(0, 1, int(length_m / _SAMPLE_M) + 2)
        places_m.append(from_m + shares * length_m)
        points_m.append(points_along(lane, shares))
    return np.concatenate(places_m), np.concatenate(points_m)


def are_near(points_m: Floats, others_m: Floats, within_m: float) -> NDArray[np.bool_]:
    """Return a table of which points are near which others."""
    near: NDArray[np.bool_] = np.linalg.norm(points_m[:, None] - others_m, axis=2) < within_m
    return near

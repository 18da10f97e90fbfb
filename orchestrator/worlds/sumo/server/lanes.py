"""How SUMO's lanes join, and the chain of lanes that the fleet drives."""

import difflib
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import libsumo

from orchestrator.worlds.sumo.messages import Stretch
from platoonbase.errors import InputError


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


class Passage(NamedTuple):
    """The fleet's way across one junction."""

    from_lane: str
    link: LaneLink
    from_m: float
    to_m: float


class LaneChain:
    """The lanes that lead along the route with no change of lane, and the distance along them."""

    def __init__(self, edges: Sequence[str], lane: int | None, closed: bool) -> None:
        """Raises InputError, naming the place, unless one lane leads through."""
        _check_edges(edges)
        self.edges, self.closed = list(edges), closed
        self.stretches: list[Stretch] = []
        self.passages: list[Passage] = []
        self.length_m = 0.0
        lanes = _through_lanes(edges, lane)
        for here, there in pairwise([*lanes, lanes[0] if closed else ""]):
            self._add(here)
            if link := next((link for link in links_of(here) if link.to_lane == there), None):
                from_m = self.length_m
                for inside in lanes_across(link):
                    self._add(inside)
                self.passages.append(Passage(here, link, from_m, self.length_m))
        self.start_of = {stretch.lane: stretch.from_m for stretch in self.stretches}
        self._starts_m = list(self.start_of.values())

    def place(self, at_m: float) -> tuple[str, float]:
        """Return the lane at a place, and the position on that lane."""
        at_m = at_m % self.length_m if self.closed else at_m
        stretch = self.stretches[max(0, bisect_right(self._starts_m, at_m) - 1)]
        return stretch.lane, at_m - stretch.from_m

    def unwrapped_m(self, at_m: float, near_m: float) -> float:
        """Add whole laps to a place, so that it is nearest to `near_m`."""
        return at_m + round((near_m - at_m) / self.length_m) * self.length_m if self.closed else at_m

    def ahead_m(self, from_m: float, to_m: float) -> float:
        return (to_m - from_m) % self.length_m if self.closed else to_m - from_m

    def _add(self, lane: str) -> None:
        length_m = libsumo.lane.getLength(lane)
        shape = list(libsumo.lane.getShape(lane))
        self.stretches.append(Stretch(lane, self.length_m, length_m, libsumo.lane.getMaxSpeed(lane), shape))
        self.length_m += length_m


def links_of(lane: str) -> list[LaneLink]:
    return [LaneLink(*fields) for fields in libsumo.lane.getLinks(lane)]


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


def _check_edges(edges: Sequence[str]) -> None:
    known = {edge for edge in libsumo.edge.getIDList() if not is_internal(edge)}
    met: set[str] = set()
    for edge in edges:
        if edge not in known:
            nearest = difflib.get_close_matches(edge, sorted(known), n=1)
            cure = f"Did you mean '{nearest[0]}'?" if nearest else "Look its id up in netedit."
            raise InputError(f"route.edges: the network has no edge '{edge}'. {cure}")
        if edge in met:
            raise InputError(f"route.edges: '{edge}' is listed twice. End the route before it comes again.")
        if not _for_cars(lanes_of(edge)):
            raise InputError(f"route.edges: no lane of '{edge}' is open to cars. Choose another way.")
        met.add(edge)
    for here, there in pairwise(edges):
        onward = {edge_of(lane) for start in _for_cars(lanes_of(here)) for lane in _onward(start)}
        if there not in onward:
            ways = f"From there cars can go on to {_quoted(onward)}" if onward else "It is a dead end"
            raise InputError(
                f"route.edges: '{here}' does not lead to '{there}'. {ways}; list every edge of the way."
            )


def _through_lanes(edges: Sequence[str], index: int | None) -> list[str]:
    """Choose a lane on each edge, so that each leads to the next. `index` is that of the first."""
    # From the end backwards: the lanes from which the rest can be driven.
    through = [_for_cars(lanes_of(edges[-1]))]
    for edge in reversed(edges[:-1]):
        through.append([lane for lane in _for_cars(lanes_of(edge)) if {*_onward(lane)} & {*through[-1]}])
    through.reverse()
    usable = _for_cars(lanes_of(edges[0]))
    asked = usable if index is None else [lane for lane in usable if index_of(lane) == index]
    if not asked:
        raise InputError(
            f"route.lane is {index}, but on '{edges[0]}' cars may use only {_numbered(usable)}. "
            "Count from 0, on the right."
        )
    if not (starts := [lane for lane in asked if lane in through[0]]):
        raise InputError(_where_it_ends(edges, asked, through[0]))
    lanes = starts[:1]
    for options in through[1:]:
        onward = [lane for lane in _onward(lanes[-1]) if lane in options]
        lanes.append(min(onward, key=lambda lane: abs(index_of(lane) - index_of(lanes[-1]))))
    return lanes


def _where_it_ends(edges: Sequence[str], reached: list[str], through: list[str]) -> str:
    """Return the message for a route that needs a change of lane."""
    for there in edges[1:]:
        if not (onward := [lane for here in reached for lane in _onward(here) if edge_of(lane) == there]):
            break
        reached = sorted(set(onward))
    cure = (
        f"Set route.lane to {' or '.join(str(index_of(lane)) for lane in through)}."
        if through
        else f"End the route at '{edge_of(reached[0])}', or start it at '{there}'."
    )
    return (
        f"route.edges needs a lane change on '{edge_of(reached[0])}': the fleet gets there in "
        f"{_numbered(reached)}, which does not lead to '{there}', and it keeps to one lane. {cure}"
    )


def _onward(lane: str) -> list[str]:
    """Return the lanes that a car can reach from the end of a lane."""
    return _for_cars(link.to_lane for link in links_of(lane) if _for_cars([link.via or link.to_lane]))


def _for_cars(lanes: Iterable[str]) -> list[str]:
    return [lane for lane in lanes if "passenger" not in libsumo.lane.getDisallowed(lane)]


def _numbered(lanes: Sequence[str]) -> str:
    return "lane " + " or ".join(str(index_of(lane)) for lane in lanes)


def _quoted(names: Iterable[str]) -> str:
    return ", ".join(f"'{name}'" for name in sorted(names))

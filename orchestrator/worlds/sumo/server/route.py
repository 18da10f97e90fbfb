"""Finds the fleet's way through a network: its edges, the lanes that lead along them, and one line for all.

The line follows the lanes that need the fewest changes, and every lane is measured in its metres.
"""

import difflib
import functools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import libsumo
import numpy as np

from agents.route_shape import MappedLane, Section
from orchestrator.worlds.sumo.messages import ROUTER_TYPE, LoadRequest, Stretch
from orchestrator.worlds.sumo.server.lanes import (
    LaneChain,
    LaneLink,
    Passage,
    Piece,
    edge_of,
    index_of,
    is_internal,
    lanes_across,
    lanes_of,
    length_of_m,
    links_of,
    points_along,
)
from orchestrator.worlds.sumo.signals import colour_name
from platoonbase.errors import InputError

_TIGHT_M = 20.0
"""A change of lane on an edge this short counts as two."""
_MOST_TIGHTNESS = 10.0
_LAST_RESORT = 100.0
"""The cost of crossing a solid line, or of a link that is never green."""
_NO_WAY = math.inf


class _Way(NamedTuple):
    """The best way on from the start of a lane."""

    changes: float
    exit_lane: str
    """The lane of the same edge in which to leave it."""


class _Leg(NamedTuple):
    """One edge of the route, and the junction after it."""

    ways: dict[str, _Way]
    """By each lane from which the rest of the route can be driven."""
    links: dict[str, LaneLink]
    """By each lane that leads on."""


class RouteLanes:
    """The route of a loaded network. Raises InputError, naming the place, if cars cannot drive it."""

    def __init__(self, load: LoadRequest) -> None:
        self.notes: list[str] = []
        self.edges, self._offsets_m = _whole_way(load.edges, self.notes), load.stop_offsets_m
        edges = [*self.edges, *self.edges[:1]] if load.closed else self.edges
        line = _line(edges, load.lane)
        legs = _legs(edges, line)
        line, legs = line[: len(self.edges)], legs[: len(self.edges)]
        length_m = sum(length_of_m([lane, *(lanes_across(link) if link else ())]) for _, lane, link in line)
        self.length_m, self.is_closed = length_m, load.closed
        self.chains: list[LaneChain] = []
        self.stretches: list[Stretch] = []
        self.sections: list[Section] = []
        self.passages: list[tuple[LaneChain, Passage]] = []
        """Where the line crosses each junction."""
        self._at_m = 0.0
        chains: dict[str, int] = {}
        for number, (leg, (entry, lane, link)) in enumerate(zip(legs, line, strict=True)):
            chains = {each: chains[each] if each in chains else self._new_chain() for each in leg.ways}
            self._add_edge(number, leg, chains, entry, lane)
            if link:
                self._add_junction(number, leg, chains, lane, legs[(number + 1) % len(legs)])
                chains = {each.to_lane: chains[start] for start, each in leg.links.items()}

    def _new_chain(self) -> int:
        self.chains.append(LaneChain(self.length_m if self.is_closed else None))
        return len(self.chains) - 1

    def _add_edge(self, number: int, leg: _Leg, chains: Mapping[str, int], entry: str, last: str) -> None:
        """Add an edge that the line enters in one lane, and leaves in the same or in another."""
        length_m, limit_mps = libsumo.lane.getLength(last), libsumo.lane.getMaxSpeed(last)
        shape = list(libsumo.lane.getShape(last))
        if entry != last:
            shares = np.linspace(0, 1, math.ceil(length_m) + 1)
            begin_m, end_m = points_along(entry, shares), points_along(last, shares)
            shape = list(map(tuple, (begin_m + (end_m - begin_m) * shares[:, None]).tolist()))
        lanes = []
        for lane, way in leg.ways.items():
            self._add_pieces(chains[lane], [lane], length_m, number, limit_mps)
            left_m = _left_m(lane, entry, 0.0), _left_m(lane, last, 1.0)
            lanes.append(
                MappedLane(index_of(lane), chains[lane], left_m, _neighbours(lane, leg), way.changes)
            )
        self.sections.append(Section(self._at_m, tuple(lanes)))
        self.stretches.append(Stretch(last, self._at_m, length_m, limit_mps, shape))
        self._at_m += length_m

    def _add_junction(
        self, number: int, leg: _Leg, chains: Mapping[str, int], last: str, after: _Leg
    ) -> None:
        from_m, line_link = self._at_m, leg.links[last]
        across = lanes_across(line_link)
        length_m, limit_mps = length_of_m(across), max(map(libsumo.lane.getMaxSpeed, across), default=0.0)
        offset_m = self._offsets_m.get(last, self._offsets_m.get(edge_of(last), 0.0))
        line_m = from_m - min(max(offset_m, 0.0), libsumo.lane.getLength(last))
        lanes = []
        for lane, link in leg.links.items():
            passage = Passage(
                lane, link, line_m, from_m, from_m + length_m, _signals().get((lane, link.to_lane))
            )
            self.chains[chains[lane]].passages.append(passage)
            self._add_pieces(chains[lane], lanes_across(link), length_m, number, limit_mps)
            if lane == last:
                self.passages.append((self.chains[chains[lane]], passage))
            left_m = _left_m(lane, last, 1.0), _left_m(link.to_lane, line_link.to_lane, 0.0)
            onward = tuple(
                index_of(other) for other in leg.links if index_of(other) in _neighbours(lane, leg)
            )
            lanes.append(
                MappedLane(index_of(lane), chains[lane], left_m, onward, after.ways[link.to_lane].changes)
            )
        if length_m:
            self.sections.append(Section(from_m, tuple(lanes), is_junction=True))
        for lane in across:
            own_m, shape = libsumo.lane.getLength(lane), list(libsumo.lane.getShape(lane))
            self.stretches.append(Stretch(lane, self._at_m, own_m, libsumo.lane.getMaxSpeed(lane), shape))
            self._at_m += own_m

    def _add_pieces(
        self, chain: int, lanes: Sequence[str], length_m: float, edge: int, limit_mps: float
    ) -> None:
        from_m = self._at_m
        for lane in lanes:
            scale = length_of_m(lanes) / length_m
            to_m = from_m + libsumo.lane.getLength(lane) / scale
            self.chains[chain].pieces.append(Piece(lane, from_m, to_m, scale, edge, limit_mps))
            from_m = to_m


def _whole_way(listed: Sequence[str], notes: list[str]) -> list[str]:
    """Check the edges, and let SUMO find the way between two that do not join."""
    known = {edge for edge in libsumo.edge.getIDList() if not is_internal(edge)}
    for edge in listed:
        if edge not in known:
            nearest = difflib.get_close_matches(edge, sorted(known), n=1)
            cure = f"Did you mean '{nearest[0]}'?" if nearest else "Look its id up in netedit."
            raise InputError(f"route.edges: the network has no edge '{edge}'. {cure}")
        if not _for_cars(lanes_of(edge)):
            raise InputError(f"route.edges: no lane of '{edge}' is open to cars. Choose another way.")
    edges = [listed[0]]
    for here, there in pairwise(listed):
        onward = {edge_of(link.to_lane) for lane in _for_cars(lanes_of(here)) for link in _onward(lane)}
        way = (
            [here, there] if there in onward else libsumo.simulation.findRoute(here, there, ROUTER_TYPE).edges
        )
        if len(way) < 2:
            ways = f"From there cars can go on to {_quoted(sorted(onward))}" if onward else "It is a dead end"
            raise InputError(f"route.edges: no way leads from '{here}' to '{there}'. {ways}.")
        if len(way) > 2 and len(listed) > 2:
            notes.append(
                f"route.edges: '{here}' does not join '{there}', so SUMO found the way between them."
            )
        edges += way[1:]
    return edges


def _line(edges: Sequence[str], number: int | None) -> list[tuple[str, str, LaneLink | None]]:
    """Return the best way's lane at the start and at the end of each edge, and its link to the next."""
    legs = _legs(edges)
    usable = _for_cars(lanes_of(edges[0]))
    asked = usable if number is None else [lane for lane in usable if index_of(lane) == number]
    if not asked:
        raise InputError(
            f"route.lane is {number}, but on '{edges[0]}' cars may use only lane "
            f"{' or '.join(str(index_of(lane)) for lane in usable)}. Count from 0, on the right."
        )
    if not (starts := [lane for lane in asked if lane in legs[0].ways]):
        stuck = next(
            (edge for edge, leg in zip(edges[::-1], legs[::-1], strict=True) if not leg.ways), edges[0]
        )
        raise InputError(
            f"route.edges: no car can get through from '{stuck}' on, since lanes that are closed to cars lie "
            "between those that it needs. Choose another way or route.lane, or mend the network."
        )
    lane = min(starts, key=lambda each: legs[0].ways[each].changes)
    line: list[tuple[str, str, LaneLink | None]] = []
    for leg in legs:
        link = leg.links.get(last := leg.ways[lane].exit_lane)
        line.append((lane, last, link))
        lane = link.to_lane if link else ""
    return line


def _legs(edges: Sequence[str], line: Sequence[tuple[str, str, LaneLink | None]] = ()) -> list[_Leg]:
    """Work out, from the end backwards, how many changes each lane needs.

    Given the line, only links that make chains are kept: its own, and others with its colours that lead into
    a lane of their own.
    """
    legs = [_Leg({lane: _Way(0.0, lane) for lane in _for_cars(lanes_of(edges[-1]))}, {})]
    for number in reversed(range(len(edges) - 1)):
        lanes, after = _for_cars(lanes_of(edges[number])), legs[-1].ways
        choices = sorted(
            (
                after[link.to_lane].changes + _LAST_RESORT * _is_never_open(lane, link),
                _shift(lane, link),
                lane,
                link,
            )
            for lane in lanes
            for link in _onward(lane)
            if link.to_lane in after
        )
        if line:
            _, last, kept = line[number]
            assert kept is not None
            alike = (each for each in choices if _colours(*each[2:]) == _colours(last, kept))
            choices = sorted(alike, key=lambda each: (each[2], each[3].to_lane) != (last, kept.to_lane))
        links: dict[str, LaneLink] = {}
        costs: dict[str, float] = {}
        for cost, _, lane, link in choices:
            is_taken = bool(line) and any(other.to_lane == link.to_lane for other in links.values())
            if lane not in links and not is_taken:
                links[lane], costs[lane] = link, cost
        ways = {lane: min(_ways_out(lane, costs), default=_Way(_NO_WAY, lane)) for lane in lanes}
        in_order = {lane: links[lane] for lane in lanes if lane in links}
        legs.append(_Leg({lane: way for lane, way in ways.items() if way.changes < _NO_WAY}, in_order))
    return legs[::-1]


def _ways_out(lane: str, exits: Mapping[str, float]) -> Iterator[_Way]:
    """Yield a way for each lane of the edge that leads on, and that can be reached from this one."""
    lanes = lanes_of(edge_of(lane))
    usual = 1 + min(_TIGHT_M / libsumo.lane.getLength(lane), _MOST_TIGHTNESS)
    for other, cost in exits.items():
        step = 1 if index_of(other) > index_of(lane) else -1
        crossed = [lanes[index] for index in range(index_of(lane), index_of(other), step)]
        if _for_cars(crossed) == crossed:
            yield _Way(
                cost + sum(usual + _LAST_RESORT * (not _may_leave(each, step)) for each in crossed), other
            )


def _neighbours(lane: str, leg: _Leg) -> tuple[int, ...]:
    """Return the lanes beside one that may be entered. A solid line is crossed only on the best way."""
    number, towards = index_of(lane), index_of(leg.ways[lane].exit_lane) - index_of(lane)
    return tuple(
        number + step
        for step in (-1, 1)
        if f"{edge_of(lane)}_{number + step}" in leg.ways and (_may_leave(lane, step) or towards * step > 0)
    )


def _may_leave(lane: str, step: int) -> bool:
    return "passenger" in libsumo.lane.getChangePermissions(lane, step)


def _shift(lane: str, link: LaneLink) -> tuple[int, int]:
    return abs(index_of(link.to_lane) - index_of(lane)), index_of(link.to_lane)


def _left_m(lane: str, other: str, share: float) -> float:
    """Return how far a lane is left of another of its edge, at a share of their length."""
    if lane == other:
        return 0.0
    ((x_m, y_m),) = points_along(lane, np.array([share])) - points_along(other, np.array([share]))
    bearing_rad = math.radians(libsumo.lane.getAngle(other, share * libsumo.lane.getLength(other)))
    return round(float(y_m * math.sin(bearing_rad) - x_m * math.cos(bearing_rad)), 3)


@functools.cache
def _signals() -> dict[tuple[str, str], tuple[str, int]]:
    """Return the signal and the index of each link that has one, by its two lanes."""
    lights = libsumo.trafficlight
    return {
        (from_lane, to_lane): (signal, index)
        for signal in lights.getIDList()
        for index, links in enumerate(lights.getControlledLinks(signal))
        for from_lane, to_lane, _ in links
    }


def _colours(lane: str, link: LaneLink) -> tuple[str, ...]:
    """Return what a link shows in every phase of every program. Empty if it has no signal."""
    if (found := _signals().get((lane, link.to_lane))) is None:
        return ()
    logics = libsumo.trafficlight.getAllProgramLogics(found[0])
    return tuple(colour_name(phase.state[found[1]]) for logic in logics for phase in logic.phases)


def _is_never_open(lane: str, link: LaneLink) -> bool:
    return set(_colours(lane, link)) == {"red"}


def _onward(lane: str) -> list[LaneLink]:
    """Return the links that a car can take from the end of a lane."""
    return [link for link in links_of(lane) if len(_for_cars([link.via or link.to_lane, link.to_lane])) == 2]


def _for_cars(lanes: Iterable[str]) -> list[str]:
    return [lane for lane in lanes if "passenger" not in libsumo.lane.getDisallowed(lane)]


def _quoted(names: Iterable[str]) -> str:
    return ", ".join(f"'{name}'" for name in names)

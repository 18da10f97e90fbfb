"""What a run needs to know of the network: the fleet's lane, its signals, and the streets around."""

import difflib
import math
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import libsumo

from orchestrator.state import Street
from orchestrator.worlds.sumo.configuration import seconds_of
from orchestrator.worlds.sumo.messages import Point, Program, Stage, StopLine, Stretch, Survey
from platoonbase.errors import InputError

# JOINED orchestrator/worlds/sumo/server/lanes.py: How SUMO's lanes join.


class Link(NamedTuple):
    """As libsumo lists its fields."""

    to_lane: str
    has_priority: bool
    is_open: bool
    has_foe: bool
    via: str
    state: str
    direction: str
    length_m: float


def links_of(lane: str) -> list[Link]:
    return [Link(*fields) for fields in libsumo.lane.getLinks(lane)]


def lanes_across(link: Link) -> list[str]:
    """The lanes inside the junction. There are two where a car may wait in the middle."""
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


# JOINED orchestrator/worlds/sumo/server/lanes.py: The fleet's lane: SUMO's lanes that lead along the route with no change of lane.


class Passage(NamedTuple):
    """The way across one junction."""

    from_lane: str
    link: Link
    from_m: float
    to_m: float


class Chain:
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
        """The lane, and the position on it."""
        at_m = at_m % self.length_m if self.closed else at_m
        stretch = self.stretches[max(0, bisect_right(self._starts_m, at_m) - 1)]
        return stretch.lane, at_m - stretch.from_m

    def unwrapped_m(self, at_m: float, near_m: float) -> float:
        return at_m + round((near_m - at_m) / self.length_m) * self.length_m if self.closed else at_m

    def ahead_m(self, from_m: float, to_m: float) -> float:
        return (to_m - from_m) % self.length_m if self.closed else to_m - from_m

    def _add(self, lane: str) -> None:
        length_m = libsumo.lane.getLength(lane)
        shape = list(libsumo.lane.getShape(lane))
        self.stretches.append(Stretch(lane, self.length_m, length_m, libsumo.lane.getMaxSpeed(lane), shape))
        self.length_m += length_m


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
    return _for_cars(link.to_lane for link in links_of(lane) if _for_cars([link.via or link.to_lane]))


def _for_cars(lanes: Iterable[str]) -> list[str]:
    return [lane for lane in lanes if "passenger" not in libsumo.lane.getDisallowed(lane)]


def _numbered(lanes: Sequence[str]) -> str:
    return "lane " + " or ".join(str(index_of(lane)) for lane in lanes)


def _quoted(names: Iterable[str]) -> str:
    return ", ".join(f"'{name}'" for name in sorted(names))


# JOINED orchestrator/worlds/sumo/server/lanes.py:


_STATIC, _ACTUATED, _DELAY_BASED = 0, 3, 5
_ENDLESS_S = 86_400.0
"""A phase with a minDur alone gets a maxDur far above this."""
_NO = ("0", "false", "f", "no", "off", "-")
_CELL_M = 150.0
"""Streets are kept in the cells that the route touches, and in their neighbours."""
_SAMPLE_M = 50.0


def survey_of(chain: Chain) -> Survey:
    notes = []
    if any(not passage.link.via for passage in chain.passages):
        notes.append(
            "The network has no lanes inside its junctions, so the fleet cannot give way there. "
            "Build it without --no-internal-links."
        )
    end_s = libsumo.simulation.getEndTime()
    end_s = math.inf if end_s < 0 else end_s
    return Survey(chain.stretches, _stop_lines(chain), _streets(chain), _start_deg(chain), notes, end_s)


def _stop_lines(chain: Chain) -> list[StopLine]:
    lights = libsumo.trafficlight
    controlled = {
        (from_lane, to_lane): (signal, index)
        for signal in lights.getIDList()
        for index, links in enumerate(lights.getControlledLinks(signal))
        for from_lane, to_lane, _ in links
    }
    return [
        StopLine(passage.from_m, *found, _programs(*found), [])
        for passage in chain.passages
        if (found := controlled.get((passage.from_lane, passage.link.to_lane)))
    ]


def _programs(signal: str, link: int) -> list[Program]:
    programs = []
    for logic in libsumo.trafficlight.getAllProgramLogics(signal):
        stages = [_stage(logic, number, link) for number in range(len(logic.phases))]
        programs.append(Program(logic.programID, stages, logic.type in (_STATIC, _ACTUATED, _DELAY_BASED)))
    in_force = libsumo.trafficlight.getProgram(signal)
    return sorted(programs, key=lambda program: program.name != in_force)


def _stage(logic: Any, number: int, link: int) -> Stage:
    phase, parameters = logic.phases[number], dict(logic.subParameter)
    targets = [target for target in phase.next if target >= 0 and logic.type != _DELAY_BASED]
    following = targets[0] if targets else (number + 1) % len(logic.phases)
    if logic.type == _STATIC:  # it ignores minDur and maxDur, though many state them
        return Stage(phase.state[link], phase.duration, phase.duration, following)
    # A duration below 0 is set by a condition, while the program runs.
    least_s, most_s = max(0.0, phase.minDur), phase.maxDur
    may_overrun = phase.minDur < 0 or not 0 <= most_s < _ENDLESS_S
    if may_overrun:
        most_s = phase.duration
    if logic.type == _DELAY_BASED and parameters.get("extendMaxDur", "0").lower() not in _NO:
        may_overrun |= "g" in phase.state.lower()
    for index, state in enumerate(phase.state):
        if state in "Gg" and (link_least := parameters.get(f"linkMinDur:{index}")):
            most_s = max(most_s, seconds_of(link_least))
    choice = None if len(targets) > 1 else following
    return Stage(phase.state[link], least_s, max(least_s, most_s), choice, may_overrun)


def _streets(chain: Chain) -> list[Street]:
    near = {
        (column + right, row + up)
        for stretch in chain.stretches
        for column, row in _cells(stretch.shape)
        for right in (-1, 0, 1)
        for up in (-1, 0, 1)
    }
    lanes = (lane for lane in libsumo.lane.getIDList() if libsumo.lane.getAllowed(lane) != ("pedestrian",))
    shapes = {lane: list(libsumo.lane.getShape(lane)) for lane in lanes}
    return [
        Street(libsumo.lane.getWidth(lane), shape) for lane, shape in shapes.items() if near & _cells(shape)
    ]


def _cells(shape: list[Point]) -> set[tuple[float, float]]:
    cells = set()
    for (x_m, y_m), (next_x_m, next_y_m) in zip(shape, [*shape[1:], shape[-1]], strict=True):
        steps = int((abs(next_x_m - x_m) + abs(next_y_m - y_m)) / _SAMPLE_M) + 1
        for share in (step / steps for step in range(steps)):
            cells.add(
                ((x_m + share * (next_x_m - x_m)) // _CELL_M, (y_m + share * (next_y_m - y_m)) // _CELL_M)
            )
    return cells


def _start_deg(chain: Chain) -> tuple[float, float] | None:
    """Without a projection, SUMO answers in metres."""
    x_m, y_m = chain.stretches[0].shape[0]
    longitude_deg, latitude_deg = libsumo.simulation.convertGeo(x_m, y_m)
    further_deg, _ = libsumo.simulation.convertGeo(x_m + 100, y_m)
    return (latitude_deg, longitude_deg) if 0 < abs(further_deg - longitude_deg) < 1 else None

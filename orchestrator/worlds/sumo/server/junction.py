"""One way across a junction: where other ways and crossings meet it, and who is coming on them.

As in SUMO, a foe is a road user whose way crosses or joins ours. Places on each way count from where that
way enters the junction.
"""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import libsumo
import numpy as np

from agents.physics import CAR_WIDTH_M
from orchestrator.worlds.sumo.server.lanes import (
    TOUCHING_M,
    Floats,
    LaneLink,
    Passage,
    are_near,
    edge_of,
    is_internal,
    laid_out,
    lanes_across,
    lanes_into,
    length_of_m,
    link_state,
    links_of,
    samples,
    upstream,
)

_CORNER_M = 0.5
"""The radius of a car's corners. SUMO cuts them off by as much."""
_SOON_S, _LONG_RED_S = 3.0, 5.0
_MAJOR, _RED, _AMBER = "GMO", "ru", "yY"
_UNSIGNALLED_MINOR, _STOP, _ALL_WAY_STOP, _ZIPPER = "m=", "sw", "w", "Z"

_WALKER_CLEAR_M = 2.0
"""A pedestrian this near our centre line is in the way."""
_WALKING_MPS = 1.4


class Conflict(NamedTuple):
    """Where our way and another way across a junction come near."""

    wait_m: float
    """Where one of ours waits: at the stop line, or at SUMO's waiting place inside the junction."""
    zone_m: Floats
    """The places at which it could touch a foe. `zone_points_m` has their x and y."""
    zone_points_m: Floats
    foe_wait_m: float
    """The last place at which a foe waits."""
    foe_zone_m: tuple[float, float]
    foe_link: LaneLink
    foe_lanes: dict[str, float]
    """The lanes on which a foe comes, crosses and leaves, each with its start."""
    merge_shift_m: float | None
    """If both ways lead into one lane: add this to a foe's place, to get ours at that distance from it."""
    outranks: bool
    """The foe goes first, unless the fleet's link shows that it has priority."""

    def blocked_at_m(self, name: str, from_m: float) -> float | None:
        """Return the first place from `from_m` on at which a foe now blocks our way, or None."""
        vehicle = libsumo.vehicle
        angle_rad, length_m = math.radians(vehicle.getAngle(name)), vehicle.getLength(name)
        east, north = math.sin(angle_rad), math.cos(angle_rad)
        x_m, y_m = (self.zone_points_m - vehicle.getPosition(name)).T
        along_m = np.abs(x_m * east + y_m * north + length_m / 2) - length_m / 2
        across_m = np.abs(x_m * north - y_m * east) - vehicle.getWidth(name) / 2
        away_m = np.hypot((along_m + _CORNER_M).clip(0.0), (across_m + _CORNER_M).clip(0.0)) - _CORNER_M
        is_blocked = away_m < CAR_WIDTH_M / 2
        places_m = self.zone_m[is_blocked & (self.zone_m >= from_m)]
        return float(places_m[0]) if len(places_m) else None


class Foe(NamedTuple):
    name: str
    front_m: float
    length_m: float
    speed_mps: float


class Crossing(NamedTuple):
    """Where a pedestrian crossing lies across our way."""

    wait_m: float
    zone_m: tuple[float, float]
    lane: str
    middle_m: Floats
    """The x and y at which our centre line meets it."""
    along: Floats
    """Its direction."""
    kerbs: list[str]
    """The walking areas at its ends. The first is the one with a link into it."""


class Walker(NamedTuple):
    name: str
    due_s: float
    """The soonest that it can be in our way. 0 if it is."""


class Junction:
    """One passage of the fleet: whether we have priority there, and which foes are coming."""

    def __init__(self, passage: Passage) -> None:
        self.passage, self.name = passage, libsumo.edge.getToJunction(edge_of(passage.from_lane))
        self.line_m, self.length_m = passage.line_m - passage.from_m, passage.to_m - passage.from_m
        self.limit_mps: float = libsumo.lane.getMaxSpeed(passage.link.via or passage.link.to_lane)
        self.conflicts: list[Conflict] = []
        self._crossings: list[Crossing] = []
        if lanes := lanes_across(passage.link):
            places_m, self._points_m = samples(lanes)
            self._places_m = places_m * self.length_m / places_m[-1]
            self._last_wait_m = length_of_m(lanes[:-1]) * self.length_m / places_m[-1]
            self.conflicts, self._crossings = list(self._find_conflicts()), list(self._find_crossings())
        crossed_m = [float(each.zone_m[-1]) for each in self.conflicts if each.merge_shift_m is None]
        self.clear_m = max([*crossed_m, *(each.zone_m[1] for each in self._crossings)], default=None)
        """A car is in nobody's way once its tail is here. None if no way crosses ours."""
        self._state, self.is_minor = passage.link.state, not passage.link.has_priority
        self.foes: list[tuple[Conflict, Foe]] = []
        self.walkers: list[tuple[Crossing, Walker]] = []

    @property
    def is_red(self) -> bool:
        return self._state in _RED

    @property
    def stays_red(self) -> bool:
        return (
            self.is_red and self.passage.signal is not None and red_for_s(*self.passage.signal) > _LONG_RED_S
        )

    @property
    def must_stop(self) -> bool:
        return self._state in _STOP

    @property
    def is_all_way_stop(self) -> bool:
        return self._state == _ALL_WAY_STOP

    @property
    def is_zipper(self) -> bool:
        return self._state == _ZIPPER

    @property
    def has_sign(self) -> bool:
        """Whether cars always slow down here: to stop, or to give way where there is no signal."""
        gives_way = self._state in _UNSIGNALLED_MINOR and any(each.outranks for each in self.conflicts)
        return self.passage.signal is None and (gives_way or self.must_stop)

    def update(self) -> None:
        self._state = link_state(self.passage.from_lane, self.passage.link.to_lane)
        # Cars that are still inside at amber and red keep the rank that they entered with.
        self.is_minor = self.is_minor if self._state in _RED + _AMBER else self._state not in _MAJOR
        self.foes = [(conflict, foe) for conflict in self.conflicts for foe in _foes(conflict)]
        crossings = self._crossings if self._crossings and libsumo.person.getIDCount() else ()
        self.walkers = [(crossing, walker) for crossing in crossings for walker in _walkers(crossing)]

    def _wait_m(self, zone_from_m: float) -> float:
        return self._last_wait_m if 0 < self._last_wait_m <= zone_from_m + 1 else self.line_m

    def _find_conflicts(self) -> Iterator[Conflict]:
        passage = self.passage
        with_priority = libsumo.lane.getFoes(passage.from_lane, passage.link.to_lane)
        for lane in lanes_into(self.name):
            for link in links_of(lane) if lane != passage.from_lane else ():
                if not (across := lanes_across(link)):
                    continue
                foe_m, foe_points_m = samples(across)
                touch = are_near(self._points_m, foe_points_m, TOUCHING_M)
                if not touch.any():
                    continue
                zone_m, foe_zone_m = self._places_m[touch.any(axis=1)], foe_m[touch.any(axis=0)]
                # A car at its waiting place in the junction is out of the way, however near that is drawn.
                foe_wait_m = length_of_m(across[:-1]) if foe_zone_m[-1] > length_of_m(across[:-1]) else 0.0
                yield Conflict(
                    wait_m=self._wait_m(zone_m[0]),
                    zone_m=zone_m,
                    zone_points_m=self._points_m[touch.any(axis=1)],
                    foe_wait_m=foe_wait_m,
                    foe_zone_m=(max(float(foe_zone_m[0]), foe_wait_m), float(foe_zone_m[-1])),
                    foe_link=link,
                    foe_lanes=upstream(lane) | dict(laid_out([*across, link.to_lane])),
                    merge_shift_m=self.length_m - float(foe_m[-1])
                    if link.to_lane == passage.link.to_lane
                    else None,
                    outranks=lane in with_priority,
                )

    def _find_crossings(self) -> Iterator[Crossing]:
        inside = [f"{edge}_0" for edge in libsumo.junction.getIncomingEdges(self.name) if is_internal(edge)]
        for_walking = [lane for lane in inside if libsumo.lane.getAllowed(lane) == ("pedestrian",)]
        for kerb in for_walking:
            for lane in (link.to_lane for link in links_of(kerb) if link.to_lane in for_walking):
                if edge_of(lane).rpartition("_")[2].startswith("c"):
                    yield from self._crossing(lane, kerb)

    def _crossing(self, lane: str, kerb: str) -> Iterator[Crossing]:
        _, points_m = samples([lane])
        touch = are_near(self._points_m, points_m, libsumo.lane.getWidth(lane) / 2 + 0.5).any(axis=1)
        if touch.any():
            zone_m, along = self._places_m[touch], points_m[-1] - points_m[0]
            yield Crossing(
                wait_m=self._wait_m(zone_m[0]),
                zone_m=(float(zone_m[0]), float(zone_m[-1])),
                lane=lane,
                middle_m=self._points_m[touch].mean(axis=0),
                along=along / max(float(np.hypot(*along)), 1e-9),
                kerbs=[kerb, *(link.to_lane for link in links_of(lane))],
            )


def red_for_s(signal: str, link: int) -> float:
    """Estimate for how much longer a link stays red, by the durations in its program. 0 if it is not red."""
    lights = libsumo.trafficlight
    if lights.getRedYellowGreenState(signal)[link] != "r":
        return 0.0
    red_s: float = lights.getNextSwitch(signal) - libsumo.simulation.getTime()
    stages, now = _stages(signal, lights.getProgram(signal)), lights.getPhase(signal)
    for state, duration_s in (*stages[now + 1 :], *stages[:now]):
        if state[link] != "r":
            return red_s
        red_s += duration_s
    return math.inf


@functools.cache
def _stages(signal: str, program: str) -> list[tuple[str, float]]:
    logics = (each for each in libsumo.trafficlight.getAllProgramLogics(signal) if each.programID == program)
    return [(phase.state, phase.duration) for logic in logics for phase in logic.phases]


def _foes(conflict: Conflict) -> Iterator[Foe]:
    """Yield the cars that will take the other way, and have not yet left the zone."""
    vehicle, link = libsumo.vehicle, conflict.foe_link
    for lane, from_m in conflict.foe_lanes.items():
        for name in libsumo.lane.getLastStepVehicleIDs(lane):
            front_m, length_m = from_m + vehicle.getLanePosition(name), vehicle.getLength(name)
            is_in_our_lane = conflict.merge_shift_m is not None and lane == link.to_lane
            has_left = is_in_our_lane or front_m - length_m > conflict.foe_zone_m[1]
            if not has_left and (from_m >= 0 or _is_coming(name, link)):
                yield Foe(name, front_m, length_m, vehicle.getSpeed(name))


def _is_coming(name: str, link: LaneLink) -> bool:
    """Return whether a car will take this link, and has no red there that will last."""
    vehicle = libsumo.vehicle
    states = [each.state for each in map(LaneLink._make, vehicle.getNextLinks(name)) if each.via == link.via]
    if not states or (vehicle.getSpeed(name) == 0 and vehicle.isStopped(name)):
        return False
    return states[0] != "r" or any(
        red_for_s(*signal[:2]) < _SOON_S for signal in vehicle.getNextTLS(name)[:1]
    )


def _walkers(crossing: Crossing) -> Iterator[Walker]:
    """Yield the pedestrians that are in our way or walk toward it, on the crossing or with a right to it."""
    person, edge = libsumo.person, edge_of(crossing.lane)
    names = list(libsumo.edge.getLastStepPersonIDs(edge))
    kerbs = [name for kerb in crossing.kerbs for name in libsumo.edge.getLastStepPersonIDs(edge_of(kerb))]
    if kerbs and link_state(crossing.kerbs[0], crossing.lane) in _MAJOR + "g":
        names += (name for name in kerbs if person.getNextEdge(name) == edge)
    for name in names:
        aside_m = float((person.getPosition(name) - crossing.middle_m) @ crossing.along)
        bearing_rad = math.radians(person.getAngle(name))
        heading = math.sin(bearing_rad) * crossing.along[0] + math.cos(bearing_rad) * crossing.along[1]
        if abs(aside_m) < _WALKER_CLEAR_M or aside_m * heading < 0 or name in kerbs:
            speed_mps = max(_WALKING_MPS, person.getSpeed(name))
            yield Walker(name, max(0.0, abs(aside_m) - _WALKER_CLEAR_M) / speed_mps)

"""Where the fleet's way across a junction meets other ways, and which strangers are coming on those.

As in SUMO, a foe is a car whose way crosses or joins ours.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import libsumo
import numpy as np
from numpy.typing import NDArray

from orchestrator.worlds.sumo.server.lanes import (
    LaneLink,
    Passage,
    edge_of,
    lanes_across,
    lanes_into,
    links_of,
)
from orchestrator.worlds.sumo.server.traffic import others_on

_TOUCHING_M = 2.1
"""Cars whose centre lines come this near may touch."""
_HALF_WIDTH_M = 0.95
_SAMPLE_M = 0.25
_UPSTREAM_M = 110.0
_SOON_S = 3.0
_MAJOR, _RED, _AMBER = "GMO", "ru", "yY"


class Conflict(NamedTuple):
    """Where our way and another way across a junction come near.

    Places on each way count from where that way enters the junction.
    """

    wait_m: float
    """Where one of ours waits: at the junction's edge, or at SUMO's waiting place inside it."""
    zone_m: NDArray[np.float64]
    """The places at which it could touch a foe. `zone_points_m` has their x and y."""
    foe_zone_m: tuple[float, float]
    zone_points_m: NDArray[np.float64]
    foe_link: LaneLink
    foe_lanes: dict[str, float]
    """The lanes on which a foe comes, crosses and leaves, each with its start."""
    foe_length_m: float
    merges: bool
    outranks: bool
    """The foe goes first, unless the fleet's link shows that it has priority."""

    def blocked_at_m(self, name: str, from_m: float) -> float | None:
        """Return the first place from `from_m` on at which a stranger now blocks our way, or None."""
        vehicle = libsumo.vehicle
        angle_rad, length_m = math.radians(vehicle.getAngle(name)), vehicle.getLength(name)
        east, north = math.sin(angle_rad), math.cos(angle_rad)
        x_m, y_m = (self.zone_points_m - vehicle.getPosition(name)).T
        along_m = np.abs(x_m * east + y_m * north + length_m / 2) - length_m / 2
        across_m = np.abs(x_m * north - y_m * east) - vehicle.getWidth(name) / 2
        is_blocked = np.hypot(along_m.clip(0.0), across_m.clip(0.0)) < _HALF_WIDTH_M
        places_m = self.zone_m[is_blocked & (self.zone_m >= from_m)]
        return float(places_m[0]) if len(places_m) else None


class Foe(NamedTuple):
    name: str
    front_m: float
    length_m: float
    speed_mps: float


class Junction:
    """One junction on the fleet's way: whether we have priority there, and which foes are coming."""

    def __init__(self, passage: Passage) -> None:
        self.passage, self.conflicts = passage, _conflicts_of(passage)
        self.limit_mps = libsumo.lane.getMaxSpeed(passage.link.via or passage.link.to_lane)
        self.is_minor = not passage.link.has_priority
        self.is_red = False
        self.foes: list[tuple[Conflict, Foe]] = []

    def update(self) -> None:
        state = _state(self.passage.from_lane, self.passage.link.to_lane)
        self.is_red = state in _RED
        # Cars that are still inside at amber and red keep the rank that they entered with.
        self.is_minor = self.is_minor if state in _RED + _AMBER else state not in _MAJOR
        self.foes = [(conflict, foe) for conflict in self.conflicts for foe in _foes(conflict)]


def _conflicts_of(passage: Passage) -> list[Conflict]:
    if not (own_lanes := lanes_across(passage.link)):
        return []
    own_m, own_points_m = _samples(own_lanes)
    last_wait_m = sum(map(libsumo.lane.getLength, own_lanes[:-1]))
    with_priority = libsumo.lane.getFoes(passage.from_lane, passage.link.to_lane)
    conflicts = []
    for lane in lanes_into(libsumo.edge.getToJunction(edge_of(passage.from_lane))):
        for link in links_of(lane) if lane != passage.from_lane else ():
            if not (across := lanes_across(link)):
                continue
            foe_m, foe_points_m = _samples(across)
            touch = np.linalg.norm(own_points_m[:, None] - foe_points_m, axis=2) < _TOUCHING_M
            if not touch.any():
                continue
            zone_m, foe_zone_m = own_m[touch.any(axis=1)], foe_m[touch.any(axis=0)]
            # A car at its waiting place inside the junction is out of the way, however near that is drawn.
            foe_wait_m = sum(map(libsumo.lane.getLength, across[:-1]))
            foe_from_m = max(foe_zone_m[0], foe_wait_m) if foe_zone_m[-1] > foe_wait_m else foe_zone_m[0]
            conflicts.append(
                Conflict(
                    wait_m=last_wait_m if zone_m[0] >= last_wait_m - 1 else 0.0,
                    zone_m=zone_m,
                    foe_zone_m=(float(foe_from_m), float(foe_zone_m[-1])),
                    zone_points_m=own_points_m[touch.any(axis=1)],
                    foe_link=link,
                    foe_lanes=_upstream(lane) | dict(_laid_out([*across, link.to_lane])),
                    foe_length_m=float(foe_m[-1]),
                    merges=link.to_lane == passage.link.to_lane,
                    outranks=lane in with_priority,
                )
            )
    return conflicts


def _laid_out(lanes: Sequence[str]) -> Iterator[tuple[str, float]]:
    """Yield lanes that follow one another, each with the distance to its start."""
    from_m = 0.0
    for lane in lanes:
        yield lane, from_m
        from_m += libsumo.lane.getLength(lane)


def _samples(lanes: Sequence[str]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return places along the lanes, and their x and y."""
    places_m, points_m = [], []
    for lane, from_m in _laid_out(lanes):
        shape, length_m = np.array(libsumo.lane.getShape(lane)), libsumo.lane.getLength(lane)
        drawn_m = np.concatenate([[0.0], np.cumsum(np.hypot(*np.diff(shape, axis=0).T))])
        shares = np.linspace(0, 1, int(length_m / _SAMPLE_M) + 2)
        places_m.append(from_m + shares * length_m)
        points_m.append(np.column_stack([np.interp(shares * drawn_m[-1], drawn_m, axis) for axis in shape.T]))
    return np.concatenate(places_m), np.concatenate(points_m)


def _upstream(lane: str) -> dict[str, float]:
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


def _foes(conflict: Conflict) -> Iterator[Foe]:
    """Yield the cars that will take the other way, and have not yet left the zone."""
    vehicle, link = libsumo.vehicle, conflict.foe_link
    for lane, from_m in conflict.foe_lanes.items():
        for name in others_on(lane):
            front_m, length_m = from_m + vehicle.getLanePosition(name), vehicle.getLength(name)
            if front_m - length_m > conflict.foe_zone_m[1] or (conflict.merges and lane == link.to_lane):
                continue
            if from_m >= 0 or _is_coming(name, link):
                yield Foe(name, front_m, length_m, vehicle.getSpeed(name))


def _is_coming(name: str, link: LaneLink) -> bool:
    """Return whether a car will take this link, and has no red there that will last."""
    states = [
        each.state for each in map(LaneLink._make, libsumo.vehicle.getNextLinks(name)) if each.via == link.via
    ]
    if not states or states[0] != "r":
        return bool(states)
    lights = libsumo.trafficlight
    for signal, index, *_ in libsumo.vehicle.getNextTLS(name)[:1]:
        if lights.getNextSwitch(signal) < libsumo.simulation.getTime() + _SOON_S:
            stages = _stages(signal, lights.getProgram(signal))
            return bool(stages) and stages[(lights.getPhase(signal) + 1) % len(stages)][index] in "Ggu"
    return False


@functools.cache
def _stages(signal: str, program: str) -> list[str]:
    logics = libsumo.trafficlight.getAllProgramLogics(signal)
    return next(([phase.state for phase in each.phases] for each in logics if each.programID == program), [])


def _state(lane: str, to_lane: str) -> str:
    return next(link.state for link in links_of(lane) if link.to_lane == to_lane)

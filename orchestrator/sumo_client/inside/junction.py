"""One junction on the fleet's way: its rank there, and who else is coming."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import libsumo

from orchestrator.sumo_client.inside.chain import Passage
from orchestrator.sumo_client.inside.conflicts import Conflict, conflicts_of
from orchestrator.sumo_client.inside.lane_watch import others_on
from orchestrator.sumo_client.inside.links import Link, links_of

MOVING_MPS = 0.3
_SOON_S = 3.0
_MAJOR, _RED, _AMBER = "GMO", "ru", "yY"


class Foe(NamedTuple):
    name: str
    front_m: float
    length_m: float
    speed_mps: float


class Junction:
    def __init__(self, passage: Passage) -> None:
        self.passage, self.conflicts = passage, conflicts_of(passage)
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


def _foes(conflict: Conflict) -> Iterator[Foe]:
    """The cars that will take the other way, and have yet to leave the zone."""
    vehicle, link = libsumo.vehicle, conflict.foe_link
    for lane, from_m in conflict.foe_lanes.items():
        for name in others_on(lane):
            front_m, length_m = from_m + vehicle.getLanePosition(name), vehicle.getLength(name)
            if front_m - length_m > conflict.foe_zone_m[1] or (conflict.merges and lane == link.to_lane):
                continue
            if from_m >= 0 or _is_coming(name, link):
                yield Foe(name, front_m, length_m, vehicle.getSpeed(name))


def _is_coming(name: str, link: Link) -> bool:
    """Whether it takes that way, and has no red there that will last."""
    states = [
        each.state for each in map(Link._make, libsumo.vehicle.getNextLinks(name)) if each.via == link.via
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

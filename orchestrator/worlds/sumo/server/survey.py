"""Describes a loaded network for the orchestrator: the fleet's lane, its signals and the streets around."""

import math
from typing import Any

import libsumo

from orchestrator.state import Street
from orchestrator.worlds.sumo.configuration import seconds_of
from orchestrator.worlds.sumo.messages import LightProgram, Point, SignalLine, Stage, Survey
from orchestrator.worlds.sumo.server.lanes import LaneChain

_STATIC, _ACTUATED, _DELAY_BASED = 0, 3, 5
_ENDLESS_S = 86_400.0
"""A phase with a minDur alone gets a maxDur far above this."""
_NO = ("0", "false", "f", "no", "off", "-")
_CELL_M = 150.0
"""Streets are kept in the cells that the route touches, and in their neighbours."""
_SAMPLE_M = 50.0


def survey_of(chain: LaneChain) -> Survey:
    notes = []
    if any(not passage.link.via for passage in chain.passages):
        notes.append(
            "The network has no lanes inside its junctions, so the fleet cannot give way there. "
            "Build it without --no-internal-links."
        )
    end_s = libsumo.simulation.getEndTime()
    end_s = math.inf if end_s < 0 else end_s
    return Survey(chain.stretches, _stop_lines(chain), _streets(chain), _start_deg(chain), notes, end_s)


def _stop_lines(chain: LaneChain) -> list[SignalLine]:
    lights = libsumo.trafficlight
    controlled = {
        (from_lane, to_lane): (signal, index)
        for signal in lights.getIDList()
        for index, links in enumerate(lights.getControlledLinks(signal))
        for from_lane, to_lane, _ in links
    }
    return [
        SignalLine(passage.from_m, *found, _programs(*found), [])
        for passage in chain.passages
        if (found := controlled.get((passage.from_lane, passage.link.to_lane)))
    ]


def _programs(signal: str, link: int) -> list[LightProgram]:
    programs = []
    for logic in libsumo.trafficlight.getAllProgramLogics(signal):
        stages = [_stage(logic, number, link) for number in range(len(logic.phases))]
        programs.append(
            LightProgram(logic.programID, stages, logic.type in (_STATIC, _ACTUATED, _DELAY_BASED))
        )
    in_force = libsumo.trafficlight.getProgram(signal)
    return sorted(programs, key=lambda program: program.name != in_force)


def _stage(logic: Any, number: int, link: int) -> Stage:
    """Describe one phase of a program for one link, with the bounds of its duration."""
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


def _streets(chain: LaneChain) -> list[Street]:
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
    """Return the cells of a square grid that a shape touches."""
    cells = set()
    for (x_m, y_m), (next_x_m, next_y_m) in zip(shape, [*shape[1:], shape[-1]], strict=True):
        steps = int((abs(next_x_m - x_m) + abs(next_y_m - y_m)) / _SAMPLE_M) + 1
        for share in (step / steps for step in range(steps)):
            cells.add(
                ((x_m + share * (next_x_m - x_m)) // _CELL_M, (y_m + share * (next_y_m - y_m)) // _CELL_M)
            )
    return cells


def _start_deg(chain: LaneChain) -> tuple[float, float] | None:
    """Return the latitude and longitude of the lane's start, or None if the network has no projection."""
    x_m, y_m = chain.stretches[0].shape[0]
    longitude_deg, latitude_deg = libsumo.simulation.convertGeo(x_m, y_m)
    # Without a projection, SUMO answers in metres.
    further_deg, _ = libsumo.simulation.convertGeo(x_m + 100, y_m)
    return (latitude_deg, longitude_deg) if 0 < abs(further_deg - longitude_deg) < 1 else None

"""One SUMO simulation, from loading to closing."""

import math
from collections.abc import Iterator
from typing import Any

import libsumo

from orchestrator.state import Contact, RoadUser, Street, TrafficTotals
from orchestrator.worlds.sumo.configuration import seconds_of
from orchestrator.worlds.sumo.messages import (
    LightProgram,
    LightState,
    LineUpRequest,
    LoadRequest,
    Occupied,
    Point,
    Scene,
    SignalLine,
    Stage,
    StepRequest,
    Survey,
)
from orchestrator.worlds.sumo.server.fleet import SumoFleet, in_the_way
from orchestrator.worlds.sumo.server.give_way import GiveWay
from orchestrator.worlds.sumo.server.lanes import LaneChain, edge_of, links_of
from orchestrator.worlds.sumo.server.traffic import OURS, LaneTraffic

_IN_SIGHT_M = 150.0
_SAME_CONTACT_S = 2.0
_MOVING_MPS = 0.5
_STANDING_MPS = 1.0

_STATIC, _ACTUATED, _DELAY_BASED = 0, 3, 5
_ENDLESS_S = 86_400.0
"""A phase with a minDur alone gets a maxDur far above this."""
_NO = ("0", "false", "f", "no", "off", "-")
_CELL_M = 150.0
"""Streets are kept in the cells that the route touches, and in their neighbours."""
_SAMPLE_M = 50.0


class SumoServer:
    """Carries out the orchestrator's requests. Each method returns the answer to one."""

    def __init__(self, load: LoadRequest) -> None:
        libsumo.start(["sumo", *load.arguments])
        self._chain = LaneChain(load.edges, load.lane, load.closed)
        self.survey = _survey_of(self._chain)
        self._traffic = LaneTraffic(self._chain, [line.at_m for line in self.survey.lines])
        self._fleet: SumoFleet | None = None
        self._origin_m, self._corner_m = 0.0, (0.0, 0.0)
        self._give_way = GiveWay(self._chain, [])
        self._meter: _TrafficMeter | None = None
        self._shown: dict[int, tuple[str, str]] = {}
        self._touched_s: dict[tuple[int, str], float] = {}

    def step(self, step: StepRequest) -> Scene:
        for number, states in enumerate(step.lights):
            if self._shown.get(number) != states:
                self._show(self.survey.lines[number], *states)
                self._shown[number] = states
        if self._fleet and not step.speeds_mps:
            self._fleet.leave()
            self._fleet = None
        if self._fleet:
            self._fleet.before_step(step.speeds_mps)
        libsumo.simulationStep()
        self._traffic.update()
        if self._fleet:
            self._fleet.after_step(step.speeds_mps)
        if self._meter:
            self._meter.add_step()
        return self._scene()

    def line_up(self, line_up: LineUpRequest) -> Scene | Occupied:
        """Put the fleet on the road, unless a stranger stands there. Moving ones there are removed."""
        displaced = in_the_way(line_up, self._chain, self._traffic)
        if standing := next((car for car in displaced if car.speed_mps < _STANDING_MPS), None):
            return Occupied(standing.name)
        for car in displaced:
            libsumo.vehicle.remove(car.name)
        self._traffic.update()
        self._meter = _TrafficMeter(self._chain, line_up.scored_s, len(displaced))
        self._origin_m, self._corner_m = line_up.origin_m, line_up.corner_m
        self._fleet = SumoFleet(line_up, self._chain, self._traffic)
        self._give_way = GiveWay(self._chain, line_up.cars)
        return self._scene()

    def close(self) -> TrafficTotals:
        totals = self._meter.totals() if self._meter else TrafficTotals(0.0, 0, 0.0, 0.0, 0.0, 0, 0)
        libsumo.close()
        return totals

    def _scene(self) -> Scene:
        now_s = libsumo.simulation.getTime()
        lights = [self._light(line, now_s) for line in self.survey.lines]
        t_s, passed = now_s - libsumo.simulation.getDeltaT(), self._traffic.passed
        if (fleet := self._fleet) is None:
            return Scene(t_s, lights, passed)
        obstacles, contacts = self._give_way.obstacles(fleet.cars), list(self._contacts(fleet, t_s))
        strangers = list(self._in_sight(fleet))
        return Scene(
            t_s, lights, passed, fleet.cars, fleet.ahead, obstacles, strangers, contacts, fleet.events
        )

    def _light(self, line: SignalLine, now_s: float) -> LightState:
        lights, signal = libsumo.trafficlight, line.signal
        return LightState(
            lights.getRedYellowGreenState(signal)[line.link],
            lights.getProgram(signal),
            lights.getPhase(signal),
            now_s - lights.getSpentDuration(signal),
            lights.getNextSwitch(signal),
            self._traffic.nearest_before_m(line.at_m),
        )

    def _show(self, line: SignalLine, along: str, across: str) -> None:
        """Set a signal of a generated network: one state along the road, and one across it."""
        states = ""
        for (from_lane, to_lane, _), *_ in libsumo.trafficlight.getControlledLinks(line.signal):
            turn = next(link.direction for link in links_of(from_lane) if link.to_lane == to_lane)
            is_ours = edge_of(from_lane) in self._chain.edges
            states += along if is_ours else across.lower() if turn in "lL" else across
        libsumo.trafficlight.setRedYellowGreenState(line.signal, states)

    def _contacts(self, fleet: SumoFleet, t_s: float) -> Iterator[Contact]:
        """Yield the new collisions of our cars with strangers that were not directly ahead."""
        numbers = {name: vehicle for vehicle, name in fleet.on_road.items()}
        for hit in libsumo.simulation.getCollisions():
            sides = (hit.collider, hit.colliderSpeed), (hit.victim, hit.victimSpeed)
            (ours, own_mps), (name, its_mps) = sides if hit.collider in numbers else sides[::-1]
            if ours not in numbers or name in numbers:
                continue
            vehicle = numbers[ours]
            is_new = t_s > self._touched_s.get((vehicle, name), -math.inf) + _SAME_CONTACT_S
            self._touched_s[vehicle, name] = t_s
            ahead = fleet.ahead[vehicle]
            if not is_new or (ahead is not None and ahead.name == name):
                continue
            if hit.type in ("collision", "side", "frontal"):
                yield Contact(vehicle, name, abs(own_mps - its_mps), is_caused=False)
                continue
            is_to_blame = self._give_way.is_to_blame(vehicle, name) or hit.type != "junction"
            is_caused = is_to_blame or its_mps < _MOVING_MPS < own_mps
            yield Contact(vehicle, name, max(own_mps, its_mps), is_caused)

    def _in_sight(self, fleet: SumoFleet) -> Iterator[RoadUser]:
        """Yield the strangers near the fleet, in our coordinates."""
        vehicle, (corner_x_m, corner_y_m) = libsumo.vehicle, self._corner_m
        if not (ours_m := [vehicle.getPosition(name) for name in fleet.on_road.values()]):
            return
        (west_m, east_m), (south_m, north_m) = (
            (min(axis) - _IN_SIGHT_M, max(axis) + _IN_SIGHT_M) for axis in zip(*ours_m, strict=True)
        )
        for name in vehicle.getIDList():
            x_m, y_m = vehicle.getPosition(name)  # of the front bumper
            if west_m < x_m < east_m and south_m < y_m < north_m and not name.startswith(OURS):
                heading_rad, length_m = math.radians(90 - vehicle.getAngle(name)), vehicle.getLength(name)
                in_lane = self._traffic.cars.get(name)
                yield RoadUser(
                    name=name,
                    x_m=x_m - length_m / 2 * math.cos(heading_rad) - corner_x_m,
                    y_m=y_m - length_m / 2 * math.sin(heading_rad) - corner_y_m,
                    heading_rad=heading_rad,
                    speed_mps=vehicle.getSpeed(name),
                    accel_mps2=math.nan,
                    s_m=in_lane.front_m - self._origin_m if in_lane else math.nan,
                    offset_m=math.nan,
                    length_m=length_m,
                    width_m=vehicle.getWidth(name),
                )


class _TrafficMeter:
    """Sums the delay and fuel of strangers by SUMO's own measures, over a fixed time.

    It counts the cars whose route leads into one of the fleet's junctions.
    """

    def __init__(self, chain: LaneChain, scored_s: float, displaced: int) -> None:
        junctions = {libsumo.edge.getToJunction(edge) for edge in chain.edges}
        self._edges = {edge for junction in junctions for edge in libsumo.junction.getIncomingEdges(junction)}
        self._step_s: float = libsumo.simulation.getDeltaT()
        self._steps, self._most_steps = 0, round(scored_s / self._step_s)
        self._displaced = displaced
        self._counts: dict[str, bool] = {}
        self._lost_s = {name: libsumo.vehicle.getTimeLoss(name) for name in self._counted()}
        self._delay_s = self._fuel_ml = self._distance_m = 0.0
        self._pedestrians = 0

    def add_step(self) -> None:
        if self._steps >= self._most_steps:
            return
        self._steps += 1
        self._pedestrians = max(self._pedestrians, libsumo.person.getIDCount())
        vehicle = libsumo.vehicle
        for name in self._counted():
            lost_s = vehicle.getTimeLoss(name)
            self._delay_s += lost_s - self._lost_s.get(name, 0.0)
            self._lost_s[name] = lost_s
            self._fuel_ml += max(0.0, vehicle.getFuelConsumption(name)) * self._step_s
            self._distance_m += max(0.0, vehicle.getSpeed(name)) * self._step_s
        # A car that finds no room to set off is delayed too.
        self._delay_s += self._step_s * sum(map(self._meets_fleet, libsumo.simulation.getPendingVehicles()))

    def totals(self) -> TrafficTotals:
        totals = self._delay_s, self._fuel_ml, self._distance_m
        return TrafficTotals(
            self._steps * self._step_s, len(self._lost_s), *totals, self._displaced, self._pedestrians
        )

    def _counted(self) -> list[str]:
        names = libsumo.vehicle.getIDList()
        self._counts.update((name, self._meets_fleet(name)) for name in names if name not in self._counts)
        return [name for name in names if self._counts[name]]

    def _meets_fleet(self, name: str) -> bool:
        return not name.startswith(OURS) and not self._edges.isdisjoint(libsumo.vehicle.getRoute(name))


def _survey_of(chain: LaneChain) -> Survey:
    """Describe a loaded network: the fleet's lane, its signals and the streets around it."""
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

"""One simulation, from loading to closing."""

import math
from collections.abc import Iterator

import libsumo

from orchestrator.state import Contact, TrafficTotals
from orchestrator.worlds.sumo.messages import Lamp, LineUp, Load, Occupied, Other, Scene, Step, StopLine
from orchestrator.worlds.sumo.server.cars import OURS, Fleet, LaneWatch, in_the_way, is_standing
from orchestrator.worlds.sumo.server.junctions import GiveWay
from orchestrator.worlds.sumo.server.lanes import Chain, edge_of, links_of, survey_of

# JOINED orchestrator/worlds/sumo/server/simulation.py: The delay and fuel of the others, by SUMO's own measures, over a time that no strategy can change.


class Tallying:
    """It counts the cars whose route leads into one of the fleet's junctions."""

    def __init__(self, chain: Chain, scored_s: float, displaced: int) -> None:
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

    def tally(self) -> TrafficTotals:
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


# JOINED orchestrator/worlds/sumo/server/simulation.py:


_IN_SIGHT_M = 150.0
_SAME_STRIKE_S = 2.0
_MOVING_MPS = 0.5


class Simulation:
    def __init__(self, load: Load) -> None:
        libsumo.start(["sumo", *load.arguments])
        self._chain = Chain(load.edges, load.lane, load.closed)
        self.survey = survey_of(self._chain)
        self._watch = LaneWatch(self._chain, [line.at_m for line in self.survey.lines])
        self._fleet: Fleet | None = None
        self._give_way = GiveWay(self._chain, [])
        self._tallying: Tallying | None = None
        self._shown: dict[int, tuple[str, str]] = {}
        self._touched_s: dict[tuple[int, str], float] = {}

    def step(self, step: Step) -> Scene:
        for number, states in enumerate(step.lamps):
            if self._shown.get(number) != states:
                self._show(self.survey.lines[number], *states)
                self._shown[number] = states
        if self._fleet and not step.speeds_mps:
            self._fleet.leave()
            self._fleet = None
        if self._fleet:
            self._fleet.before_step(step.speeds_mps)
        libsumo.simulationStep()
        self._watch.update()
        if self._fleet:
            self._fleet.after_step(step.speeds_mps)
        if self._tallying:
            self._tallying.add_step()
        return self._scene()

    def line_up(self, line_up: LineUp) -> Scene | Occupied:
        displaced = in_the_way(line_up, self._chain, self._watch)
        if standing := next(filter(is_standing, displaced), None):
            return Occupied(standing.name)
        for car in displaced:
            libsumo.vehicle.remove(car.name)
        self._watch.update()
        self._tallying = Tallying(self._chain, line_up.scored_s, len(displaced))
        self._fleet = Fleet(line_up, self._chain, self._watch)
        self._give_way = GiveWay(self._chain, line_up.berths)
        return self._scene()

    def close(self) -> TrafficTotals:
        tally = self._tallying.tally() if self._tallying else TrafficTotals(0.0, 0, 0.0, 0.0, 0.0, 0, 0)
        libsumo.close()
        return tally

    def _scene(self) -> Scene:
        now_s = libsumo.simulation.getTime()
        lamps = [self._lamp(line, now_s) for line in self.survey.lines]
        t_s, passed = now_s - libsumo.simulation.getDeltaT(), self._watch.passed
        if (fleet := self._fleet) is None:
            return Scene(t_s, lamps, passed, [], [], [], [], [])
        obstacles, strikes = self._give_way.obstacles(fleet.cars), list(self._strikes(fleet, t_s))
        return Scene(
            t_s,
            lamps,
            passed,
            fleet.cars,
            fleet.ahead,
            obstacles,
            list(_in_sight(fleet, self._watch)),
            strikes,
        )

    def _lamp(self, line: StopLine, now_s: float) -> Lamp:
        lights, signal = libsumo.trafficlight, line.signal
        return Lamp(
            lights.getRedYellowGreenState(signal)[line.link],
            lights.getProgram(signal),
            lights.getPhase(signal),
            now_s - lights.getSpentDuration(signal),
            lights.getNextSwitch(signal),
            self._watch.nearest_before_m(line.at_m),
        )

    def _show(self, line: StopLine, along: str, across: str) -> None:
        states = ""
        for (from_lane, to_lane, _), *_ in libsumo.trafficlight.getControlledLinks(line.signal):
            turn = next(link.direction for link in links_of(from_lane) if link.to_lane == to_lane)
            is_ours = edge_of(from_lane) in self._chain.edges
            states += along if is_ours else across.lower() if turn in "lL" else across
        libsumo.trafficlight.setRedYellowGreenState(line.signal, states)

    def _strikes(self, fleet: Fleet, t_s: float) -> Iterator[Contact]:
        numbers = {name: vehicle for vehicle, name in fleet.on_road.items()}
        for hit in libsumo.simulation.getCollisions():
            sides = (hit.collider, hit.colliderSpeed), (hit.victim, hit.victimSpeed)
            (ours, own_mps), (name, its_mps) = sides if hit.collider in numbers else sides[::-1]
            if ours not in numbers or name in numbers:
                continue
            vehicle = numbers[ours]
            is_new = t_s > self._touched_s.get((vehicle, name), -math.inf) + _SAME_STRIKE_S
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


def _in_sight(fleet: Fleet, watch: LaneWatch) -> Iterator[Other]:
    vehicle = libsumo.vehicle
    if not (ours_m := [vehicle.getPosition(name) for name in fleet.on_road.values()]):
        return
    (west_m, east_m), (south_m, north_m) = (
        (min(axis) - _IN_SIGHT_M, max(axis) + _IN_SIGHT_M) for axis in zip(*ours_m, strict=True)
    )
    for name in vehicle.getIDList():
        x_m, y_m = vehicle.getPosition(name)
        if west_m < x_m < east_m and south_m < y_m < north_m and not name.startswith(OURS):
            heading_rad, length_m = math.radians(90 - vehicle.getAngle(name)), vehicle.getLength(name)
            x_m, y_m = x_m - length_m / 2 * math.cos(heading_rad), y_m - length_m / 2 * math.sin(heading_rad)
            speed_mps, width_m, in_lane = vehicle.getSpeed(name), vehicle.getWidth(name), watch.cars.get(name)
            front_m = in_lane.front_m if in_lane else None
            yield Other(name, x_m, y_m, heading_rad, speed_mps, length_m, width_m, front_m)

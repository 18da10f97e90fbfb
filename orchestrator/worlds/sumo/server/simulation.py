"""One SUMO simulation, from loading to closing."""

import math
from collections.abc import Iterator, Mapping, Sequence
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
from orchestrator.worlds.sumo.server.equipped import EquippedCars
from orchestrator.worlds.sumo.server.fleet import SumoFleet, in_the_way, lined_up
from orchestrator.worlds.sumo.server.give_way import RightOfWay
from orchestrator.worlds.sumo.server.junction import Junction
from orchestrator.worlds.sumo.server.lanes import edge_of, links_of
from orchestrator.worlds.sumo.server.route import RouteLanes
from orchestrator.worlds.sumo.server.traffic import OURS, LaneTraffic, LineWatch, number_of

_IN_SIGHT_M = 150.0
_SAME_CONTACT_S = 2.0
_APART_M = 30.0
"""Two of our cars this far apart along the route can meet only where it crosses itself."""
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
        self._route = route = RouteLanes(load)
        self.survey = _survey_of(route)
        self._watches = [LineWatch(chain, each.line_m) for chain, each in route.passages if each.signal]
        self._passed: list[int] = []
        self._traffic = LaneTraffic(route.chains, 0.0)
        self._fleet: SumoFleet | None = None
        self._origin_m, self._corner_m = 0.0, (0.0, 0.0)
        self._right_of_way = RightOfWay(route.chains, [])
        self._meter: _TrafficMeter | None = None
        self._equipped: EquippedCars | None = None
        self._shown: dict[int, tuple[str, str]] = {}
        self._touched_s: dict[tuple[int, str], float] = {}

    def step(self, step: StepRequest) -> Scene:
        for number, states in enumerate(step.lights):
            if self._shown.get(number) != states:
                self._show(self.survey.lines[number], *states)
                self._shown[number] = states
        if self._fleet and not step.moves:
            self._fleet.leave()
            self._fleet = None
        if self._fleet:
            self._fleet.before_step(step.moves)
        libsumo.simulationStep()
        if self._fleet:
            self._fleet.after_step()
            self._traffic.update(self._fleet.fronts_m)
        self._passed = [number for number, watch in enumerate(self._watches) for _ in range(watch.update())]
        if self._meter:
            self._meter.add_step()
        return self._scene()

    def line_up(self, line_up: LineUpRequest) -> Scene | Occupied:
        """Put the fleet on the road, unless a stranger stands there. Moving ones there are removed."""
        chains, fronts_m = self._route.chains, [car.front_m for car in line_up.cars]
        self._traffic, self._right_of_way = (
            LaneTraffic(chains, line_up.sight_m),
            RightOfWay(chains, line_up.cars),
        )
        self._traffic.update(fronts_m)
        near = (
            *self._traffic.bodies,
            *self._traffic.coming(line_up.chain, fronts_m[-1] - line_up.cars[-1].length_m),
        )
        in_lane = in_the_way(line_up, chains[line_up.chain], near)
        across = self._right_of_way.across_line_up(lined_up(line_up).values())
        displaced = {str(car.name): car.speed_mps for car in in_lane} | {
            foe.name: foe.speed_mps for foe in across
        }
        if standing := [name for name, speed_mps in displaced.items() if speed_mps < _STANDING_MPS]:
            return Occupied(standing[0])
        for name in displaced:
            libsumo.vehicle.remove(name)
        self._traffic.update(fronts_m)
        self._meter = _TrafficMeter(self._route.edges, line_up.scored_s, len(displaced))
        self._origin_m, self._corner_m = line_up.origin_m, line_up.corner_m
        self._fleet, self._equipped = SumoFleet(line_up, self._route), EquippedCars(line_up)
        return self._scene()

    def close(self) -> TrafficTotals:
        totals = self._meter.totals() if self._meter else TrafficTotals(0.0, 0, 0.0, 0.0, 0.0, 0)
        libsumo.close()
        return totals

    def _scene(self) -> Scene:
        now_s = libsumo.simulation.getTime()
        lights = [_light(*each, now_s) for each in zip(self.survey.lines, self._watches, strict=True)]
        t_s, traffic, origin_m = now_s - libsumo.simulation.getDeltaT(), self._traffic, self._origin_m
        if (fleet := self._fleet) is None:
            return Scene(t_s, lights, self._passed)
        ours = [(name, number_of(name) or 0, body) for name, body in fleet.on_road.items()]
        joining = (each for name, _, body in ours for each in traffic.joining(name, body.chain, body.front_m))
        bodies = [body._replace(front_m=body.front_m - origin_m) for body in (*traffic.bodies, *joining)]
        ours_m = [libsumo.vehicle.getPosition(name) for name in fleet.on_road]
        return Scene(
            t_s,
            lights,
            self._passed,
            bodies,
            traffic.newcomers,
            self._right_of_way.update(list(fleet.on_road.values()), traffic.bodies),
            [(car, each) for _, car, body in ours for each in traffic.lower_limits(body.chain, body.front_m)],
            self._right_of_way.stopped_at_m(),
            list(self._in_sight(ours_m, {body.name: body.front_m for body in bodies if not body.is_joining})),
            list(self._contacts(fleet, t_s)),
            self._equipped.near(ours_m) if self._equipped else (),
        )

    def _show(self, line: SignalLine, along: str, across: str) -> None:
        """Set a signal of a generated network: one state along the road, and one across it."""
        states = ""
        for (from_lane, to_lane, _), *_ in libsumo.trafficlight.getControlledLinks(line.signal):
            turn = next(link.direction for link in links_of(from_lane) if link.to_lane == to_lane)
            is_ours = edge_of(from_lane) in self._route.edges
            states += along if is_ours else across.lower() if turn in "lL" else across
        libsumo.trafficlight.setRedYellowGreenState(line.signal, states)

    def _contacts(self, fleet: SumoFleet, t_s: float) -> Iterator[Contact]:
        """Yield the new collisions of our cars. Those between ours count only where their ways cross."""
        for hit in libsumo.simulation.getCollisions():
            sides = (hit.collider, hit.colliderSpeed), (hit.victim, hit.victimSpeed)
            (ours, own_mps), (name, its_mps) = sides if hit.collider.startswith(OURS) else sides[::-1]
            vehicle, other = number_of(ours), number_of(name)
            if vehicle is None or (
                other is not None
                and (
                    hit.type != "junction" or abs(fleet.fronts_m[vehicle] - fleet.fronts_m[other]) < _APART_M
                )
            ):
                continue
            is_new = t_s > self._touched_s.get((vehicle, name), -math.inf) + _SAME_CONTACT_S
            self._touched_s[vehicle, name] = t_s
            if not is_new:
                continue
            if hit.type in ("collision", "side", "frontal"):
                yield Contact(vehicle, name, abs(own_mps - its_mps), fleet.has_cut_in(ours))
                continue
            is_to_blame = self._right_of_way.is_to_blame(vehicle, name) or other is not None
            is_caused = is_to_blame or (
                own_mps > _MOVING_MPS and (hit.type != "junction" or its_mps < _MOVING_MPS)
            )
            yield Contact(vehicle, name if other is None else other, max(own_mps, its_mps), is_caused)

    def _in_sight(self, ours_m: Sequence[Point], fronts_m: Mapping[int | str, float]) -> Iterator[RoadUser]:
        """Yield the strangers near the fleet, in our coordinates. `fronts_m` has those in its lanes."""
        corner_x_m, corner_y_m = self._corner_m
        if not ours_m:
            return
        (west_m, east_m), (south_m, north_m) = (
            (min(axis) - _IN_SIGHT_M, max(axis) + _IN_SIGHT_M) for axis in zip(*ours_m, strict=True)
        )
        for kind in (libsumo.vehicle, libsumo.person):
            for name in kind.getIDList():
                x_m, y_m = kind.getPosition(name)  # of the front bumper
                if not (west_m < x_m < east_m and south_m < y_m < north_m) or name.startswith(OURS):
                    continue
                if kind is libsumo.person and kind.getVehicle(name):
                    continue
                heading_rad, length_m = math.radians(90 - kind.getAngle(name)), kind.getLength(name)
                yield RoadUser(
                    name=name,
                    x_m=x_m - length_m / 2 * math.cos(heading_rad) - corner_x_m,
                    y_m=y_m - length_m / 2 * math.sin(heading_rad) - corner_y_m,
                    heading_rad=heading_rad,
                    speed_mps=kind.getSpeed(name),
                    accel_mps2=math.nan,
                    s_m=fronts_m.get(name, math.nan),
                    offset_m=math.nan,
                    length_m=length_m,
                    width_m=kind.getWidth(name),
                )


def _light(line: SignalLine, watch: LineWatch, now_s: float) -> LightState:
    lights, signal = libsumo.trafficlight, line.signal
    return LightState(
        lights.getRedYellowGreenState(signal)[line.link],
        lights.getProgram(signal),
        lights.getPhase(signal),
        now_s - lights.getSpentDuration(signal),
        lights.getNextSwitch(signal),
        watch.nearest_m,
    )


class _TrafficMeter:
    """Sums the delay and fuel of strangers by SUMO's own measures, over a fixed time.

    It counts the cars whose route leads into one of the fleet's junctions.
    """

    def __init__(self, edges: Sequence[str], scored_s: float, displaced: int) -> None:
        junctions = {libsumo.edge.getToJunction(edge) for edge in edges}
        self._edges = {edge for junction in junctions for edge in libsumo.junction.getIncomingEdges(junction)}
        self._step_s: float = libsumo.simulation.getDeltaT()
        self._steps, self._most_steps = 0, round(scored_s / self._step_s)
        self._displaced = displaced
        self._counts: dict[str, bool] = {}
        self._lost_s = {name: libsumo.vehicle.getTimeLoss(name) for name in self._counted()}
        self._delay_s = self._fuel_ml = self._distance_m = 0.0

    def add_step(self) -> None:
        if self._steps >= self._most_steps:
            return
        self._steps += 1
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
        return TrafficTotals(self._steps * self._step_s, len(self._lost_s), *totals, self._displaced)

    def _counted(self) -> list[str]:
        names = libsumo.vehicle.getIDList()
        self._counts.update((name, self._meets_fleet(name)) for name in names if name not in self._counts)
        return [name for name in names if self._counts[name]]

    def _meets_fleet(self, name: str) -> bool:
        return not name.startswith(OURS) and not self._edges.isdisjoint(libsumo.vehicle.getRoute(name))


def _survey_of(route: RouteLanes) -> Survey:
    """Describe a loaded network: the route, its lanes and signals, and the streets around it."""
    notes, passages = list(route.notes), [passage for _, passage in route.passages]
    if any(not passage.link.via for passage in passages):
        notes.append(
            "The network has no lanes inside its junctions, so the fleet cannot give way there. "
            "Build it without --no-internal-links."
        )
    minor = (Junction(passage) for passage in passages if not passage.link.has_priority)
    end_s = libsumo.simulation.getEndTime()
    return Survey(
        edges=route.edges,
        sections=route.sections,
        yields=[(each.passage.line_m, each.must_stop) for each in minor if each.has_sign],
        stretches=route.stretches,
        lines=[
            SignalLine(each.line_m, *each.signal, _programs(*each.signal), [], edge_of(each.from_lane))
            for each in passages
            if each.signal
        ],
        streets=_streets(route),
        start_deg=_start_deg(route),
        notes=notes,
        end_s=math.inf if end_s < 0 else end_s,
    )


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


def _streets(route: RouteLanes) -> list[Street]:
    near = {
        (column + right, row + up)
        for stretch in route.stretches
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


def _start_deg(route: RouteLanes) -> tuple[float, float] | None:
    """Return the latitude and longitude of the route's start, or None if the network has no projection."""
    x_m, y_m = route.stretches[0].shape[0]
    longitude_deg, latitude_deg = libsumo.simulation.convertGeo(x_m, y_m)
    # Without a projection, SUMO answers in metres.
    further_deg, _ = libsumo.simulation.convertGeo(x_m + 100, y_m)
    return (latitude_deg, longitude_deg) if 0 < abs(further_deg - longitude_deg) < 1 else None

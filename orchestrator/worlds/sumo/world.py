"""The SUMO world: our agents drive our cars, and SUMO drives everybody else."""

import contextlib
import dataclasses
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from agents.types import Control, Event, SpeedLimit
from orchestrator.plan import RunPlan
from orchestrator.routes.placing import near_origin_m
from orchestrator.scenario.model import Scenario
from orchestrator.signals.programs import SignalSource
from orchestrator.state import Ahead, Road, RoadUser, Street, TrafficTotals
from orchestrator.worlds.carriageway import Carriageway
from orchestrator.worlds.interface import Actuator, CountPassing, World, WorldReport, in_lane
from orchestrator.worlds.sumo.configuration import SumoConfiguration, read_configuration
from orchestrator.worlds.sumo.messages import (
    CloseRequest,
    FleetCar,
    LineUpRequest,
    LoadRequest,
    Move,
    Occupied,
    Point,
    Scene,
    StepRequest,
    Survey,
)
from orchestrator.worlds.sumo.network import DEMAND, NETWORK, build_network, write_demand
from orchestrator.worlds.sumo.process import SumoProcess, as_bad_input
from orchestrator.worlds.sumo.signals import TURN_ON_RED, Lights, NetworkLights, ScenarioLights
from platoonbase.errors import InputError, RunError, naming
from platoonbase.seeds import derive_seed
from v2x.messages import Colour

_FASTEST_MPS = 70.0

_MOST_WAIT_FOR_ROOM_S = 120.0
_LEAST_SIGHT_M = 250.0
"""Signs of a lower limit are known from this far, which leaves room to slow from a motorway's speed."""

_TOUCHING_M = 0.25
_CUT_IN_WITHIN_M = 50.0


class _Site(NamedTuple):
    """A loaded network, and how it relates to the run's route and signals."""

    survey: Survey
    lights: Lights
    origin_m: float
    """SUMO's place at s = 0."""
    corner_m: Point
    """SUMO's x and y at our zero."""
    signal_of_line: dict[int, int]


class SumoWorld(World):
    _site: _Site
    _scene: Scene

    def __init__(self, plan: RunPlan) -> None:
        self.plan = plan
        scenario = plan.scenario
        self._step_s = scenario.step_s
        self._builds = [scenario.of_car(vehicle).car for vehicle in range(scenario.fleet.size)]
        self._actuators = [Actuator(build, self._step_s) for build in self._builds]
        speed_mps, vehicles = scenario.fleet.start_speed_kmh / 3.6, range(scenario.fleet.size)
        self._carriageway = Carriageway(
            plan, [in_lane(plan, n, scenario.start_m(n), speed_mps) for n in vehicles]
        )
        self._cut_ins = _CutIns([(car.lag_s + self._step_s, car.max_brake_mps2) for car in self._builds])
        self._tick, self._start_s = 0, 0.0
        self._sumo = SumoProcess(scenario.world.load_timeout_s)

    def start(self) -> Road:
        config = self.plan.scenario.world.config
        with naming(self.plan.scenario.name), as_bad_input(config) if config else contextlib.nullcontext():
            if config:
                self._site = _load_users_network(self.plan, config, self._sumo)
            else:
                self._site = _load_generated_network(self.plan, self._sumo)
            self._scene = self._line_up()
        self._start_s = self._scene.t_s
        self._site.lights.update(self._scene, 0.0, self._start_s)
        x_m, y_m = self._site.corner_m
        streets = [
            Street(width_m, [(point[0] - x_m, point[1] - y_m) for point in shape])
            for width_m, shape in self._site.survey.streets
        ]
        self.plan = dataclasses.replace(self.plan, streets=tuple(streets))
        self._scene = self._scene._replace(newcomers=())
        return self._road(self._carriageway.cars)

    def signals(self) -> Sequence[SignalSource]:
        return self._site.lights.signals

    def step(self, controls: Sequence[Control], colours: Sequence[Colour]) -> Road:
        way, origin_m = self._carriageway, self._site.origin_m
        way.change_lanes(controls)
        moved = [self._move(vehicle, control) for vehicle, control in enumerate(controls)]
        self._advance(
            [
                Move(
                    held.chain,
                    held.from_chain,
                    was.s_m + origin_m,
                    was.speed_mps,
                    car.s_m + origin_m,
                    car.speed_mps,
                )
                for held, was, car in zip(way.held, way.cars, moved, strict=True)
            ]
        )
        return self._road(moved)

    def finish(self, count: CountPassing | None) -> WorldReport:
        scenario = self.plan.scenario
        if not self._sumo.is_answering:
            return WorldReport()
        is_scored = count is not None and scenario.world.has_traffic
        driven_s = self._tick * self._step_s
        while count and is_scored and self._tick < round(scenario.world.scored_s / self._step_s):
            self._advance([])
            t_s = round(self._tick * self._step_s, 6)
            for signal in self.signals():
                signal.advance(t_s, car_on_detector=False)
            count(t_s, [signal.colour for signal in self.signals()], self._passed())
        totals = self._sumo.ask(CloseRequest(), TrafficTotals)
        warnings = [
            *self._site.lights.warnings(),
            *(self._traffic_warnings(totals, driven_s) if is_scored else ()),
        ]
        outputs = self._sumo.folder.outputs()
        return WorldReport(totals if is_scored else None, round(self._start_s, 6), warnings, outputs)

    def close(self) -> None:
        self._sumo.close()

    def _line_up(self) -> Scene:
        """Let the other traffic warm up, and put the fleet on the road as soon as there is room."""
        scenario, route, site = self.plan.scenario, self.plan.route, self._site
        fronts_m = (site.origin_m + scenario.start_m(vehicle) for vehicle in range(scenario.fleet.size))
        cars = [
            FleetCar(front_m, car.length_m, car.lag_s + self._step_s, car.max_brake_mps2)
            for front_m, car in zip(fronts_m, self._builds, strict=True)
        ]
        laps = 3 + math.ceil(scenario.max_time_s * _FASTEST_MPS / route.length_m) if route.closed else 1
        speed_mps = scenario.fleet.start_speed_kmh / 3.6
        sight_m = max(
            _LEAST_SIGHT_M, *(kind.sensors.radar_range_m for kind in scenario.kinds_of_car().values())
        )
        chain, scored_s = route.shape.start_chain, scenario.world.scored_s
        line_up = LineUpRequest(
            cars,
            chain,
            speed_mps,
            laps,
            scored_s,
            sight_m,
            site.origin_m,
            site.corner_m,
            scenario.world.equipped_share,
            scenario.seed,
        )
        warm_up = round(scenario.world.warm_up_s / self._step_s) if scenario.world.has_traffic else 0
        # SUMO stamps a step with the time at which it began, so one more is needed to be at that time.
        for tick in range(-warm_up - 1, 0):
            self._sumo.ask(StepRequest([], site.lights.states(tick * self._step_s)), Scene)
        for tick in range(-round(_MOST_WAIT_FOR_ROOM_S / self._step_s), 0):
            answer = self._sumo.ask(line_up, Scene, Occupied)
            if isinstance(answer, Scene):
                return answer
            assert isinstance(answer, Occupied)
            standing = answer.name
            self._sumo.ask(StepRequest([], site.lights.states(tick * self._step_s)), Scene)
        raise InputError(
            f"no room to line up: cars stood where the fleet would for {_MOST_WAIT_FOR_ROOM_S:g} s after "
            f"the warm-up, last '{standing}'. Lower world.demand_scale or world.warm_up_s, or move "
            "route.start_m."
        )

    def _advance(self, moves: list[Move]) -> None:
        lights = self._site.lights
        try:
            self._scene = self._sumo.ask(StepRequest(moves, lights.states(self._tick * self._step_s)), Scene)
        except RunError as error:
            raise RunError(f"At {self._tick * self._step_s:.1f} s, {error}") from None
        self._tick += 1
        lights.update(self._scene, round(self._tick * self._step_s, 6), self._start_s)

    def _move(self, vehicle: int, control: Control) -> RoadUser:
        """Move a car as SUMO's ballistic update does. It stops dead at the end of its lane."""
        was, end_m, step_s = self._carriageway.cars[vehicle], self._carriageway.end_m(vehicle), self._step_s
        speed_mps = max(0.0, was.speed_mps + self._actuators[vehicle].step(control.accel_mps2) * step_s)
        s_m = was.s_m + (was.speed_mps + speed_mps) / 2 * step_s
        if s_m > end_m:
            s_m, speed_mps = max(end_m, was.s_m), 0.0
        return in_lane(self.plan, vehicle, s_m, speed_mps, (speed_mps - was.speed_mps) / step_s)

    def _road(self, moved: Sequence[RoadUser]) -> Road:
        """Return the road of the last scene, with our cars where they have moved to."""
        scene, site = self._scene, self._site
        road = self._carriageway.road(moved, scene.bodies)
        ahead, events = self._cut_ins.update(road, scene.newcomers)
        limits: dict[int, tuple[SpeedLimit, ...]] = {}
        for vehicle, limit in scene.limits:
            limits[vehicle] = *limits.get(vehicle, ()), limit
        signal_at = {site.survey.lines[line].at_m: signal for line, signal in site.signal_of_line.items()}
        return road._replace(
            users=[*road.users, *scene.strangers],
            ahead=ahead,
            give_way=dict(sorted(scene.give_way, reverse=True)),  # so that each car's nearest is kept
            limits=limits,
            stop_signs={
                n for line, n in site.signal_of_line.items() if scene.lights[line].state == TURN_ON_RED
            },
            may_turn_on_red={(car, signal_at[at_m]) for car, at_m in scene.stopped_at if at_m in signal_at},
            contacts=[
                *road.contacts,
                *(each for each in scene.contacts if each.name != ahead[each.vehicle].name),
            ],
            passed=self._passed(),
            events=[*road.events, *events],
            equipped=scene.equipped,
        )

    def _passed(self) -> list[int]:
        """Return the signal for each stranger that has crossed, once however often the route passes there."""
        firsts = {signal: line for line, signal in reversed(self._site.signal_of_line.items())}
        return [signal for signal, line in firsts.items() for _ in range(self._scene.passed.count(line))]

    def _traffic_warnings(self, totals: TrafficTotals, driven_s: float) -> Iterator[str]:
        if driven_s > totals.scored_s + self._step_s:
            yield (
                f"The fleet drove for {driven_s:.0f} s, and the others were scored for only "
                f"{totals.scored_s:g} s. Raise world.scored_s."
            )
        if (left_s := self._site.survey.end_s - self._start_s) < max(driven_s, totals.scored_s):
            yield (
                f"The configuration's `end` comes {left_s:g} s into the run, and flows with no end of "
                "their own stop there. Lower world.warm_up_s or world.scored_s, or raise `end`."
            )
        if not totals.cars:
            yield (
                "No other car came the fleet's way. Check world.warm_up_s and world.demand_scale against "
                "the times of the demand."
            )


class _CutIns:
    """Follows the strangers that have come in close before our cars."""

    def __init__(self, brakes: Sequence[tuple[float, float]]) -> None:
        """`brakes` has each car's reaction time and its hardest braking."""
        self._brakes = brakes
        self._ahead: Sequence[Ahead] = ()
        self._cut_in: dict[int, int | str | None] = {}
        """By our car's number, the stranger that has cut in before it and is still there."""

    def update(self, road: Road, newcomers: Sequence[str]) -> tuple[list[Ahead], list[Event]]:
        """Return who is ahead, with those marked that left no room, and the events."""
        marked, events = [], list[Event]()
        for vehicle, ahead in enumerate(road.ahead):
            is_new, name = ahead.name in newcomers, self._cut_in.get(vehicle)
            if name is not None and ahead.name != name:
                del self._cut_in[vehicle]
                events += [] if is_new else [{"type": "cut_out", "vehicle": vehicle, "stranger": name}]
            if is_new and ahead.gap_m < _CUT_IN_WITHIN_M:
                self._cut_in[vehicle], gap_m = ahead.name, round(ahead.gap_m, 2)
                events.append({"type": "cut_in", "vehicle": vehicle, "stranger": ahead.name, "gap_m": gap_m})
            marked.append(ahead._replace(left_no_room=self._left_no_room(road, vehicle, is_new)))
        self._ahead = marked
        return marked, events

    def _left_no_room(self, road: Road, vehicle: int, is_new: bool) -> bool:
        ahead, closing_mps = road.ahead[vehicle], max(0.0, road.closing_mps(vehicle))
        if is_new:
            reaction_s, brake_mps2 = self._brakes[vehicle]
            return ahead.gap_m <= closing_mps * (reaction_s + closing_mps / (2 * brake_mps2)) + 1e-6
        last = self._ahead[vehicle] if self._ahead else ahead
        return (
            last.name == ahead.name and last.left_no_room and (closing_mps > 0 or ahead.gap_m < _TOUCHING_M)
        )


def _load_users_network(plan: RunPlan, config: Path, sumo: SumoProcess) -> _Site:
    scenario, configuration = plan.scenario, read_configuration(config)
    edges, scale = list(scenario.route.edges or ()), scenario.world.demand_scale
    arguments = sumo.folder.arguments(configuration, scenario.step_s, _seed(scenario), scale)
    survey = sumo.ask(
        LoadRequest(arguments, edges, scenario.route.lane, False, configuration.stop_offsets_m), Survey
    )
    behind = len(survey.lines) - len(plan.stop_lines)  # such lines are none of the run's signals
    numbers = {behind + line: signal for line, (_, signal) in enumerate(plan.stop_lines)}
    corner_m = near_origin_m(survey.stretches[0].shape[0], [])
    return _Site(survey, NetworkLights(plan.signals, numbers), plan.route.shape.origin_m, corner_m, numbers)


def _load_generated_network(plan: RunPlan, sumo: SumoProcess) -> _Site:
    scenario, world, folder = plan.scenario, plan.scenario.world, sumo.folder.root
    network = build_network(scenario, plan.route, folder)
    until_s = world.warm_up_s + _MOST_WAIT_FOR_ROOM_S + max(scenario.max_time_s, world.scored_s)
    write_demand(scenario, network, until_s, folder)
    options = {"net-file": NETWORK, "route-files": DEMAND}
    configuration = SumoConfiguration(options, {name: folder / name for name in options.values()}, {})
    arguments = sumo.folder.arguments(configuration, scenario.step_s, _seed(scenario), scale=1.0)
    survey = sumo.ask(
        LoadRequest(arguments, network.edges, scenario.generated_lane, plan.route.closed), Survey
    )
    # On a ring, the first node is the last that the road meets.
    order = [node.signal for node in (*network.nodes[1:], network.nodes[0]) if node.signal is not None]
    lights = ScenarioLights(plan.signals, order)
    return _Site(survey, lights, network.origin_m, (0.0, 0.0), dict(enumerate(order)))


def _seed(scenario: Scenario) -> int:
    return derive_seed(scenario.seed, "sumo") % 2**31

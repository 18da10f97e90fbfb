"""The SUMO world: our agents drive our cars along one lane, and SUMO drives everybody else."""

import contextlib
import dataclasses
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from agents.types import Control
from orchestrator.plan import RunPlan
from orchestrator.routes.placing import near_origin_m
from orchestrator.scenario.model import Scenario
from orchestrator.signals.programs import SignalSource
from orchestrator.state import Ahead, Road, RoadUser, Street, TrafficTotals
from orchestrator.worlds.interface import Actuator, CountPassing, World, WorldReport, in_lane, single_file
from orchestrator.worlds.sumo.configuration import SumoConfiguration, read_configuration
from orchestrator.worlds.sumo.messages import (
    CloseRequest,
    FleetCar,
    LineUpRequest,
    LoadRequest,
    Occupied,
    Point,
    Scene,
    StepRequest,
    Survey,
)
from orchestrator.worlds.sumo.network import DEMAND, NETWORK, build_network, write_demand
from orchestrator.worlds.sumo.process import SumoProcess, as_bad_input
from orchestrator.worlds.sumo.signals import Lights, NetworkLights, ScenarioLights
from platoonbase.errors import InputError, RunError, naming
from platoonbase.seeds import derive_seed
from v2x.messages import Colour

_FASTEST_MPS = 70.0

_MOST_WAIT_FOR_ROOM_S = 120.0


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
        self._cars: list[RoadUser] = []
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
        return self._road([speed_mps for _, speed_mps in self._scene.cars])

    def signals(self) -> Sequence[SignalSource]:
        return self._site.lights.signals

    def step(self, controls: Sequence[Control], colours: Sequence[Colour]) -> Road:
        before_mps = [car.speed_mps for car in self._cars]
        pushes = zip(before_mps, self._actuators, controls, strict=True)
        self._advance(
            [max(0.0, now + drive.step(asked.accel_mps2) * self._step_s) for now, drive, asked in pushes]
        )
        return self._road(before_mps)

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
        line_up = LineUpRequest(cars, speed_mps, laps, scenario.world.scored_s, site.origin_m, site.corner_m)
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

    def _advance(self, speeds_mps: list[float]) -> None:
        lights = self._site.lights
        try:
            self._scene = self._sumo.ask(
                StepRequest(speeds_mps, lights.states(self._tick * self._step_s)), Scene
            )
        except RunError as error:
            raise RunError(f"At {self._tick * self._step_s:.1f} s, {error}") from None
        self._tick += 1
        lights.update(self._scene, round(self._tick * self._step_s, 6), self._start_s)

    def _road(self, before_mps: Sequence[float]) -> Road:
        """Return the road of the last scene. `before_mps` has our cars' speeds a step earlier."""
        scene, self._cars = self._scene, []
        for vehicle, ((at_m, speed_mps), was_mps) in enumerate(zip(scene.cars, before_mps, strict=True)):
            s_m, accel_mps2 = round(at_m - self._site.origin_m, 9), (speed_mps - was_mps) / self._step_s
            self._cars.append(in_lane(self.plan, vehicle, s_m, speed_mps, accel_mps2))
        in_line = single_file(self.plan, self._cars).ahead
        ahead = [stranger or ours for stranger, ours in zip(scene.ahead, in_line, strict=True)]
        obstacles = sorted(scene.obstacles, reverse=True)  # so that each car's nearest is the one kept
        return Road(
            users=[*self._cars, *scene.strangers],
            ahead=ahead,
            merging={
                car: Ahead(None, *each)
                for car, each in obstacles
                if each.speed_mps and each.gap_m < ahead[car].gap_m
            },
            give_way_m={car: each.gap_m for car, each in obstacles if not each.speed_mps},
            contacts=scene.contacts,
            passed=self._passed(),
            events=scene.events,
        )

    def _passed(self) -> list[int]:
        numbers = self._site.signal_of_line
        return [numbers[line] for line in self._scene.passed if line in numbers]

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
        if totals.pedestrians:
            yield "The scenario has pedestrians, whom the fleet's cars do not see."


def _load_users_network(plan: RunPlan, config: Path, sumo: SumoProcess) -> _Site:
    scenario = plan.scenario
    edges, scale = list(scenario.route.edges or ()), scenario.world.demand_scale
    arguments = sumo.folder.arguments(read_configuration(config), scenario.step_s, _seed(scenario), scale)
    survey = sumo.ask(LoadRequest(arguments, edges, scenario.route.lane, closed=False), Survey)
    behind = len(survey.lines) - len(plan.signals)
    numbers = {behind + signal: signal for signal in range(len(plan.signals))}
    corner_m = near_origin_m(survey.stretches[0].shape[0], [])
    return _Site(survey, NetworkLights(plan.signals), plan.route.shape.origin_m, corner_m, numbers)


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

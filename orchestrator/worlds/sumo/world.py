"""The SUMO world: our agents drive our cars along one lane, and SUMO drives everybody else."""

import contextlib
import dataclasses
import math
from collections.abc import Iterator, Sequence

from agents.types import Control, Event
from orchestrator.plan import RunPlan
from orchestrator.signals.programs import SignalSource
from orchestrator.state import Ahead, Road, RoadUser, Street, TrafficTotals
from orchestrator.worlds.interface import Actuator, CountPassing, World, WorldReport, in_lane, single_file
from orchestrator.worlds.sumo.messages import Berth, Close, LineUp, Occupied, Other, Scene, Step, Stranger
from orchestrator.worlds.sumo.process import SumoProcess, blamed_on
from orchestrator.worlds.sumo.site import MOST_WAIT_FOR_ROOM_S, Site, load_site
from platoonbase.errors import InputError, RunError
from v2x.messages import Colour

# JOINED orchestrator/worlds/sumo/world.py: Events for the cars that come between ours, and leave again.


_WORTH_TELLING_M = 50.0


class Intruders:
    def __init__(self) -> None:
        self._names: dict[int, str] = {}

    def events(self, ahead: Sequence[Stranger | None]) -> list[Event]:
        events: list[Event] = []
        for vehicle, stranger in enumerate(ahead):
            name = self._names.get(vehicle)
            if name is not None and (stranger is None or stranger.name != name):
                del self._names[vehicle]
                if stranger is None or not stranger.has_cut_in:
                    events.append({"type": "cut_out", "vehicle": vehicle, "stranger": name})
            if stranger is not None and stranger.has_cut_in and stranger.gap_m < _WORTH_TELLING_M:
                name, gap_m = stranger.name, round(stranger.gap_m, 2)
                self._names[vehicle] = name
                events.append({"type": "cut_in", "vehicle": vehicle, "stranger": name, "gap_m": gap_m})
        return events


# JOINED orchestrator/worlds/sumo/world.py:


_FASTEST_MPS = 70.0


class SumoWorld(World):
    _site: Site
    _scene: Scene

    def __init__(self, plan: RunPlan) -> None:
        self.plan = plan
        scenario = plan.scenario
        self._step_s = scenario.step_s
        self._builds = [scenario.of_car(vehicle).car for vehicle in range(scenario.fleet.size)]
        self._actuators = [Actuator(build, self._step_s) for build in self._builds]
        self._intruders = Intruders()
        self._cars: list[RoadUser] = []
        self._tick, self._start_s = 0, 0.0
        self._sumo = SumoProcess(scenario.world.load_timeout_s)

    def start(self) -> Road:
        config = self.plan.scenario.world.config
        try:
            with blamed_on(config) if config else contextlib.nullcontext():
                self._site = load_site(self.plan, self._sumo)
                self._scene = self._line_up()
        except InputError as error:
            raise InputError(f"{self.plan.scenario.name}: {error}") from None
        self._start_s = self._scene.t_s
        self._site.lamps.hear(self._scene, 0.0, self._start_s)
        x_m, y_m = self._site.corner_m
        streets = [
            Street(width_m, [(point[0] - x_m, point[1] - y_m) for point in shape])
            for width_m, shape in self._site.survey.streets
        ]
        self.plan = dataclasses.replace(self.plan, streets=tuple(streets))
        return self._road([speed_mps for _, speed_mps in self._scene.cars])

    def signals(self) -> Sequence[SignalSource]:
        return self._site.lamps.signals

    def step(self, controls: Sequence[Control], colours: Sequence[Colour]) -> Road:
        before_mps = [car.speed_mps for car in self._cars]
        pushes = zip(before_mps, self._actuators, controls, strict=True)
        self._advance(
            [max(0.0, now + drive.step(asked.accel_mps2) * self._step_s) for now, drive, asked in pushes]
        )
        return self._road(before_mps)

    def finish(self, count: CountPassing | None) -> WorldReport:
        scenario = self.plan.scenario
        if not self._sumo.is_in_step:
            return WorldReport()
        is_scored = count is not None and scenario.world.has_traffic
        driven_s = self._tick * self._step_s
        while count and is_scored and self._tick < round(scenario.world.scored_s / self._step_s):
            self._advance([])
            t_s = round(self._tick * self._step_s, 6)
            for signal in self.signals():
                signal.advance(t_s, car_on_detector=False)
            count(t_s, [signal.colour for signal in self.signals()], self._passed())
        tally = self._sumo.ask(Close(), TrafficTotals)
        warnings = [*self._site.lamps.warnings(), *(self._cautions(tally, driven_s) if is_scored else ())]
        outputs = list(self._sumo.workshop.outputs())
        return WorldReport(tally if is_scored else None, round(self._start_s, 6), warnings, outputs)

    def close(self) -> None:
        self._sumo.close()

    def _line_up(self) -> Scene:
        scenario, route = self.plan.scenario, self.plan.route
        berths = [
            Berth(
                self._site.origin_m + scenario.start_m(vehicle),
                car.length_m,
                car.lag_s + self._step_s,
                car.max_brake_mps2,
            )
            for vehicle, car in enumerate(self._builds)
        ]
        laps = 3 + math.ceil(scenario.max_time_s * _FASTEST_MPS / route.length_m) if route.closed else 1
        line_up = LineUp(berths, scenario.fleet.start_speed_kmh / 3.6, laps, scenario.world.scored_s)
        warm_up = round(scenario.world.warm_up_s / self._step_s) if scenario.world.has_traffic else 0
        # SUMO stamps a step with the time at which it began, so one more is needed to be at that time.
        for tick in range(-warm_up - 1, 0):
            self._sumo.ask(Step([], self._site.lamps.states(tick * self._step_s)), Scene)
        for tick in range(-round(MOST_WAIT_FOR_ROOM_S / self._step_s), 0):
            answer = self._sumo.ask(line_up, Scene, Occupied)
            if isinstance(answer, Scene):
                return answer
            assert isinstance(answer, Occupied)
            standing = answer.name
            self._sumo.ask(Step([], self._site.lamps.states(tick * self._step_s)), Scene)
        raise InputError(
            f"no room to line up: cars stood where the fleet would for {MOST_WAIT_FOR_ROOM_S:g} s after "
            f"the warm-up, last '{standing}'. Lower world.demand_scale or world.warm_up_s, or move "
            "route.start_m."
        )

    def _advance(self, speeds_mps: list[float]) -> None:
        lamps = self._site.lamps
        try:
            self._scene = self._sumo.ask(Step(speeds_mps, lamps.states(self._tick * self._step_s)), Scene)
        except RunError as error:
            raise RunError(f"At {self._tick * self._step_s:.1f} s, {error}") from None
        self._tick += 1
        lamps.hear(self._scene, round(self._tick * self._step_s, 6), self._start_s)

    def _road(self, before_mps: Sequence[float]) -> Road:
        scene, self._cars = self._scene, []
        for vehicle, ((at_m, speed_mps), was_mps) in enumerate(zip(scene.cars, before_mps, strict=True)):
            s_m, accel_mps2 = round(at_m - self._site.origin_m, 9), (speed_mps - was_mps) / self._step_s
            self._cars.append(in_lane(self.plan, vehicle, s_m, speed_mps, accel_mps2))
        ahead = [
            Ahead(stranger.name, stranger.gap_m, stranger.speed_mps, stranger.left_no_room)
            if stranger
            else ours
            for stranger, ours in zip(scene.ahead, single_file(self.plan, self._cars).ahead, strict=True)
        ]
        # The nearest comes last, and stays.
        obstacles = sorted(scene.obstacles, reverse=True)
        return Road(
            users=[*self._cars, *map(self._in_our_frame, scene.others)],
            ahead=ahead,
            merging={
                car: Ahead(None, gap_m, mps)
                for car, gap_m, mps in obstacles
                if mps and gap_m < ahead[car].gap_m
            },
            give_way_m={car: gap_m for car, gap_m, mps in obstacles if not mps},
            contacts=scene.strikes,
            passed=self._passed(),
            events=self._intruders.events(scene.ahead),
        )

    def _in_our_frame(self, car: Other) -> RoadUser:
        x_m, y_m = car.x_m - self._site.corner_m[0], car.y_m - self._site.corner_m[1]
        s_m = math.nan if car.front_m is None else car.front_m - self._site.origin_m
        return RoadUser(
            car.name,
            x_m,
            y_m,
            car.heading_rad,
            car.speed_mps,
            math.nan,
            s_m,
            math.nan,
            car.length_m,
            car.width_m,
        )

    def _passed(self) -> list[int]:
        numbers = self._site.signal_of_line
        return [numbers[line] for line in self._scene.passed if line in numbers]

    def _cautions(self, tally: TrafficTotals, driven_s: float) -> Iterator[str]:
        if driven_s > tally.scored_s + self._step_s:
            yield (
                f"The fleet drove for {driven_s:.0f} s, and the others were scored for only "
                f"{tally.scored_s:g} s. Raise world.scored_s."
            )
        if (left_s := self._site.survey.end_s - self._start_s) < max(driven_s, tally.scored_s):
            yield (
                f"The configuration's `end` comes {left_s:g} s into the run, and flows with no end of "
                "their own stop there. Lower world.warm_up_s or world.scored_s, or raise `end`."
            )
        if not tally.cars:
            yield (
                "No other car came the fleet's way. Check world.warm_up_s and world.demand_scale against "
                "the times of the demand."
            )
        if tally.pedestrians:
            yield "The scenario has pedestrians, whom the fleet's cars do not see."

"""The loop: sense, let every node answer, score, step the world."""

import itertools
import math
from collections.abc import Sequence

from agents.route import wrap_angle
from agents.settings import RoadsideSetup
from agents.types import LOST_MODE, Control, Decision, Event, Insight, SignalReading
from netem.faults import Fault
from netem.interface import Antenna
from orchestrator.fleet.interface import Fleet, TickInput, TickOutput
from orchestrator.plan import RunPlan
from orchestrator.scoring import Scorer
from orchestrator.sensors import Sensors, StopLines
from orchestrator.watcher import Snapshot, Watcher
from orchestrator.worlds.interface import CarState, World
from platoonbase.errors import RunError
from v2x.messages import Colour

LOST_CAR_BRAKE_MPS2 = 3.0
_LOST_CAR_AIM_M = 6.0
_HELD = "held"


class Lockstep:
    def __init__(self, plan: RunPlan, world: World, fleet: Fleet, scorer: Scorer) -> None:
        self._plan, self._world, self._fleet, self._scorer = plan, world, fleet, scorer
        scenario = plan.scenario
        self._builds = [scenario.of_car(vehicle).car for vehicle in range(scenario.fleet.size)]
        self._stop_lines = StopLines(plan)
        self._sensors = Sensors(plan, self._stop_lines)
        self._signals = world.signals()
        self._roadside_units = [setup for setup in plan.setups if isinstance(setup, RoadsideSetup)]
        self._faults_to_come = sorted(scenario.faults, key=lambda fault: fault.at_s)
        self._controls: Sequence[Control] = ()
        self._failure: RunError | None = None

    def run(self, cars: Sequence[CarState], watchers: Sequence[Watcher]) -> None:
        """From the cars as the world lined them up, until all have finished or the time is up."""
        scenario, limit_s = self._plan.scenario, self._plan.limit_s
        colours: Sequence[Colour] = ()
        for tick in itertools.count():
            broke_before = self._failure is not None
            snapshot = self._tick(round(tick * scenario.step_s, 6), cars, colours, watchers)
            for watcher in watchers:
                watcher.after_tick(snapshot)
            is_over = self._scorer.all_finished or snapshot.t_s >= limit_s
            if self._failure and (broke_before or is_over or not _touch_within(snapshot, scenario.step_s)):
                raise self._failure
            if is_over:
                return
            colours = snapshot.colours
            cars = self._world.step(snapshot.controls, colours)

    def _tick(
        self,
        t_s: float,
        cars: Sequence[CarState],
        colours_before: Sequence[Colour],
        watchers: Sequence[Watcher],
    ) -> Snapshot:
        injected = [
            fault.model_copy(update={"at_s": t_s})
            for watcher in watchers
            for fault in watcher.before_tick(t_s)
        ]
        crossings = self._stop_lines.crossings(cars) if colours_before else []
        ran_red = [(vehicle, signal) for vehicle, signal in crossings if colours_before[signal] is Colour.RED]
        colours = self._advance_signals(t_s, cars)
        around = self._world.surroundings(cars)
        tick = TickInput(
            t_s,
            self._sensors.observe(t_s, cars, around, colours),
            self._signal_readings(t_s),
            [*(Antenna(car.x_m, car.y_m, car.s_m) for car in cars), *self._plan.roadside_antennas],
            injected,
            any(watcher.wants_channel() for watcher in watchers),
        )
        answers, controls = self._ask_fleet(tick, cars)
        events = [
            *self._fault_events(t_s, injected),
            *around.events,
            *answers.events,
            *(
                {**event, "vehicle": vehicle}
                for vehicle, control in enumerate(controls)
                for event in control.decision.events
            ),
            *self._scorer.score(t_s, cars, around, controls, ran_red),
        ]
        self._scorer.greens.add(t_s, colours, around.passed, [signal for _, signal in crossings])
        return Snapshot(
            t_s=t_s,
            progress=self._scorer.progress,
            cars=cars,
            controls=controls,
            gaps_m=around.gaps_m,
            fuel_ml=self._scorer.fuel_ml,
            colours=colours,
            events=[{"t": t_s, "type": event["type"], **event} for event in events],
            frames=answers.frames,
            injected=injected,
            channel=answers.channel,
            journal=answers.journal,
            around=around,
        )

    def _ask_fleet(self, tick: TickInput, cars: Sequence[CarState]) -> tuple[TickOutput, Sequence[Control]]:
        """A tick that breaks is still scored, with the controls held, since a crash may be what broke it.

        So is the next, if cars are about to touch: a noisy radar shows the crash a moment early.
        """
        if self._failure is None:
            try:
                answers = self._fleet.exchange(tick)
                answered = enumerate(answers.controls)
                self._controls = [
                    self._usable(vehicle, control, cars[vehicle]) for vehicle, control in answered
                ]
                return answers, self._controls
            except RunError as failure:
                if not self._controls:
                    raise
                self._failure = failure
        return TickOutput((), ()), [_held(control) for control in self._controls]

    def _advance_signals(self, t_s: float, cars: Sequence[CarState]) -> list[Colour]:
        for index, signal in enumerate(self._signals):
            on_detector = signal.detector_m is not None and any(
                next_signal == index and line_m - car.s_m <= signal.detector_m
                for car, (line_m, next_signal) in zip(cars, self._stop_lines.next, strict=True)
            )
            signal.advance(t_s, on_detector)
        return [signal.colour for signal in self._signals]

    def _signal_readings(self, t_s: float) -> list[SignalReading]:
        phases = [signal.phases() for signal in self._signals]
        return [
            SignalReading(t_s, phases[unit.signal], tuple(phases[other] for other in unit.neighbours))
            for unit in self._roadside_units
        ]

    def _fault_events(self, t_s: float, injected: Sequence[Fault]) -> list[Event]:
        begun = []
        while self._faults_to_come and self._faults_to_come[0].at_s <= t_s:
            begun.append(self._faults_to_come.pop(0))
        return [
            {"type": "fault", "fault": fault.describe(), "for_s": fault.for_s}
            for fault in (*begun, *injected)
        ]

    def _usable(self, vehicle: int, control: Control | None, car: CarState) -> Control:
        if control is None:
            return self._brake_in_lane(vehicle, car)
        if not math.isfinite(control.accel_mps2 + control.steer_rad):
            raise RunError(
                f"vehicle-{vehicle} commanded something that is not a number. Check its controller."
            )
        return control

    def _brake_in_lane(self, vehicle: int, car: CarState) -> Control:
        """What a car does without its computer: pure pursuit of the lane, to a standstill."""
        settings = self._builds[vehicle]
        aim = self._plan.route.pose_at(car.s_m - settings.length_m / 2 + _LOST_CAR_AIM_M)
        bearing_rad = wrap_angle(math.atan2(aim.y_m - car.y_m, aim.x_m - car.x_m) - car.heading_rad)
        steer_rad = math.atan(2 * settings.wheelbase_m * math.sin(bearing_rad) / _LOST_CAR_AIM_M)
        return Control(-LOST_CAR_BRAKE_MPS2, steer_rad, Decision(-LOST_CAR_BRAKE_MPS2, LOST_MODE))


def _held(control: Control) -> Control:
    """A command that stays in force, though the car was not asked."""
    insight = Insight(winner=_HELD, asks_mps2={_HELD: control.accel_mps2})
    return control._replace(decision=control.decision._replace(events=()), insight=insight)


def _touch_within(snapshot: Snapshot, span_s: float) -> bool:
    return any(0 < gap_m <= snapshot.closing_mps(car) * span_s for car, gap_m in enumerate(snapshot.gaps_m))

"""One run as an object that is stepped, tick by tick.

At each tick the cars sense the road, every node answers, the true state is scored, and the world moves on.
"""

import contextlib
import copy
import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import count
from types import TracebackType
from typing import Any, NamedTuple, Self

from agents.control import LaneKeeper
from agents.settings import RoadsideSetup
from agents.types import LOST_MODE, Control, Decision, Ego, Event, Insight, Observation, SignalReading
from netem.faults import Fault
from netem.interface import Antenna, checked_fault
from orchestrator.bridge.sources import Bridge
from orchestrator.fleet.interface import Command, Fleet, FleetReport, TickInput, TickOutput
from orchestrator.following import followed
from orchestrator.history import History
from orchestrator.hold_up import hold_up
from orchestrator.own_measures import OwnMeasures
from orchestrator.plan import RunPlan
from orchestrator.planning import plan_run
from orchestrator.record.scenario_copy import data_file_digests
from orchestrator.scenario.keys import validated
from orchestrator.scenario.model import MOST_FAULTS
from orchestrator.scoring import Scorer
from orchestrator.sensors import Sensors, StopLines
from orchestrator.snapshot import Snapshot
from orchestrator.state import Road, RoadUser
from orchestrator.summary import Ending, Status, build_summary
from orchestrator.visitors import Visitors
from orchestrator.worlds.interface import WorldReport, world_factory
from platoonbase.errors import InputError, RunError
from platoonbase.plugins import usage
from v2x.messages import Colour

LOST_CAR_BRAKE_MPS2 = 3.0
_HELD = "held"


class _Sensed(NamedTuple):
    """The beginning of a tick: what the cars have crossed since the last, and what they sense."""

    crossings: list[tuple[int, int]]
    ran_red: list[tuple[int, int]]
    observations: Sequence[Observation]


class Simulation:
    """A run, from the line-up to its summary. Use it in a `with` block, or `close` it.

    A run that breaks or is interrupted is `done`, and its summary has that status.
    """

    _is_recorded = False

    def __init__(
        self, plan: RunPlan, make_fleet: Callable[[RunPlan], Fleet], bridge: Bridge | None = None
    ) -> None:
        """Start the world and line the cars up. The nodes start with `start`, or with the first step.

        With a `bridge` the run begins in a moment, and each step waits until it is due.
        """
        self._world = world_factory(plan.scenario).make(plan, plan_run)
        try:
            self.road = self._world.start()
            """The true state at `t_s`."""
            self.plan = plan = bridge.start_clock(self._world.plan) if bridge else self._world.plan
            self._data_files, self._visitors = data_file_digests(plan.scenario), Visitors(plan, bridge)
        except BaseException:
            self._world.close()
            raise
        self.t_s = 0.0
        """The time of the next tick, or of the last one once the run is done."""
        self._tick = 0
        self._make_fleet = make_fleet
        self._fleet: Fleet | None = None
        self._scorer, self._stop_lines = Scorer(plan), StopLines(plan)
        self._sensors = Sensors(plan, self._stop_lines)
        self._signals = self._world.signals()
        self._wired = [
            (each.signal, each.neighbours) for each in plan.setups if isinstance(each, RoadsideSetup)
        ]
        """The signals that each roadside unit reads: its own, and its neighbours'."""
        self._colours: Sequence[Colour] = ()
        self._sensed: _Sensed | None = None
        self._controls: Sequence[Control] = ()
        self._faults_to_come = list(plan.scenario.faults)
        self._injected: list[Fault] = []
        self._fault_count = len(plan.scenario.faults)
        self._used = usage.Usage()
        self._history: History | None = None
        self._measures: OwnMeasures | None = None
        self._broken_by: RunError | None = None
        self._ending = Ending("running")
        self._is_finished = self._is_closed = False
        self._began_s = self._first_tick_s = time.perf_counter()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.close()

    @property
    def done(self) -> bool:
        """Whether all cars have finished, the time is up, or the run has broken or been closed."""
        return self._ending.status != "running"

    @property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json. Until the run is done it has the scores so far, and no channel."""
        if self.done:
            self._finish()
        return self._summary(self._ending if self.done else self._ending._replace(**self._timing()))

    def keep_history(self) -> History:
        """Keep the trajectories and events in memory. Call it before the first step."""
        self._history = self._history or History(self.plan.scenario)
        return self._history

    def start(self) -> None:
        """Start the nodes, and wait until all are ready."""
        if self._fleet is None:
            with self._noting_failure(), usage.recording() as self._used:
                self._load_measures()
                self._fleet = self._make_fleet(self.plan)
                self._fleet.start(self._is_recorded)
            self._first_tick_s = time.perf_counter()

    def step(self, commands: Mapping[int, Command] | None = None, wants_channel: bool = False) -> Snapshot:
        """Drive one tick. `commands` take the place of chosen cars' strategies, for this tick only."""
        self._require_running("stepped")
        self.start()
        with self._noting_failure():
            was_broken = self._broken_by is not None
            snapshot = self._drive_tick(commands or {}, wants_channel)
            if self._history:
                self._history.add(snapshot)
            try:
                self._move_on(snapshot, was_broken)
            except RunError as failure:  # the tick has happened, so the caller still gets it
                self._end("failed", str(failure))
        return snapshot

    def ticks(self) -> Iterator[Snapshot]:
        """Step until the run is done, and yield each tick."""
        while not self.done:
            yield self.step()

    def inject(self, fault: Fault | Mapping[str, Any]) -> Fault:
        """Add a fault, as if the scenario had it. Without `at_s` it begins at the next tick."""
        self._require_running("given a fault")
        checked = read_fault(fault, self.plan)
        if "at_s" not in checked.model_fields_set:
            checked = checked.model_copy(update={"at_s": self.t_s})
        if checked.at_s < self.t_s:
            raise InputError(
                f"at_s is {checked.at_s:g}, and the run is at {self.t_s:g} s. "
                "Give a later time, or leave at_s out to begin now."
            )
        if self._fault_count >= MOST_FAULTS:
            raise InputError(f"A scenario holds at most {MOST_FAULTS} faults. Start another run.")
        self._fault_count += 1
        self._injected.append(checked)
        self._faults_to_come.append(checked)
        return checked

    def add_faults_of(self, plan: RunPlan) -> None:
        """Go on as the run of a plan that differs from this one only by more faults, none of them begun."""
        if not self.done:
            for fault in plan.scenario.faults[len(self.plan.scenario.faults) :]:
                self.inject(fault)
        self.plan = plan

    def fork(self) -> Self:
        """Return a copy that goes on by itself, and has the same future unless it is treated differently."""
        self._require_running("forked")
        if not self.plan.scenario.world_kind.can_fork:
            raise InputError(
                f"A run in the {self.plan.scenario.world.kind} world cannot be forked, because that "
                "simulator keeps its state in a process of its own: use world.kind builtin."
            )
        unchanging = (self.plan, self.plan.scenario, self.plan.route, *self.plan.setups, *self.plan.signals)
        return copy.deepcopy(self, {id(part): part for part in unchanging})

    def close(self) -> None:
        """End the nodes and the world. A run that was not done counts as interrupted."""
        if self._is_closed:
            return
        self._is_closed = True
        with contextlib.closing(self._world):
            if not self.done:
                self._end("interrupted")
            self._finish()

    def _load_measures(self) -> None:
        try:
            if self.plan.scenario.scoring.measures:
                self._measures = OwnMeasures(self.plan.scenario, self.keep_history())
        except InputError as error:  # they loaded when the run was planned, so it has begun
            raise RunError(str(error)) from None

    def _require_running(self, verb: str) -> None:
        if self.done:
            raise InputError(
                f"The run ended at {self.t_s:g} s as '{self._ending.status}', so it cannot be {verb}. "
                "Check `done` first."
            )

    def _sense(self) -> _Sensed:
        """Begin the tick at `t_s`, unless it has begun: the signals move on, and the sensors are read."""
        if self._sensed is None:
            road = self.road
            crossings = self._stop_lines.crossings(road.cars) if self._colours else []
            ran_red = [
                each
                for each in crossings
                if self._colours[each[1]] is Colour.RED and each not in road.may_turn_on_red
            ]
            self._colours = self._advance_signals(road.cars)
            self._sensed = _Sensed(crossings, ran_red, self._sensors.observe(self.t_s, road, self._colours))
        return self._sensed

    def _drive_tick(self, commands: Mapping[int, Command], wants_channel: bool) -> Snapshot:
        t_s, road, cars = self.t_s, self.road, self.road.cars
        injected, self._injected = self._injected, []
        (crossings, ran_red, observations), self._sensed = self._sense(), None
        colours, readings = self._colours, self._signal_readings()
        antennas = [*(Antenna(car.x_m, car.y_m, car.s_m) for car in cars), *self.plan.roadside_antennas]
        fronts = followed(road)
        senders = self._scorer.following.watched_links(fronts, self._controls)
        watched = [(sender, receiver) for (receiver, _), sender in senders.items()]
        visitors = self._visitors.arrive(t_s, road)
        answers = self._ask_fleet(
            TickInput(
                t_s,
                observations,
                readings,
                antennas,
                injected,
                wants_channel,
                commands,
                watched,
                visitors.on_air,
            )
        )
        self._visitors.hear(answers.heard)
        ages_ms = dict(zip(senders, answers.ages_ms, strict=False))  # a broken tick has none
        self._scorer.following.add(t_s, road, fronts, ages_ms)
        events = [
            *self._fault_events(),
            *road.events,
            *visitors.events,
            *answers.events,
            *(
                {**event, "vehicle": car}
                for car, each in enumerate(self._controls)
                for event in each.decision.events
            ),
            *self._scorer.score(t_s, road, self._controls, ran_red),
        ]
        self._scorer.greens.add(t_s, colours, road.passed, [signal for _, signal in crossings])
        return Snapshot(
            t_s=t_s,
            progress=self._scorer.progress,
            road=road,
            controls=self._controls,
            fuel_ml=self._scorer.fuel_ml,
            colours=colours,
            events=[{"t": t_s, "type": event["type"], **event} for event in events],
            frames=answers.frames,
            injected=injected,
            ages_ms=ages_ms,
            channel=answers.channel,
            fate_pages=answers.fate_pages,
            outside=visitors.outside,
            bridged=visitors.recorded,
        )

    def _ask_fleet(self, tick: TickInput) -> TickOutput:
        """Get the nodes' answers, and keep the controls. If a node fails, the last controls stay in force.

        The tick is then still scored, since a crash may be what broke the node.
        """
        assert self._fleet is not None
        if self._broken_by is None:
            try:
                answers = self._fleet.exchange(tick)
                self._controls = list(map(self._usable, count(), answers.controls))
                return answers
            except RunError as failure:
                if not self._controls:
                    raise
                self._broken_by = failure
        self._controls = [_held(control) for control in self._controls]
        return TickOutput((), ())

    def _move_on(self, snapshot: Snapshot, was_broken: bool) -> None:
        """End the run if it is over, and else step the world.

        A broken run gets one more tick if cars are about to touch: a noisy radar shows a crash early.
        """
        step_s = self.plan.scenario.step_s
        is_over = self._scorer.all_finished or self.t_s >= self.plan.limit_s
        if self._broken_by and (was_broken or is_over or not _touch_within(self.road, step_s)):
            raise self._broken_by
        if is_over:
            self._end("completed" if self._scorer.all_finished else "timeout")
            if unfinished := [vehicle for vehicle, car in enumerate(self._scorer.cars) if not car.finished]:
                self._ending = self._ending._replace(held_by=hold_up(snapshot, unfinished, self._stop_lines))
            return
        self.road = self._world.step(snapshot.controls, snapshot.colours)
        self._tick += 1
        self.t_s = round(self._tick * step_s, 6)

    def _advance_signals(self, cars: Sequence[RoadUser]) -> list[Colour]:
        for index, signal in enumerate(self._signals):
            on_detector = signal.detector_m is not None and any(
                next_signal == index and line_m - car.s_m <= signal.detector_m
                for car, (line_m, next_signal) in zip(cars, self._stop_lines.next, strict=True)
            )
            signal.advance(self.t_s, on_detector)
        return [signal.colour for signal in self._signals]

    def _signal_readings(self) -> list[SignalReading]:
        phases = [signal.phases() for signal in self._signals]
        return [
            SignalReading(self.t_s, phases[own], tuple(map(phases.__getitem__, neighbours)))
            for own, neighbours in self._wired
        ]

    def _fault_events(self) -> list[Event]:
        """Return an event for each fault that begins at this tick."""
        if not (begun := [fault for fault in self._faults_to_come if fault.at_s <= self.t_s]):
            return []
        self._faults_to_come = [fault for fault in self._faults_to_come if fault.at_s > self.t_s]
        begun.sort(key=lambda fault: fault.at_s)
        return [{"type": "fault", "fault": fault.describe(), "for_s": fault.for_s} for fault in begun]

    def _usable(self, vehicle: int, control: Control | None) -> Control:
        if control is None:
            return self._brake_in_lane(vehicle)
        if not math.isfinite(control.accel_mps2 + control.steer_rad):
            raise RunError(
                f"vehicle-{vehicle} commanded something that is not a number. Check its controller."
            )
        return control

    def _brake_in_lane(self, vehicle: int) -> Control:
        """Drive a car whose node is lost: it keeps to its lane, and brakes to a standstill."""
        car, settings = self.road.users[vehicle], self.plan.scenario.of_car(vehicle)
        ego = Ego(self.t_s, car.s_m, car.offset_m, car.heading_error_rad, car.speed_mps, car.accel_mps2)
        steer_rad = LaneKeeper(settings.car, self.plan.route, settings.step_s).steer_rad(ego)
        return Control(-LOST_CAR_BRAKE_MPS2, steer_rad, Decision(-LOST_CAR_BRAKE_MPS2, LOST_MODE))

    @contextlib.contextmanager
    def _noting_failure(self) -> Iterator[None]:
        """End the run if the block breaks it or is interrupted. The exception goes on to the caller."""
        try:
            yield
        except KeyboardInterrupt:
            self._end("interrupted")
            raise
        except RunError as failure:
            self._end("failed", str(failure))
            raise

    def _end(self, status: Status, error: str | None = None) -> None:
        """Set how the run ended. The first error and the first timing are kept."""
        timing = {} if self.done else self._timing()
        self._ending = self._ending._replace(status=status, error=self._ending.error or error, **timing)

    def _finish(self) -> None:
        """Collect the last reports of the nodes and of the world, once."""
        if self._is_finished:
            return
        self._is_finished = True
        report = self._fleet.finish() if self._fleet else FleetReport()
        self._ending = self._ending._replace(fleet=report)
        with contextlib.suppress(KeyboardInterrupt, RunError), self._noting_failure():
            self._finish_world()
            if self._measures and self._ending.is_whole:
                for name, value in self._measures.values(self.t_s):
                    self._ending = self._ending._replace(measured={**self._ending.measured, name: value})

    def _finish_world(self) -> WorldReport:
        report = self._world.finish(self._scorer.greens.add if self._ending.is_whole else None)
        self._ending = self._ending._replace(world=report)
        return report

    def _timing(self) -> dict[str, Any]:
        wall_s, startup_s = time.perf_counter() - self._first_tick_s, self._first_tick_s - self._began_s
        return {"wall_s": round(wall_s, 3), "startup_s": round(startup_s, 3)}

    def _summary(self, ending: Ending) -> dict[str, Any]:
        return build_summary(self.plan, self._scorer, self._visitors, ending, self._used, self._data_files)


def read_fault(fault: object, plan: RunPlan) -> Fault:
    """Check a fault, or a fault's keys, against the stations and messages of a run."""
    checked = fault if isinstance(fault, Fault) else validated(Fault, fault, lambda _: "the fault")
    return checked_fault(checked, plan.channel)


def _held(control: Control) -> Control:
    """Return a command that stays in force, though the car was not asked."""
    insight = Insight(winner=_HELD, asks_mps2={_HELD: control.accel_mps2})
    return control._replace(decision=control.decision._replace(events=()), insight=insight, to_lane=None)


def _touch_within(road: Road, span_s: float) -> bool:
    return any(0 < ahead.gap_m <= road.closing_mps(car) * span_s for car, ahead in enumerate(road.ahead))

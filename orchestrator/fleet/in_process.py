"""The same nodes and the same bytes as a fleet of processes, without sockets."""

import contextlib
from collections.abc import Callable, Iterable, Mapping, Sequence

from agents.car import Car
from agents.roadside import RoadsideUnit
from agents.settings import RoadsideSetup, VehicleSetup
from agents.types import Control, Event, Observation, Strategy
from agents.vehicle import Vehicle
from netem.channel import Channel
from orchestrator.fleet.interface import FleetReport, TickInput, TickOutput
from orchestrator.plan import RunPlan
from platoonbase.errors import InputError, RunError
from platoonbase.plugins.deadline import Deadline, HangError


class InProcessFleet:
    def __init__(
        self, plan: RunPlan, builders: Mapping[int, Callable[[Car], Strategy]] | None = None
    ) -> None:
        """`builders` make the strategies of chosen cars, in place of those that the plan names."""
        self._plan, self._builders = plan, builders or {}
        self._inboxes: list[list[bytes]] | None = None
        self._sensed: set[int] = set()
        """This tick's inboxes once they are delivered, and the cars that have read theirs."""
        self._channel: Channel | None = None
        self._vehicles: list[Vehicle] = []
        self._roadside: list[RoadsideUnit] = []
        self._deadline = Deadline(plan.scenario.nodes.deadline_s)
        self._lost: set[int] = set()
        self._losses: list[Event] = []

    def start(self, is_recorded: bool = False) -> None:
        setups = [setup for setup in self._plan.setups if isinstance(setup, VehicleSetup)]
        try:
            with self._deadline.for_new_plugins():
                self._channel = Channel(self._plan.channel, is_recorded)
                for setup in setups:  # one by one, so that those before a failure are closed
                    self._vehicles.append(Vehicle(setup, is_recorded, self._builders.get(setup.vehicle)))
        except InputError as error:  # a plug-in that passed its trial, so the run has begun
            raise RunError(str(error)) from None
        self._roadside = [
            RoadsideUnit(setup) for setup in self._plan.setups if isinstance(setup, RoadsideSetup)
        ]

    def sense(self, t_s: float, observations: Sequence[Observation], vehicles: Iterable[int]) -> None:
        """Let some cars take in the coming tick before its `exchange`, so that their radios can be read."""
        inboxes = self._deliver(t_s)
        for vehicle in vehicles:
            self._vehicles[vehicle].sense(observations[vehicle], inboxes[vehicle])
            self._sensed.add(vehicle)

    def exchange(self, tick: TickInput) -> TickOutput:
        channel = self._channel
        assert channel is not None
        self._losses = []
        for fault in tick.faults:
            channel.add_fault(fault)
        delivered = self._deliver(tick.t_s)
        heard, cars = channel.of_visitors(delivered), len(self._vehicles)
        controls, outboxes = self._step_vehicles(tick, delivered)
        for unit, reading, inbox in zip(self._roadside, tick.readings, delivered[cars:], strict=False):
            outboxes.append(unit.step(reading, inbox)[1])
        self._inboxes, self._sensed = None, set()
        frames = channel.transmit(tick.t_s, tick.antennas, outboxes, tick.visitors)
        live = channel.live() if tick.wants_channel else None
        ages_ms = channel.pcm_ages_ms(tick.t_s, tick.watched)
        return TickOutput(controls, frames, live, self._losses, channel.fate_pages(), ages_ms, heard)

    def finish(self) -> FleetReport:
        with contextlib.closing(self._deadline), contextlib.ExitStack() as at_end:
            for vehicle in self._vehicles:
                at_end.callback(vehicle.close)
            counters = [
                {} if place in self._lost else _counters(car) for place, car in enumerate(self._vehicles)
            ]
            channel = self._channel.summary() if self._channel else None
        lost = [self._plan.stations[place].name for place in sorted(self._lost)]
        fate_pages = self._channel.fate_pages(is_over=True) if self._channel else []
        return FleetReport(channel, counters, lost, fate_pages)

    def _deliver(self, t_s: float) -> list[list[bytes]]:
        assert self._channel is not None
        if self._inboxes is None:
            self._channel.set_absent(sorted(self._lost))
            self._inboxes = self._channel.deliver(t_s)
        return self._inboxes

    def _step_vehicles(
        self, tick: TickInput, inboxes: Sequence[list[bytes]]
    ) -> tuple[list[Control | None], list[list[bytes]]]:
        """Do each stage of a step for all cars in turn, which keeps its code in the processor's cache."""
        observations, decisions = tick.observations, {}
        alive = {number: each for number, each in enumerate(self._vehicles) if number not in self._lost}
        commands = {number: self._vehicles[number].checked(each) for number, each in tick.commands.items()}
        for number, vehicle in alive.items():
            try:
                if number not in self._sensed:
                    vehicle.sense(observations[number], inboxes[number])
            except HangError as error:
                self._lose(number, error)
        for number, vehicle in alive.items():
            try:
                if number not in self._lost:
                    decisions[number] = vehicle.decide(observations[number].ego)
            except HangError as error:
                self._lose(number, error)
        controls: list[Control | None] = [None] * len(observations)
        outboxes: list[list[bytes]] = [[] for _ in observations]
        acts = {n: alive[n].act(observations[n].ego, each, commands.get(n)) for n, each in decisions.items()}
        for number, (decision, control) in acts.items():
            controls[number], outboxes[number] = (
                control,
                alive[number].send(observations[number], decision, control),
            )
        return controls, outboxes

    def _lose(self, vehicle: int, error: HangError) -> None:
        name = self._plan.stations[vehicle].name
        if self._plan.scenario.nodes.on_failure != "continue":
            raise RunError(f"{name}: {error}") from None
        self._lost.add(vehicle)
        self._losses.append({"type": "node_lost", "node": name, "cause": str(error), "vehicle": vehicle})


def _counters(vehicle: Vehicle) -> dict[str, int]:
    """Return a car's counts. As with processes, a plug-in that fails now loses only its own."""
    try:
        return vehicle.counters()
    except RunError:
        return {}

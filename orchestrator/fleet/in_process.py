"""The same nodes and the same bytes as a fleet of processes, without sockets."""

from agents.roadside import RoadsideUnit
from agents.settings import RoadsideSetup, VehicleSetup
from agents.vehicle import Vehicle
from netem.channel import Channel
from orchestrator.fleet.interface import FleetReport, TickInput, TickOutput
from orchestrator.plan import RunPlan


class InProcessFleet:
    def __init__(self, plan: RunPlan) -> None:
        self._plan = plan
        self._channel = Channel(plan.channel)
        self._vehicles: list[Vehicle] = []
        self._roadside: list[RoadsideUnit] = []

    def start(self) -> None:
        self._vehicles = [Vehicle(setup) for setup in self._plan.setups if isinstance(setup, VehicleSetup)]
        self._roadside = [
            RoadsideUnit(setup) for setup in self._plan.setups if isinstance(setup, RoadsideSetup)
        ]

    def exchange(self, tick: TickInput) -> TickOutput:
        channel = self._channel
        for fault in tick.faults:
            channel.add_fault(fault)
        inboxes = iter(channel.deliver(tick.t_s))
        controls, outboxes = [], []
        for vehicle, observation in zip(self._vehicles, tick.observations, strict=True):
            control, outbox = vehicle.step(observation, next(inboxes))
            controls.append(control)
            outboxes.append(outbox)
        for unit, reading in zip(self._roadside, tick.readings, strict=True):
            outboxes.append(unit.step(reading, next(inboxes))[1])
        frames = channel.transmit(tick.t_s, tick.antennas, outboxes)
        return TickOutput(controls, frames, channel.live() if tick.wants_channel else None)

    def finish(self) -> FleetReport:
        nodes: list[Vehicle | RoadsideUnit] = [*self._vehicles, *self._roadside]
        return FleetReport(self._channel.summary(), [node.counters() for node in nodes])

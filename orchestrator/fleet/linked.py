"""A fleet whose nodes are at the other end of sockets, whoever started them."""

import logging
import secrets
import time
from typing import Any, cast

from agents.following.deadline import START_DEADLINE_S
from agents.node import Control, Event
from agents.permission import controller_sha256, named_controller
from agents.shell_messages import Broadcast, Counters, StationWelcome
from netem.faults import Fault
from netem.shell_messages import ChannelReport, ChannelTick, NetemWelcome, Transmitted
from orchestrator.fleet.interface import FleetReport, TickInput, TickOutput
from orchestrator.fleet.members import Members
from orchestrator.fleet.names import NETEM, listed
from orchestrator.fleet.reception import Reception
from orchestrator.plan import RunPlan
from v2x.errors import RunError
from v2x.link.messages import Finish, RadioAccess, Ready

_SALVAGE_S = 3.0
"""For the figures of a run that was cut short."""

_log = logging.getLogger(__name__)


class LinkedFleet:
    def __init__(self, plan: RunPlan, reception: Reception, wait_s: float) -> None:
        """The nodes have `wait_s` to join. They leave when the caller closes the `reception`."""
        self._plan, self._reception, self._wait_s = plan, reception, wait_s
        self._settings = plan.scenario.nodes
        self._stations = [station.name for station in plan.stations]
        self._vehicles = self._stations[: plan.scenario.fleet.size]
        self.names = [*self._stations, NETEM]
        self._answer_kinds = self._kinds(Broadcast, Transmitted) | dict.fromkeys(self._vehicles, Control)
        self._members: Members | None = None
        self._between_ticks = False
        self._t_s = 0.0
        self._losses: list[Event] = []

    def start(self) -> None:
        self._await_everyone()
        self._members = members = Members(self._reception, self.names)
        deadline_s = max(START_DEADLINE_S, self._settings.deadline_s)
        tickets = [secrets.token_bytes(16) for _ in self._stations]
        own_host = self._reception.hub.address.host
        members.send(NETEM, NetemWelcome(self._plan.channel.model_dump_json(), tickets, own_host))
        radio = cast(RadioAccess, members.gather({NETEM: RadioAccess}, deadline_s, _fail_to_start)[NETEM])
        scenario = self._plan.scenario
        sha256 = controller_sha256(scenario.follower.custom) if named_controller(scenario) else None
        for station, setup, ticket in zip(self._plan.stations, self._plan.setups, tickets, strict=True):
            access = radio._replace(ticket=ticket)
            members.send(
                station.name, StationWelcome(setup.model_dump_json(), access, station.listens, sha256)
            )
        members.gather(self._kinds(Ready, Ready), deadline_s, _fail_to_start)
        self._between_ticks = True

    def exchange(self, tick: TickInput) -> TickOutput:
        members = self._members
        assert members is not None
        # A lost node hears nothing, and the channel's figures should say so.
        deaf = [Fault(at_s=tick.t_s, dead=(str(event["node"]),)) for event in self._losses]
        faults = [fault.model_dump_json(exclude_none=True) for fault in (*tick.faults, *deaf)]
        self._between_ticks, self._t_s, self._losses = False, tick.t_s, []
        # netem comes first: the inboxes are then on their way before a vehicle asks for its own.
        members.send(
            NETEM, ChannelTick(tick.t_s, list(tick.antennas), faults, tick.wants_channel, members.lost_places)
        )
        for name, sensed in zip(self._stations, (*tick.observations, *tick.readings), strict=True):
            members.send(name, sensed)
        answers: dict[str, Any] = members.gather(self._answer_kinds, self._settings.deadline_s, self._on_loss)
        self._between_ticks = True
        controls = [answers.get(name) if name in members else None for name in self._vehicles]
        return TickOutput(controls, answers[NETEM].frames, answers[NETEM].live, self._losses)

    def finish(self) -> FleetReport:
        reports: dict[str, Any] = {}
        if self._members:
            self._members.is_ending = True
            for name in self.names:
                self._members.send(name, Finish())
            deadline_s = self._settings.deadline_s if self._between_ticks else _SALVAGE_S
            reports = self._members.gather(self._kinds(Counters, ChannelReport), deadline_s, self._give_up)
        return FleetReport(
            reports[NETEM].summary if NETEM in reports else None,
            [reports[name].counts if name in reports else {} for name in self._stations],
        )

    def _check_on_absentees(self) -> None:
        """Raise RunError if it is known that a missing node will not come."""

    def _give_up(self, name: str, fate: str) -> None:
        """Do what can be done to end a node that is lost."""

    def _await_everyone(self) -> None:
        reception = self._reception
        reception.want(self.names)
        give_up_s = time.monotonic() + self._wait_s
        while (reception.missing() or reception.unanswered) and time.monotonic() < give_up_s:
            reception.attend()
            self._check_on_absentees()
        reception.unanswered.clear()
        if missing := reception.missing():
            raise RunError(f"{listed(missing)} did not join within {self._wait_s:g} s.")

    def _on_loss(self, name: str, fate: str) -> None:
        self._give_up(name, fate)
        news = f"{name} {fate} at {self._t_s:g} s of the run."
        goes_on = name != NETEM and self._settings.on_failure == "continue"
        _log.warning("%s %s", news, "The run goes on without it." if goes_on else "Closing the run.")
        if not goes_on:
            cure = "" if name == NETEM else " To go on without a lost node, set nodes.on_failure to continue."
            raise RunError(news + cure)
        vehicle = {"vehicle": self._vehicles.index(name)} if name in self._vehicles else {}
        self._losses.append({"type": "node_lost", "node": name, "cause": fate, **vehicle})

    def _kinds(self, from_stations: type, from_netem: type) -> dict[str, type]:
        return dict.fromkeys(self._stations, from_stations) | {NETEM: from_netem}


def _fail_to_start(name: str, fate: str) -> None:
    raise RunError(f"{name} {fate} before the first tick.")

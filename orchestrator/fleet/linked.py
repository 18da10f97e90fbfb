"""A fleet whose nodes are at the other end of sockets, whoever started them."""

import contextlib
import logging
import secrets
from typing import Any, cast

from agents.process import Counters, StationWelcome
from agents.types import Control, Event
from netem.process import ChannelReport, ChannelTick, NetemWelcome, Transmitted
from orchestrator.fleet.interface import FleetReport, TickInput, TickOutput
from orchestrator.fleet.members import Admission, Members
from orchestrator.node_names import NETEM
from orchestrator.plan import RunPlan
from orchestrator.scenario.plugins import plugins_by_node
from platoonbase.errors import RunError
from platoonbase.plugins.deadline import start_deadline_s
from platoonbase.plugins.permission import Digests, digests_of
from platoonbase.transport.messages import Dismissal, Finish, MalformedError, RadioAccess, Reader, Ready, pack

_REPORTING_S = 3.0
_SALVAGE_S = 3.0
"""How long the nodes get to report, in a run that was cut short."""

_CONTROL = Reader(Control)
_AT_REST_MPS = 0.1
_HOW_TO_GO_ON = "set nodes.on_failure to continue"

_log = logging.getLogger(__name__)


class LinkedFleet:
    def __init__(
        self, plan: RunPlan, admission: Admission, wait_s: float, how_to_go_on: str | None = None
    ) -> None:
        """Give the nodes `wait_s` to join. They leave when the caller closes the `admission`."""
        self._plan, self._admission, self._wait_s = plan, admission, wait_s
        self._how_to_go_on = how_to_go_on or _HOW_TO_GO_ON
        self._settings = plan.scenario.nodes
        self._stations = [station.name for station in plan.stations]
        self._vehicles = self._stations[: plan.scenario.fleet.size]
        self.names = [*self._stations, NETEM]
        self._plugins = plugins_by_node(plan.scenario)
        self._tick_s, self._first_tick_s = _deadlines_s(plan)
        self._members: Members | None = None
        self._between_ticks = False
        self._t_s = 0.0
        self._welcomes: list[StationWelcome] = []
        self._events: list[Event] = []
        self._ever_lost: set[str] = set()

    def start(self, is_recorded: bool = False) -> None:
        self._admission.await_all(self.names, self._wait_s, self._check_missing)
        self._members = members = Members(self._admission, self.names)
        deadline_s = start_deadline_s(self._settings.deadline_s)
        tickets = [secrets.token_bytes(16) for _ in self._stations]
        own_host = self._admission.hub.address.host
        digests = self._digests()
        channel_json = self._plan.channel.model_dump_json()
        members.send(NETEM, NetemWelcome(channel_json, tickets, own_host, digests[NETEM], is_recorded))
        radio = members.gather({NETEM: RadioAccess}, deadline_s, _raise_before_start)[NETEM]
        assert isinstance(radio, RadioAccess)
        for station, setup, ticket in zip(self._plan.stations, self._plan.setups, tickets, strict=True):
            access, plugins = radio._replace(ticket=ticket), digests.get(station.name, {})
            self._welcomes.append(StationWelcome(setup.model_dump_json(), access, plugins, is_recorded))
            members.send(station.name, self._welcomes[-1])
        members.gather(self._kinds(Ready, Ready), deadline_s, _raise_before_start)
        self._between_ticks = True

    def exchange(self, tick: TickInput) -> TickOutput:
        members = self._members
        assert members is not None
        assert not tick.commands
        faults = [fault.model_dump_json(exclude_none=True) for fault in tick.faults]
        self._between_ticks, self._t_s, self._events = False, tick.t_s, []
        self._readmit(members, tick)
        sensed = [pack(each) for each in (*tick.observations, *tick.readings)]
        antennas, lost, watched = list(tick.antennas), members.lost_places, list(tick.watched)
        members.send(
            NETEM,
            ChannelTick(tick.t_s, sensed, antennas, faults, tick.wants_channel, lost, watched, tick.visitors),
        )
        deadline_s = self._tick_s if tick.t_s else self._first_tick_s
        answers = members.gather({NETEM: Transmitted}, deadline_s, self._on_loss)
        self._between_ticks = True
        packed, frames, live, ages_ms, fate_pages, heard = cast(Transmitted, answers[NETEM])
        by_name = dict(zip(self._vehicles, packed, strict=False))
        controls = [self._control(members, name, by_name.get(name, b"")) for name in self._vehicles]
        return TickOutput(controls, frames, live, self._events, fate_pages, ages_ms, heard)

    def finish(self) -> FleetReport:
        reports: dict[str, Any] = {}
        if self._members:
            self._members.is_ending = True
            for name in self.names:
                self._members.send(name, Finish())
                self._members.send_to_returning(name, Dismissal("The run is over.", is_error=False))
            deadline_s = self._settings.deadline_s if self._between_ticks else _SALVAGE_S
            reports = self._members.gather(self._kinds(Counters, ChannelReport), deadline_s, self._give_up)
        return FleetReport(
            reports[NETEM].summary if NETEM in reports else None,
            [reports[name].counts if name in reports else {} for name in self._vehicles],
            [name for name in self._stations if name in self._ever_lost],
            reports[NETEM].fate_pages if NETEM in reports else (),
        )

    def _check_missing(self) -> None:
        """Raise RunError if it is known that a missing node will not come."""

    def _give_up(self, name: str, fate: str) -> None:
        """Do what can be done to end a node that is lost."""

    def _control(self, members: Members, name: str, packed: bytes) -> Control | None:
        if name not in members:
            return None
        with contextlib.suppress(MalformedError):
            control = _CONTROL.read(packed)
            if all("type" in event for event in control.decision.events):
                return control
        members.give_up(name, "gave no valid answer", self._on_loss)
        return None

    def _digests(self) -> dict[str, dict[str, Digests]]:
        """Return the digests of each node's plug-ins, by key. Files that many cars share are read once."""
        distinct = {repr(plugin): plugin for each in self._plugins.values() for plugin in each.values()}
        known = {text: digests_of(plugin) for text, plugin in distinct.items()}
        return {
            name: {node_key: known[repr(plugin)] for node_key, plugin in each.items()}
            for name, each in self._plugins.items()
        }

    def _readmit(self, members: Members, tick: TickInput) -> None:
        """Welcome nodes that return, without waiting for them. A car is handed over at rest."""
        for name in members.readmit():
            _log.warning("%s is back at %g s of the run.", name, tick.t_s)
            self._add_event("node_returned", name)
        for name in list(members.newcomers):
            place = self._stations.index(name)
            setup = self._plan.setups[place]
            if name in self._vehicles:
                if tick.observations[place].ego.speed_mps > _AT_REST_MPS:
                    continue
                setup = setup.model_copy(update={"is_restarted": True})
            members.newcomers.remove(name)
            members.send_to_returning(
                name, self._welcomes[place]._replace(setup_json=setup.model_dump_json())
            )

    def _add_event(self, kind: str, name: str, **details: str) -> None:
        vehicle = {"vehicle": self._vehicles.index(name)} if name in self._vehicles else {}
        self._events.append({"type": kind, "node": name, **details, **vehicle})

    def _on_loss(self, name: str, fate: str) -> None:
        self._give_up(name, fate)
        news = f"{name} {fate} at {self._t_s:g} s of the run."
        goes_on = name != NETEM and self._settings.on_failure == "continue"
        _log.warning("%s %s", news, "The run goes on without it." if goes_on else "Closing the run.")
        if not goes_on:
            cure = "" if name == NETEM else f" To go on without a lost node, {self._how_to_go_on}."
            raise RunError(news + cure)
        self._ever_lost.add(name)
        self._add_event("node_lost", name, cause=fate)

    def _kinds(self, from_stations: type, from_netem: type) -> dict[str, type]:
        return dict.fromkeys(self._stations, from_stations) | {NETEM: from_netem}


def _deadlines_s(plan: RunPlan) -> tuple[float, float]:
    """Return the time for a tick, and for the first. A car must have time to report its program's failure."""
    deadline_s = plan.scenario.nodes.deadline_s
    cars = [car for car in plan.scenario.kinds_of_car().values() if car.strategy_kind.is_external]
    if not cars:
        return deadline_s, deadline_s
    wait_s = max(car.external.wait_s if car.listens_on else 0.0 for car in cars)
    return deadline_s + _REPORTING_S, wait_s + start_deadline_s(deadline_s) + _REPORTING_S


def _raise_before_start(name: str, fate: str) -> None:
    raise RunError(f"{name} {fate} before the first tick.")

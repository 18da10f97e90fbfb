"""Hosts a run whose nodes somebody else starts, on other hosts or in containers."""

import contextlib
import dataclasses
import os
import signal
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import typer

from orchestrator.bridge.sources import Bridge
from orchestrator.fleet.linked import LinkedFleet
from orchestrator.fleet.members import Admission
from orchestrator.node_names import NETEM, SPARE, listed, node_names
from orchestrator.plan import RunPlan
from orchestrator.record.shared_plugins import share_plugins
from orchestrator.runner import Destination
from orchestrator.simulation import Simulation
from platoonbase.errors import InputError
from platoonbase.transport.keys import NODE_FILE, orchestrator_keys
from platoonbase.transport.sockets import Address
from platoonlab.cli.terminal import conclude, run_in_terminal
from platoonlab.containers.copies import check_copies, check_image
from platoonlab.containers.environment import SHARED, how_to_go_on, refuse_unseen_files

if TYPE_CHECKING:
    from platoonlab.dashboard.live_run import LiveRun

_DISMISSAL_S = 30.0
_MOST_STARTED = 10_000
_WAIT_S_A_SPARE_NODE = 5


class NodeOptions(NamedTuple):
    """How the nodes come to the run."""

    listen: Address
    key_folder: Path
    wait_s: float
    started: tuple[int, int] | None = None
    """The vehicles and roadside units that are on their way, if that is known."""
    has_spare: bool = False
    shared_folder: Path | None = None


class DashboardOptions(NamedTuple):
    host: str
    port: int | None
    speed: str
    """As the user typed it."""
    published_port: int | None = None
    waits_for_browser: bool = False


def host_run(
    make_plan: Callable[[contextlib.ExitStack], tuple[RunPlan, Bridge | None]],
    destination: Destination,
    nodes: NodeOptions,
    dashboard: DashboardOptions | None,
) -> None:
    """Wait for the nodes, and drive the run.

    The port opens before the plan is made, so that even a bad scenario leaves no node waiting.
    """
    started = _started_names(nodes)
    admission = Admission(nodes.listen, orchestrator_keys(nodes.key_folder), started)
    with contextlib.closing(admission), contextlib.ExitStack() as stack:
        # The nodes leave first, and `docker-compose up --exit-code-from` then stops whatever still runs.
        stack.callback(signal.signal, signal.SIGTERM, signal.SIG_IGN)
        stack.callback(admission.dismiss_all, min(nodes.wait_s, _DISMISSAL_S))
        if started:
            refuse_unseen_files(os.environ)
            check_image()
        plan, bridge = make_plan(stack)
        unstarted = [station.name for station in plan.stations if started and station.name not in started]
        if unstarted and not nodes.has_spare:
            raise _too_few(plan, *nodes.started or (0, 0))
        if started:
            plan = dataclasses.replace(plan, warnings=(*plan.warnings, *check_copies(plan.scenario)))
        if nodes.shared_folder:
            share_plugins(plan.scenario, nodes.shared_folder, for_any_user=nodes.shared_folder == SHARED)
        live = stack.enter_context(_serve(plan, dashboard, bool(bridge))) if dashboard else None
        if live:
            live.missing_nodes = admission.missing
        _announce(plan, nodes, admission.hub.address, unstarted)
        wait_s = nodes.wait_s + _WAIT_S_A_SPARE_NODE * len(unstarted)
        if bridge:  # whose clock starts with the run
            admission.await_all(node_names(plan.scenario.fleet.size, len(plan.signals)), wait_s)
        outcome = run_in_terminal(
            plan,
            destination._replace(hold=stack),
            lambda plan, _: LinkedFleet(plan, admission, wait_s, how_to_go_on(os.environ)),
            live.drive if live else Simulation.ticks,
            bridge,
        )
        if live:
            live.folder = outcome.folder
        conclude(outcome)


def _started_names(nodes: NodeOptions) -> list[str]:
    if not nodes.started:
        return [NETEM, SPARE] if nodes.has_spare else []
    if not all(0 <= count <= _MOST_STARTED for count in nodes.started):
        raise InputError(f"--started: give two numbers from 0 to {_MOST_STARTED}.")
    return node_names(*nodes.started) + [SPARE] * nodes.has_spare


def _too_few(plan: RunPlan, vehicles: int, roadside_units: int) -> InputError:
    scenario = plan.scenario
    return InputError(
        f"{scenario.name} needs {scenario.fleet.size} vehicles and {len(scenario.signals)} roadside "
        f"units, but only {vehicles} and {roadside_units} were started. "
        "Write a compose file for it with `platoonlab compose SCENARIO --out DIR`."
    )


def _announce(plan: RunPlan, nodes: NodeOptions, address: Address, unstarted: list[str]) -> None:
    waiting = f"Waiting for {len(plan.stations) + 1} nodes"
    if not nodes.started:
        typer.echo(f"{waiting} at {address}")
        typer.echo(f"A node on another host needs a copy of {nodes.key_folder / NODE_FILE}")
    else:
        typer.echo(f"{waiting}. `{SPARE}` runs {listed(unstarted)}." if unstarted else waiting)


def _serve(
    plan: RunPlan, dashboard: DashboardOptions, is_bridged: bool
) -> contextlib.AbstractContextManager["LiveRun"]:
    from platoonlab.dashboard.server import serve_live

    try:
        speed = None if dashboard.speed.strip().lower() == "max" else float(dashboard.speed)
    except ValueError:
        raise InputError(
            f"--speed (PLATOONLAB_SPEED) is {dashboard.speed}: write a number such as 2, or max."
        ) from None
    return serve_live(
        plan,
        host=dashboard.host,
        port=dashboard.port,
        speed=speed,
        published_port=dashboard.published_port,
        waits_for_browser=dashboard.waits_for_browser,
        is_bridged=is_bridged,
    )

"""A run whose nodes somebody else starts: on other hosts, or in containers."""

import contextlib
import signal
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import typer

from orchestrator.fleet.linked import LinkedFleet
from orchestrator.fleet.names import node_names
from orchestrator.fleet.reception import Reception
from orchestrator.plan import RunPlan
from orchestrator.runner import Destination
from orchestrator.terminal.conduct import conclude, conduct
from orchestrator.watcher import Watcher
from v2x.errors import InputError
from v2x.link.address import Address
from v2x.link.keys import NODE_FILE, orchestrator_keys

_SEND_HOME_S = 30.0
_MOST_STARTED = 10_000


class Dashboard(NamedTuple):
    host: str
    port: int | None
    speed: str
    """As the user typed it."""


def host_run(
    make_plan: Callable[[], RunPlan],
    destination: Destination,
    listen: Address,
    key_folder: Path,
    wait_s: float,
    started: tuple[int, int] | None,
    dashboard: Dashboard | None,
) -> None:
    """`started` counts the vehicles and roadside units that are on their way, if that is known.

    The port opens before the plan is made, so that even a bad scenario leaves none of them waiting.
    """
    if started and not all(0 <= count <= _MOST_STARTED for count in started):
        raise InputError(f"--started: give two numbers from 0 to {_MOST_STARTED}.")
    reception = Reception(listen, orchestrator_keys(key_folder), node_names(*started) if started else ())
    with contextlib.closing(reception), contextlib.ExitStack() as stack:
        # The nodes leave first, and `docker-compose up --exit-code-from` then stops whatever still runs.
        stack.callback(signal.signal, signal.SIGTERM, signal.SIG_IGN)
        stack.callback(reception.send_everyone_home, min(wait_s, _SEND_HOME_S))
        plan = make_plan()
        if started:
            _check_enough(plan, *started)
        watchers = [stack.enter_context(_serve(plan, dashboard))] if dashboard else []
        typer.echo(f"Waiting for {len(plan.stations) + 1} nodes at {reception.hub.address}")
        if not started:
            typer.echo(f"A node on another host needs a copy of {key_folder / NODE_FILE}")
        conclude(conduct(plan, destination, lambda plan, _: LinkedFleet(plan, reception, wait_s), watchers))


def _check_enough(plan: RunPlan, vehicles: int, roadside_units: int) -> None:
    scenario = plan.scenario
    if scenario.fleet.size > vehicles or len(scenario.signals) > roadside_units:
        raise InputError(
            f"{scenario.name} needs {scenario.fleet.size} vehicles and {len(scenario.signals)} roadside "
            f"units, but only {vehicles} and {roadside_units} were started. "
            "Write a compose file for it with `platoonlab compose SCENARIO --out DIR`."
        )


def _serve(plan: RunPlan, dashboard: Dashboard) -> contextlib.AbstractContextManager[Watcher]:
    from orchestrator.live.serving import serve_live

    try:
        speed = None if dashboard.speed.strip().lower() == "max" else float(dashboard.speed)
    except ValueError:
        raise InputError(f"--speed {dashboard.speed}: write a number such as 2, or max.") from None
    return serve_live(plan, host=dashboard.host, port=dashboard.port, speed=speed)

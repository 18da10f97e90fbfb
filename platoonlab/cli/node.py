"""The commands that spread a run over hosts or containers: `node` and `compose`."""

import itertools
import shlex
import signal
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Context, Option

from orchestrator.node_names import DEFAULT_PORT, NETEM, ORCHESTRATOR, RSU, SPARE, VEHICLE, split_name
from platoonbase.errors import InputError
from platoonlab.cli import options
from platoonlab.cli.options import flag

_FOR_ALL = {"role", "keys", "wait_s"}
_FOR_DASHBOARD = ("speed", "dashboard_host", "port", "published_port", "waits_for_browser")
_OPTIONS_OF = {
    VEHICLE: {"connect", "listen", "number", "controllers", "shared"},
    RSU: {"connect", "number"},
    NETEM: {"connect", "listen", "controllers", "shared"},
    ORCHESTRATOR: {
        *("scenario", "strategy", "loss", "seed", "assignments", "out", "force"),
        *("listen", "started", "has_spare", "shared", "live", "bridges", *_FOR_DASHBOARD),
    },
    SPARE: {"connect", "controllers", "shared"},
}


def node(
    context: Context,
    role: Annotated[
        str, Argument(metavar="ROLE", help="orchestrator, netem, vehicle, rsu or spare; or vehicle-3.")
    ],
    scenario: options.ScenarioName = "ring",
    number: Annotated[
        int | None, Option("--id", min=0, max=10**6, help="Which vehicle or rsu; by default the first free.")
    ] = None,
    connect: Annotated[
        str, flag("--connect", "HOST[:PORT]", "Where the orchestrator is.")
    ] = f"127.0.0.1:{DEFAULT_PORT}",
    listen: Annotated[
        str | None,
        flag(
            "--listen",
            "HOST[:PORT]",
            f"The orchestrator's address (127.0.0.1:{DEFAULT_PORT}), netem's, or that of external.listen.",
        ),
    ] = None,
    keys: Annotated[
        Path | None, flag("--keys", "DIR", "Key folder; ~/.config/platoonlab/keys by default.")
    ] = None,
    wait_s: Annotated[
        float, flag("--wait", "SECONDS", "How long to wait for the others.", min=1, max=86_400)
    ] = 120,
    controllers: Annotated[
        list[str] | None,
        flag(
            "--controller",
            "FILE|MODULE|COMMAND",
            "A plug-in or a command that this node may run, or its data file or folder. May be repeated.",
        ),
    ] = None,
    shared: Annotated[
        Path | None,
        flag("--shared", "DIR", "Where the orchestrator puts its plug-ins, for the nodes to run."),
    ] = None,
    strategy: options.StrategyOption = None,
    loss: options.Loss = None,
    seed: options.Seed = None,
    assignments: options.Assignments = None,
    out: options.Out = None,
    force: options.Force = False,
    started: Annotated[
        tuple[int, int] | None,
        flag("--started", "VEHICLES RSUS", "How many nodes were started, as by compose."),
    ] = None,
    has_spare: Annotated[
        bool, Option("--spare", help="A `node spare` runs the stations beyond --started.")
    ] = False,
    live: Annotated[bool, Option("--live", help="Pace the run and serve the dashboard.")] = False,
    speed: Annotated[str, flag("--speed", "X", "With --live: times real time, or max.")] = "1",
    dashboard_host: Annotated[str, flag("--host", "HOST", "The dashboard's.")] = "127.0.0.1",
    port: Annotated[int | None, Option("--port", min=0, max=65535, help="The dashboard's.")] = None,
    published_port: Annotated[
        int | None,
        Option("--published-port", min=0, max=65535, help="The port to print, if it is forwarded."),
    ] = None,
    waits_for_browser: Annotated[
        bool, Option("--wait-for-browser", help="With --live: start when the dashboard is opened.")
    ] = False,
    bridges: options.Bridges = None,
) -> None:
    """Be one node of a run that is spread over hosts or containers. Start them in any order."""
    # The first process of a container ignores the signals that it has no handler for.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    role, number_in_name = split_name(role.strip().lower())
    _check_options(context, role, number_in_name)
    from platoonbase.transport.keys import default_folder
    from platoonbase.transport.sockets import parse_address

    keys = keys or default_folder()
    if role != ORCHESTRATOR:
        from orchestrator.fleet.joining import connect_node, serve_role
        from orchestrator.record.shared_plugins import shared_permissions
        from platoonlab.containers.environment import KEYS
        from platoonlab.containers.spare import serve_spare

        own_address = parse_address(listen, "--listen", 0) if listen else None
        number = number_in_name if number is None else number
        orchestrator = parse_address(connect, "--connect", DEFAULT_PORT)
        uplink = connect_node(orchestrator, keys, wait_s, is_composed=keys == KEYS)
        if role == SPARE:
            for_vehicles = [f"--controller={name}" for name in controllers or ()]
            for_vehicles += [f"--shared={shared}"] if shared else []
            serve_spare(
                uplink, [f"--connect={orchestrator}", f"--keys={keys}", f"--wait={wait_s}"], for_vehicles
            )
        else:
            permitted = itertools.chain(controllers or (), shared_permissions(shared) if shared else ())
            serve_role(uplink, role, number, permitted, own_address)
        return

    from orchestrator.runner import Destination
    from platoonlab.cli.hosting import DashboardOptions, NodeOptions, host_run
    from platoonlab.cli.terminal import plan_bridged

    address = parse_address(listen or f":{DEFAULT_PORT}", "--listen", DEFAULT_PORT)
    host_run(
        lambda stack: plan_bridged(
            options.chosen_scenario(scenario, strategy, loss, seed, assignments),
            scenario,
            bridges or (),
            stack,
        ),
        Destination(out, force),
        NodeOptions(address, keys, wait_s, started, has_spare, shared),
        DashboardOptions(dashboard_host, port, speed, published_port, waits_for_browser) if live else None,
    )


def _check_options(context: Context, role: str, number_in_name: int | None) -> None:
    if role not in _OPTIONS_OF or (number_in_name is not None and role not in (VEHICLE, RSU)):
        raise InputError(f"{context.params['role']}: is no role. Use one of: {', '.join(_OPTIONS_OF)}.")
    if not context.params["wait_s"] >= 1:
        raise InputError("--wait: give a number of seconds.")
    if number_in_name is not None and context.params["number"] not in (None, number_in_name):
        raise InputError(f"--id contradicts {context.params['role']}. Drop one of them.")
    for parameter in context.command.params:
        name = parameter.name or ""
        source = context.get_parameter_source(name)
        if source is None or source.name != "COMMANDLINE":
            continue
        shown = "SCENARIO" if name == "scenario" else parameter.opts[0]
        if name not in _FOR_ALL | _OPTIONS_OF[role]:
            takers = " or ".join(taker for taker, names in _OPTIONS_OF.items() if name in names)
            hint = (
                f" A number goes in --id, or as in {role}-0."
                if name == "scenario" and role in (VEHICLE, RSU)
                else ""
            )
            raise InputError(f"{shown} is not for the role {role}. Give it to the {takers}.{hint}")
        if name in _FOR_DASHBOARD and not context.params["live"]:
            raise InputError(f"{shown} is the dashboard's, so add --live. Nodes join at --listen.")


def compose(
    scenario: options.ScenarioName = "ring",
    strategy: options.StrategyOption = None,
    loss: options.Loss = None,
    seed: options.Seed = None,
    assignments: options.Assignments = None,
    out: Annotated[
        Path | None, flag("--out", "DIR|FILE.yml", "Where to write; by default it prints.")
    ] = None,
    force: Annotated[bool, Option("--force", help="Overwrite an earlier one at --out.")] = False,
    bridges: options.Bridges = None,
) -> None:
    """Write a compose file with a container for each node of a scenario."""
    from orchestrator.bridge.sources import open_bridge
    from orchestrator.planning import plan_run
    from orchestrator.scenario.loading import CONFIGS, find_config
    from platoonlab.containers import compose as writing

    chosen = options.chosen_scenario(scenario, strategy, loss, seed, assignments)
    urls = writing.published_bridges(bridges or ())
    with open_bridge(()) as unbound:
        planned = plan_run(unbound.recorded_in(chosen) if urls else chosen, scenario).scenario
    if chosen.route.edges:  # each of the network's signals gets a container
        chosen = chosen.model_copy(update={"signals": planned.signals})
    source = find_config(scenario, CONFIGS, "scenario")
    is_changed = bool(assignments) or (strategy, loss, seed) != (None, None, None)
    try:
        if out:
            file = writing.save(chosen, source, is_changed, out, force, urls)
            words = f"-f {shlex.quote(str(file))} up"
            typer.echo(
                f"Start the fleet with: docker compose {words}\nor, with Compose 1: docker-compose {words}"
            )
        else:
            text, folders = writing.for_standard_output(chosen, source, is_changed, urls)
            typer.echo(text, nl=False)
            for folder in folders:
                typer.echo(f"The file needs {folder}: keep that folder.", err=True)
    except OSError as error:
        raise InputError(
            f"{error.filename}: cannot be written ({error.strerror}). Choose another --out."
        ) from None

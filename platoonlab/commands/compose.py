"""`platoonlab compose`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from platoonbase.errors import InputError
from platoonlab.commands import options


def compose(
    scenario: options.ScenarioName = "ring",
    strategy: options.Strategy = None,
    loss: options.Loss = None,
    seed: options.Seed = None,
    assignments: options.Assignments = None,
    out: Annotated[
        Path | None,
        typer.Option("--out", metavar="DIR|FILE.yml", help="Where to write; by default it prints."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Overwrite an earlier one at --out.")] = False,
) -> None:
    """Write a compose file with a container for each node of a scenario."""
    from orchestrator.planning.plan import plan_run
    from orchestrator.scenario.loading import CONFIGS, find_config
    from platoonlab.containers import writing

    chosen = options.chosen_scenario(scenario, strategy, loss, seed, assignments)
    planned = plan_run(chosen, scenario).scenario
    if chosen.route.edges:  # each of the network's signals gets a container
        chosen = chosen.model_copy(update={"signals": planned.signals})
    source = find_config(scenario, CONFIGS, "scenario")
    is_changed = bool(assignments) or (strategy, loss, seed) != (None, None, None)
    try:
        if out:
            file = writing.save(chosen, source, is_changed, out, force)
            words = f"-f {shlex.quote(str(file))} up"
            typer.echo(
                f"Start the fleet with: docker compose {words}\nor, with Compose 1: docker-compose {words}"
            )
        else:
            text, folders = writing.printable(chosen, source, is_changed)
            typer.echo(text, nl=False)
            for folder in folders:
                typer.echo(f"The file needs {folder}: keep that folder.", err=True)
    except OSError as error:
        raise InputError(
            f"{error.filename}: cannot be written ({error.strerror}). Choose another --out."
        ) from None

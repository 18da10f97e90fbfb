"""`platoonlab explain`."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from platoonbase.inputs.printable import printable

if TYPE_CHECKING:
    from platoonlab.explaining.account import Account


def explain(
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder of a run.")],
    vehicle: Annotated[int | None, Option("--vehicle", metavar="N", help="Only this car.")] = None,
    at_s: Annotated[
        float | None, Option("--at", metavar="T", help="This moment, in seconds, whatever happened in it.")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Every account, as one JSON list.")] = False,
) -> None:
    """What a car knew and why it acted, at each collision, red-light violation and fallback."""
    from orchestrator.record.damage import holds_runs_inside, telling_damage
    from orchestrator.record.knowledge.reading import Knowledge
    from orchestrator.record.reading import read_run
    from platoonlab.explaining.accounts import accounts_for, occasions_of, unrecorded

    with telling_damage(folder):
        if error := holds_runs_inside(folder):
            raise error
        knowledge = Knowledge(read_run(folder))
        accounts = accounts_for(knowledge, occasions_of(knowledge, vehicle, at_s))
        left_out = unrecorded(knowledge) if at_s is None else 0
    if as_json:
        typer.echo(json.dumps([account.as_dict() for account in accounts]))
    elif accounts:
        typer.echo(printable(_told(accounts)))
    elif not left_out:
        whose = "The run" if vehicle is None else f"Car {vehicle}"
        typer.echo(f"{whose} had no collision, red-light violation or fallback. For any moment, add --at T.")
    if left_out:
        end_s = knowledge.seconds(knowledge.last_tick)
        typer.echo(
            f"Warning: the run broke, and its record ends at {end_s:g} s. "
            f"events.jsonl has {left_out} more to explain after that.",
            err=True,
        )


def _told(accounts: Sequence["Account"]) -> str:
    from platoonlab.explaining.digest import chosen, counted, lines_by_car

    full, rest = chosen(accounts)
    parts = [str(account) for account in full]
    if rest:
        cure = "For one of them, add --vehicle N --at T. --json has all."
        parts.append("\n  ".join([f"Further: {counted(rest)}", *lines_by_car(rest), cure]))
    return "\n\n".join(parts)

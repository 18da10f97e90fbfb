"""The commands that read a folder of results: `report`, `plot`, `explain` and `energy`."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from agents.strategy_table import BASELINE
from platoonbase.errors import InputError
from platoonbase.text import printable
from platoonlab.cli.options import flag

if TYPE_CHECKING:
    from orchestrator.energy import FleetEnergy
    from platoonlab.explanation.accounts import Account


def report(
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder of a run, a comparison or a study.")],
) -> None:
    """Draw a folder's report.html again, also for a run or a study that was cut short."""
    from platoonlab.report.pages import write_report

    typer.echo(f"Report: {write_report(folder)}")


def plot(
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder of a study, a run or a comparison.")],
    names: Annotated[
        list[str] | None,
        Argument(
            metavar="[NAME]...", help="A study's measures, or a run's figures; by default the usual ones."
        ),
    ] = None,
    against: Annotated[
        str | None, flag("--against", "X", "A varied key, or a measure such as delivery or pcm_age.")
    ] = None,
    difference: Annotated[
        tuple[str, str] | None,
        flag("--difference", "A B", "A minus B, seed by seed: two values of a varied key."),
    ] = None,
    of: Annotated[
        str | None, flag("--of", "KEY", "The key of --difference, if several have its values.")
    ] = None,
    only: Annotated[
        list[str] | None, flag("--only", "KEY=VALUE", "Hold a varied key at one value. May be repeated.")
    ] = None,
    heat: Annotated[
        str | None, flag("--heat", "KEY", "A heat map, with this varied key up the side.")
    ] = None,
    table: Annotated[
        bool, Option("--table", help="One table in place of figures, as LaTeX, Markdown and CSV.")
    ] = False,
    labels: Annotated[
        list[str] | None, flag("--label", "OLD=NEW", "Other words for an axis or a legend. May be repeated.")
    ] = None,
    width_in: Annotated[
        float | None, flag("--width", "INCHES", "Of each figure; by default 3.4, a column.")
    ] = None,
    out: Annotated[Path | None, flag("--out", "DIR", "Where the files go; by default DIR/figures.")] = None,
    lists: Annotated[bool, Option("--list", help="Show what can be named, and draw nothing.")] = False,
) -> None:
    """Save figures or a table for a paper, with their data as CSV. Nothing is run again."""
    from platoonlab.report.figures.column import COLUMN_IN
    from platoonlab.report.figures.files import SavedFigure, choices, write_figures
    from platoonlab.report.figures.request import PlotRequest

    if lists:
        for heading, meanings in choices(folder).items():
            typer.echo(f"{heading}:{'' if meanings else ' none'}")
            for name, meaning in meanings.items():
                typer.echo(printable(f"  {name:{max(map(len, meanings))}}  {meaning}"))
        return
    request = PlotRequest(
        names=tuple(names or ()),
        against=against,
        heat=heat,
        difference=difference,
        of=of,
        only=_held(only or []),
        labels=_labels(labels or []),
        table=table,
        width_in=COLUMN_IN if width_in is None else width_in,
    )
    for saved in write_figures(folder, request, out):
        typer.echo(
            printable(
                f"{saved.pdf}  (and .png, .csv)"
                if isinstance(saved, SavedFigure)
                else f"{saved.tex}  (and .md, .csv)"
            )
        )


def _labels(assignments: list[str]) -> dict[str, str]:
    """Cut each at its last `=`. If the new words hold one too, the request finds the right cut."""
    for assignment in (each for each in assignments if "=" not in each):
        raise InputError(f"--label {assignment[:80]}: has no new words. Write OLD=NEW, such as robust=Ours.")
    return dict(each.rpartition("=")[::2] for each in assignments)


def _held(assignments: list[str]) -> dict[str, str]:
    held: dict[str, str] = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--only {assignment}: has no value. Write KEY=VALUE, such as fleet.radar=true.")
        if held.setdefault(key.strip(), value) != value:
            raise InputError(f"--only holds {key} at two values. Give one, or drop the key to see all.")
    return held


def explain(
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder of a run.")],
    vehicle: Annotated[int | None, flag("--vehicle", "N", "Only this car.")] = None,
    at_s: Annotated[
        float | None, flag("--at", "T", "This moment, in seconds, whatever happened in it.")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Every account, as one JSON list.")] = False,
) -> None:
    """Tell what a car knew and why it acted, at each collision, red light, fallback and lone change."""
    from orchestrator.record.knowledge import Knowledge
    from orchestrator.record.reading import inner_runs_error, read_run, reporting_damage
    from platoonlab.explanation.accounts import accounts_for, incidents_of, unrecorded

    with reporting_damage(folder):
        if error := inner_runs_error(folder):
            raise error
        knowledge = Knowledge(read_run(folder))
        accounts = accounts_for(knowledge, incidents_of(knowledge, vehicle, at_s))
        left_out = unrecorded(knowledge, vehicle) if at_s is None else 0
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
    from platoonlab.explanation.accounts import chosen, counted, lines_by_car

    full, rest = chosen(accounts)
    parts = [str(account) for account in full]
    if rest:
        cure = "For one of them, add --vehicle N --at T. --json has all."
        parts.append("\n  ".join([f"Further: {counted(rest)}", *lines_by_car(rest), cure]))
    return "\n\n".join(parts)


def energy(
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder of a run or a comparison.")],
    as_json: Annotated[bool, Option("--json", help="One JSON object, with each car's share.")] = False,
) -> None:
    """Score the fleet's energy in megajoules, as FASTSim's petrol, hybrid and electric cars."""
    from orchestrator.energy import score_comparison, score_record
    from orchestrator.powertrains import require_fastsim
    from orchestrator.record.reading import read_run

    require_fastsim("`platoonlab energy`")
    if compared := score_comparison(folder):
        baseline = compared.get(BASELINE)
        runs = {
            strategy: _figures(run, None if run is baseline else baseline)
            for strategy, run in compared.items()
        }
        result: dict[str, Any] = {"runs": runs}
    else:
        result = _figures(score_record(read_run(folder)))
        runs = {"fleet": result}
    if as_json:
        typer.echo(json.dumps(result))
    else:
        _print_table(runs)
    for name, run in runs.items():
        for warning in run["warnings"]:
            typer.echo(f"Warning: {f'{name}: ' if compared else ''}{warning}", err=True)


def _figures(run: "FleetEnergy", baseline: "FleetEnergy | None" = None) -> dict[str, Any]:
    return {
        **run.megajoules,
        **({"savings": run.savings(baseline)} if baseline else {}),
        "corrected": run.corrected_megajoules,
        **({"corrected_savings": run.corrected_savings(baseline)} if baseline else {}),
        "complete": run.complete,
        "unsafe": run.unsafe,
        "warnings": run.warnings,
        "fastsim": run.fastsim,
        "vehicles": run.vehicles,
    }


def _print_table(runs: Mapping[str, Mapping[str, Any]]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table

    from orchestrator.powertrains import POWERTRAINS

    heads = [
        name + "\n(incomplete)" * (not run["complete"]) + "\n(unsafe)" * run["unsafe"]
        for name, run in runs.items()
    ]
    table = Table("Energy (MJ)", *(Column(head, justify="right") for head in heads), box=box.SIMPLE_HEAD)
    kinds = (
        ("corrected for finishing speed", [run["corrected"] for run in runs.values()], "corrected_savings"),
        ("uncorrected", list(runs.values()), "savings"),
    )
    for name, powertrain in POWERTRAINS.items():
        table.add_row(f"{name}: {powertrain.car}, {powertrain.measure}")
        for label, amounts, savings in kinds:
            cells = ("none" if mj[name] is None else f"{mj[name]:.2f}" for mj in amounts)
            table.add_row(f"  {label}", *cells)
            if any(savings in run for run in runs.values()):
                cells = (_saving(run, runs[BASELINE], savings, name) for run in runs.values())
                table.add_row("    saved against baseline", *cells)
    Console().print(table)


def _saving(run: Mapping[str, Any], baseline: Mapping[str, Any], savings: str, powertrain: str) -> str:
    if savings not in run:
        return ""
    if run["unsafe"] or baseline["unsafe"]:
        return "unsafe" if run["unsafe"] else "baseline unsafe"
    saving = run[savings][powertrain]
    return "not measured" if saving is None else f"{saving:z.1%}"

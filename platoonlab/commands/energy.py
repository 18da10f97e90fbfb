"""`platoonlab energy`."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from orchestrator.energy.fleet import FleetEnergy


def energy(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a run or a comparison.")],
    as_json: Annotated[bool, typer.Option("--json", help="One JSON object, with each car's share.")] = False,
) -> None:
    """Megajoules of the fleet as FASTSim's petrol, hybrid and electric cars."""
    from orchestrator.energy.extra import require_fastsim
    from orchestrator.energy.folders import score_comparison, score_record
    from orchestrator.record.reading import read_run

    require_fastsim("`platoonlab energy`")
    if compared := score_comparison(folder):
        baseline = compared.get("baseline")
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

    from orchestrator.energy.powertrains import POWERTRAINS

    heads = [
        name + "\n(incomplete)" * (not run["complete"]) + "\n(unsafe)" * run["unsafe"]
        for name, run in runs.items()
    ]
    table = Table("Energy (MJ)", *(Column(head, justify="right") for head in heads), box=box.SIMPLE_HEAD)
    for name, powertrain in POWERTRAINS.items():
        table.add_row(f"{name}: {powertrain.car}, {powertrain.measure}")
        for label, amounts, savings in (
            (
                "corrected for finishing speed",
                [run["corrected"] for run in runs.values()],
                "corrected_savings",
            ),
            ("uncorrected", list(runs.values()), "savings"),
        ):
            table.add_row(
                f"  {label}", *("none" if mj[name] is None else f"{mj[name]:.2f}" for mj in amounts)
            )
            if any(savings in run for run in runs.values()):
                cells = (_saving(run, runs["baseline"], savings, name) for run in runs.values())
                table.add_row("    saved against baseline", *cells)
    Console().print(table)


def _saving(run: Mapping[str, Any], baseline: Mapping[str, Any], savings: str, powertrain: str) -> str:
    if savings not in run:
        return ""
    if run["unsafe"] or baseline["unsafe"]:
        return "unsafe" if run["unsafe"] else "baseline unsafe"
    saving = run[savings][powertrain]
    return "not measured" if saving is None else f"{saving:z.1%}"

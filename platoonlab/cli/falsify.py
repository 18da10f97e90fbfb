"""`platoonlab falsify`."""

import signal
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from platoonlab.cli import options


def _flag(name: str, metavar: str, says: str) -> Any:
    return Option(name, metavar=metavar, help=says)


def falsify(
    scenario: options.ScenarioName = "ring",
    strategy: options.StrategyOption = None,
    seed: options.Seed = None,
    assignments: options.Assignments = None,
    runs: Annotated[
        int, _flag("--runs", "N", "The budget. Every run counts, those that shrink a find too.")
    ] = 200,
    out: Annotated[
        Path | None, _flag("--out", "DIR", "Where results go, or resume from; by default under searches/.")
    ] = None,
    goals: Annotated[
        list[str] | None,
        _flag(
            "--goal",
            "GOAL",
            "collision, red_violation, error (by default all three), or such as 'min_gap_m<1'.",
        ),
    ] = None,
    from_s: Annotated[str | None, _flag("--from", "SECONDS", "No fault begins before this time.")] = None,
    until_s: Annotated[str | None, _flag("--until", "SECONDS", "No fault lasts beyond this time.")] = None,
    longest_s: Annotated[
        str | None, _flag("--longest", "SECONDS", "How long one run's faults may last, added up.")
    ] = None,
    kinds: Annotated[
        list[str] | None,
        _flag("--kind", "KINDS", "Of blackout, loss, latency, corrupt, duplicate, jam, lie; all but lie."),
    ] = None,
    lies: Annotated[
        list[str] | None,
        _flag("--lie", "SUBJECTS", "Search these lies: accel, speed, position, replay, ghost, timing."),
    ] = None,
    senders: Annotated[
        list[str] | None, _flag("--sender", "STATIONS", "Only frames from these, such as 0,rsu-1.")
    ] = None,
    receivers: Annotated[list[str] | None, _flag("--receiver", "STATIONS", "Only frames to these.")] = None,
    messages: Annotated[list[str] | None, _flag("--message", "TYPES", "Only these, such as PCM,PAM.")] = None,
    max_loss: Annotated[
        str | None, _flag("--max-loss", "P", "The most loss; below 100%, no blackouts or jamming.")
    ] = None,
    max_latency_ms: Annotated[str | None, _flag("--max-latency", "MS", "The most latency: 2000.")] = None,
    max_faults: Annotated[str | None, _flag("--max-faults", "N", "The most faults in one run: 8.")] = None,
    keep_faults: Annotated[
        bool, Option("--keep-faults", help="Search on top of the scenario's own faults, not in their place.")
    ] = False,
    search_seed: Annotated[
        int | None, _flag("--search-seed", "N", "Seed of the search's choices; by default the scenario's.")
    ] = None,
    jobs: Annotated[
        int | None,
        Option("--jobs", metavar="N", min=1, max=1024, help="Runs at once; by default one a core."),
    ] = None,
    scheduler: Annotated[
        str | None, _flag("--scheduler", "ADDRESS", "Run on this Dask scheduler's workers.")
    ] = None,
    wait_s: Annotated[
        float | None, _flag("--wait", "SECONDS", "How long the scheduler may have no worker: 60, or inf.")
    ] = None,
    force: Annotated[bool, Option("--force", help="Discard the search in --out and start again.")] = False,
) -> None:
    """Search for the mildest radio fault that breaks a scenario, and save it as a run, explained."""
    from platoonlab.cli.terminal import EXIT_INTERRUPTED, print_warnings
    from platoonlab.falsification.bounds import read_bounds
    from platoonlab.falsification.goals import read_goals
    from platoonlab.falsification.planning import plan_search
    from platoonlab.falsification.running import execute_search
    from platoonlab.jobs.execution import Execution
    from platoonlab.report.run_page import write_run_report

    given = {
        **{"from_s": from_s, "until_s": until_s, "longest_s": longest_s, "kinds": kinds},
        **{"senders": senders, "receivers": receivers, "messages": messages, "lies": lies},
        **{"max_loss": max_loss, "max_latency_ms": max_latency_ms, "max_faults": max_faults},
    }
    chosen = options.chosen_scenario(scenario, strategy, None, seed, assignments)
    plan = plan_search(chosen, read_bounds(given), read_goals(goals), runs, search_seed, keep_faults)
    print_warnings(chosen.strategy, plan.run.warnings)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        folder, findings = execute_search(
            plan, out, Execution(jobs, scheduler, wait_s, force), write_run_report
        )
    except KeyboardInterrupt:
        typer.echo("Interrupted. To resume, run it again with the search's folder as --out.", err=True)
        raise typer.Exit(EXIT_INTERRUPTED) from None
    print_warnings(chosen.strategy, [text for text in findings["warnings"] if text not in plan.run.warnings])
    _print_findings(folder, findings)


def _print_findings(folder: Path, findings: dict[str, Any]) -> None:
    from orchestrator.record.folder import REPORT
    from platoonlab.falsification.findings import verdict
    from platoonlab.falsification.folder import EXPLANATION, FOUND_RUN, NEAREST_MISS

    typer.echo(verdict(findings))
    run = folder / (FOUND_RUN if findings["found"] else NEAREST_MISS)
    if findings["found"] and (run / EXPLANATION).is_file():
        typer.echo(f"Explanation: {run / EXPLANATION}")
    if (run / REPORT).is_file():
        typer.echo(f"Report: {run / REPORT}")

"""The commands that perform many runs: `study`, `falsify` and `paper`."""

import contextlib
import signal
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from platoonlab.cli import options
from platoonlab.cli.options import flag


def study(
    name: Annotated[str, Argument(metavar="STUDY", help="A study file, or the name of a ready study.")],
    out: Annotated[
        Path | None, flag("--out", "DIR", "Where results go, or resume from; by default under studies/.")
    ] = None,
    seeds: Annotated[
        int | None, flag("--seeds", "N", "How many seeds, in place of the study's.", min=1)
    ] = None,
    assignments: options.Assignments = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    wait_s: options.Wait = None,
    sockets: Annotated[
        bool, Option("--sockets/--in-process", help="Run each fleet as processes; the same results, later.")
    ] = False,
    retry_failed: Annotated[
        bool, Option("--retry-failed", help="On resuming, try failed runs again.")
    ] = False,
    max_runs: Annotated[
        int | None, flag("--max-runs", "N", "Allow a study of up to this many runs.", min=1)
    ] = None,
    energy: Annotated[
        bool, Option("--energy", help="Also score each run with FASTSim's petrol, hybrid and electric cars.")
    ] = False,
    force: Annotated[bool, Option("--force", help="Discard the results in --out and start again.")] = False,
) -> None:
    """Vary scenario keys over many seeds, and write results.csv and a report with intervals."""
    from orchestrator.record.folder import FIGURES
    from orchestrator.scenario.loading import parse_assignments
    from platoonbase.errors import RunError
    from platoonlab.cli.study_verdict import print_verdict
    from platoonlab.jobs.execution import Execution
    from platoonlab.report.pages import write_study_report
    from platoonlab.study.definition import load_study
    from platoonlab.study.design import RESULTS
    from platoonlab.study.planning import plan_study
    from platoonlab.study.running import execute_study, name_study_inputs

    loaded = load_study(name)
    plan = plan_study(loaded, seeds, parse_assignments(assignments or ()), max_runs, energy)
    name_study_inputs(loaded, plan)
    how = Execution(jobs, scheduler, wait_s, force)
    with _resumable("study"):
        with contextlib.ExitStack() as hold:
            folder = execute_study(plan, out, how, hold, sockets=sockets, retry_failed=retry_failed)
            any_scored = print_verdict(folder)
            typer.echo(f"Results: {folder / RESULTS}")
            report = write_study_report(folder)
        if (folder / FIGURES).is_dir():
            typer.echo(f"Figures: {folder / FIGURES}")
        typer.echo(f"Report: {report}")
    if not any_scored:
        raise RunError("Every run failed.")


def falsify(
    context: typer.Context,
    scenario: options.ScenarioName = "ring",
    strategy: options.StrategyOption = None,
    seed: options.Seed = None,
    assignments: options.Assignments = None,
    runs: Annotated[
        int, flag("--runs", "N", "The budget. Every run counts, those that shrink a find too.")
    ] = 200,
    out: Annotated[
        Path | None, flag("--out", "DIR", "Where results go, or resume from; by default under searches/.")
    ] = None,
    goals: Annotated[
        list[str] | None,
        flag(
            "--goal",
            "GOAL",
            "collision, red_violation, error (by default all three), or such as 'min_gap_m<1'.",
        ),
    ] = None,
    from_s: Annotated[str | None, flag("--from", "SECONDS", "No fault begins before this time.")] = None,
    until_s: Annotated[str | None, flag("--until", "SECONDS", "No fault lasts beyond this time.")] = None,
    longest_s: Annotated[
        str | None, flag("--longest", "SECONDS", "How long one run's faults may last, added up.")
    ] = None,
    kinds: Annotated[
        list[str] | None,
        flag("--kind", "KINDS", "Of blackout, loss, latency, corrupt, duplicate, jam, lie; all but lie."),
    ] = None,
    lies: Annotated[
        list[str] | None,
        flag("--lie", "SUBJECTS", "Search these lies: accel, speed, position, replay, ghost, timing."),
    ] = None,
    senders: Annotated[
        list[str] | None, flag("--sender", "STATIONS", "Only frames from these, such as 0,rsu-1.")
    ] = None,
    receivers: Annotated[list[str] | None, flag("--receiver", "STATIONS", "Only frames to these.")] = None,
    messages: Annotated[list[str] | None, flag("--message", "TYPES", "Only these, such as PCM,PAM.")] = None,
    max_loss: Annotated[
        str | None, flag("--max-loss", "P", "The most loss; below 100%, no blackouts or jamming.")
    ] = None,
    max_latency_ms: Annotated[str | None, flag("--max-latency", "MS", "The most latency: 2000.")] = None,
    max_faults: Annotated[str | None, flag("--max-faults", "N", "The most faults in one run: 8.")] = None,
    keep_faults: Annotated[
        bool, Option("--keep-faults", help="Search on top of the scenario's own faults, not in their place.")
    ] = False,
    search_seed: Annotated[
        int | None, flag("--search-seed", "N", "Seed of the search's choices; by default the scenario's.")
    ] = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    wait_s: options.Wait = None,
    force: Annotated[bool, Option("--force", help="Discard the search in --out and start again.")] = False,
) -> None:
    """Search for the mildest radio fault that breaks a scenario, and save it as a run, explained."""
    from platoonlab.cli.terminal import print_warnings
    from platoonlab.falsification.goals import read_goals
    from platoonlab.falsification.planning import plan_search
    from platoonlab.falsification.running import execute_search
    from platoonlab.falsification.space import FLAGS, read_bounds
    from platoonlab.jobs.execution import Execution
    from platoonlab.report.run_page import write_run_report

    given = {key: context.params[key] for key in FLAGS}  # the parameters are named as the bounds
    chosen = options.chosen_scenario(scenario, strategy, None, seed, assignments)
    sought = read_goals(goals, chosen.scoring.measures)
    plan = plan_search(chosen, read_bounds(given), sought, runs, search_seed, keep_faults)
    print_warnings(chosen.strategy, plan.run.warnings)
    with _resumable("search"):
        how = Execution(jobs, scheduler, wait_s, force)
        folder, findings = execute_search(plan, out, how, write_run_report)
    print_warnings(chosen.strategy, [text for text in findings["warnings"] if text not in plan.run.warnings])
    _print_findings(folder, findings)


def paper(
    seeds: Annotated[int, flag("--seeds", "N", "How many seeds the table rests on.", min=1, max=1000)] = 10,
    out: options.Out = None,
    force: options.Force = False,
    jobs: options.Jobs = None,
) -> None:
    """Reproduce Table 1 and the figures of arXiv:2505.06071, beside the published values."""
    from orchestrator.record.folder import FIGURES, REPORT
    from platoonlab.cli.terminal import print_text_table
    from platoonlab.reproduction import reproduce

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    folder, table, remarks = reproduce(seeds, out, force, jobs)
    print_text_table(table)
    typer.echo("\nWhy they differ:")
    for remark in remarks:
        typer.echo(textwrap.fill(remark, 100, initial_indent="- ", subsequent_indent="  "))
    typer.echo(f"Table and figures: {folder / FIGURES}")
    typer.echo(f"Report: {folder / REPORT}")


def _print_findings(folder: Path, findings: dict[str, Any]) -> None:
    from orchestrator.record.folder import REPORT
    from platoonlab.falsification.findings import verdict
    from platoonlab.falsification.running import EXPLANATION, FOUND_RUN, NEAREST_MISS

    typer.echo(verdict(findings))
    run = folder / (FOUND_RUN if findings["found"] else NEAREST_MISS)
    if findings["found"] and (run / EXPLANATION).is_file():
        typer.echo(f"Explanation: {run / EXPLANATION}")
    if (run / REPORT).is_file():
        typer.echo(f"Report: {run / REPORT}")


@contextlib.contextmanager
def _resumable(kind: str) -> Iterator[None]:
    """Let Ctrl-C and SIGTERM end a study or a search, and say how to resume it."""
    from platoonlab.cli.terminal import EXIT_INTERRUPTED

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    except KeyboardInterrupt:
        typer.echo(f"Interrupted. To resume, run it again with the {kind}'s folder as --out.", err=True)
        raise typer.Exit(EXIT_INTERRUPTED) from None

"""`platoonlab study`."""

import contextlib
import signal
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from platoonlab.cli import options


def study(
    name: Annotated[str, Argument(metavar="STUDY", help="A study file, or the name of a ready study.")],
    out: Annotated[
        Path | None,
        Option("--out", metavar="DIR", help="Where results go, or resume from; by default under studies/."),
    ] = None,
    seeds: Annotated[
        int | None, Option("--seeds", metavar="N", min=1, help="How many seeds, in place of the study's.")
    ] = None,
    assignments: options.Assignments = None,
    jobs: Annotated[
        int | None,
        Option("--jobs", metavar="N", min=1, max=1024, help="Runs at once; by default one a core."),
    ] = None,
    scheduler: Annotated[
        str | None, Option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
    wait_s: Annotated[
        float | None,
        Option("--wait", metavar="SECONDS", help="How long the scheduler may have no worker: 60, or inf."),
    ] = None,
    sockets: Annotated[
        bool, Option("--sockets/--in-process", help="Run each fleet as processes; the same results, later.")
    ] = False,
    retry_failed: Annotated[
        bool, Option("--retry-failed", help="On resuming, try failed runs again.")
    ] = False,
    max_runs: Annotated[
        int | None, Option("--max-runs", metavar="N", min=1, help="Allow a study of up to this many runs.")
    ] = None,
    energy: Annotated[
        bool, Option("--energy", help="Also score each run with FASTSim's petrol, hybrid and electric cars.")
    ] = False,
    force: Annotated[bool, Option("--force", help="Discard the results in --out and start again.")] = False,
) -> None:
    """Vary scenario keys over many seeds, and write results.csv and a report with intervals."""
    from orchestrator.scenario.loading import parse_assignments
    from platoonbase.errors import RunError
    from platoonlab.cli.study_verdict import print_verdict
    from platoonlab.cli.terminal import EXIT_INTERRUPTED
    from platoonlab.jobs.execution import Execution
    from platoonlab.report.study_page import write_study_report
    from platoonlab.study.definition import load_study
    from platoonlab.study.folder import FIGURES, RESULTS
    from platoonlab.study.planning import plan_study
    from platoonlab.study.running import execute_study, name_study_inputs

    loaded = load_study(name)
    plan = plan_study(loaded, seeds, parse_assignments(assignments or ()), max_runs, energy)
    name_study_inputs(loaded, plan)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    how = Execution(jobs, scheduler, wait_s, force)
    try:
        with contextlib.ExitStack() as hold:
            folder = execute_study(plan, out, how, hold, sockets=sockets, retry_failed=retry_failed)
            any_scored = print_verdict(folder)
            typer.echo(f"Results: {folder / RESULTS}")
            report = write_study_report(folder)
        if (folder / FIGURES).is_dir():
            typer.echo(f"Figures: {folder / FIGURES}")
        typer.echo(f"Report: {report}")
    except KeyboardInterrupt:
        typer.echo("Interrupted. To resume, run it again with the study's folder as --out.", err=True)
        raise typer.Exit(EXIT_INTERRUPTED) from None
    if not any_scored:
        raise RunError("Every run failed.")

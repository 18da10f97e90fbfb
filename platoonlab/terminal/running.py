"""A run as the command line does it: a progress bar, an orderly Ctrl-C, a table, an exit code."""

from collections.abc import Sequence

import typer

from orchestrator.planning.plan import RunPlan
from orchestrator.runner import Destination, MakeFleet, Outcome, execute
from orchestrator.watcher import Watcher
from platoonbase.errors import RunError
from platoonlab.terminal.interrupts import orderly_interrupts
from platoonlab.terminal.progress import progress_bar
from platoonlab.terminal.table import print_table, print_warnings

EXIT_INTERRUPTED = 130


def run_in_terminal(
    plan: RunPlan, destination: Destination, make_fleet: MakeFleet, watchers: Sequence[Watcher] = ()
) -> Outcome:
    print_warnings(plan.scenario.strategy, plan.warnings)
    with orderly_interrupts() as interrupts, progress_bar(plan) as bar:
        outcome = execute(plan, destination, make_fleet, [interrupts, *watchers, bar])
    found = [warning for warning in outcome.summary["warnings"] if warning not in plan.warnings]
    print_warnings(plan.scenario.strategy, found)
    return outcome


def conclude(outcome: Outcome) -> None:
    """Print the table, draw the report, and leave with the run's exit code."""
    if outcome.summary["timing"]["sim_s"] == 0:
        exit_unless_scored(outcome)  # a run that never began has only zeros to show
    print_table([outcome.summary])
    if outcome.folder is not None:
        from platoonlab.report.run_page import write_run_report

        try:
            typer.echo(f"Report: {write_run_report(outcome.folder)}")
        except RunError:
            exit_unless_scored(outcome)  # what broke the run says more than what then broke its report
            raise
    exit_unless_scored(outcome)


def exit_unless_scored(outcome: Outcome) -> None:
    if outcome.summary["status"] == "failed":
        raise RunError(outcome.summary["error"])
    if outcome.summary["status"] == "interrupted":
        raise typer.Exit(EXIT_INTERRUPTED)

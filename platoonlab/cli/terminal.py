"""A run as the command line does it: a progress bar, an orderly Ctrl-C, a table, an exit code."""

import contextlib
import signal
import time
from collections.abc import Iterator, Mapping, Sequence
from types import FrameType
from typing import Any

import typer
from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from netem.faults import Fault
from orchestrator.plan import RunPlan
from orchestrator.runner import Destination, MakeFleet, Outcome, execute
from orchestrator.scores import Harm, headline_rows, time_limit_name, unsafe_notices
from orchestrator.watcher import Snapshot, Watcher
from platoonbase.errors import RunError
from platoonbase.text import printable

# JOINED platoonlab/cli/terminal.py: Ctrl-C and SIGTERM end a run between two ticks, and never during its clean-up.


_GRACE_S = 1.0


class Interrupts(Watcher):
    """Where no tick comes, as while waiting for nodes or paused, the run ends after a second's grace."""

    def __init__(self) -> None:
        self._requested = False
        self._cleaning_up = False

    def request(self, signal_number: int, frame: FrameType | None) -> None:
        if not self._requested and not self._cleaning_up:
            signal.signal(signal.SIGALRM, self._interrupt)
            signal.setitimer(signal.ITIMER_REAL, _GRACE_S)
        self._requested = True

    def before_tick(self, t_s: float) -> Sequence[Fault]:
        if self._requested:
            self._interrupt()
        return ()

    def after_last_tick(self) -> None:
        self._cleaning_up = True
        if self._requested:
            signal.setitimer(signal.ITIMER_REAL, 0)

    def _interrupt(self, *_: object) -> None:
        self.after_last_tick()
        raise KeyboardInterrupt


@contextlib.contextmanager
def orderly_interrupts() -> Iterator[Interrupts]:
    interrupts = Interrupts()
    numbers = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # as it is under nohup
        numbers.append(signal.SIGHUP)
    before = {number: signal.signal(number, interrupts.request) for number in numbers}
    try:
        yield interrupts
    finally:
        interrupts.after_last_tick()
        for number, handler in before.items():
            signal.signal(number, handler)


# JOINED platoonlab/cli/terminal.py: The progress bar. Where there is no terminal, as in a container's log, it prints a line every tenth.


_REDRAW_INTERVAL_S = 0.15


class _Bar(Watcher):
    def __init__(self, progress: Progress, plan: RunPlan) -> None:
        self._progress = progress
        self._label = f"{plan.scenario.name}, {plan.scenario.strategy}"
        self._max_time_s = plan.limit_s
        self._task = progress.add_task(self._label, total=1.0, t_s=0.0)
        self._drawn_at_s = 0.0
        self._tenths_logged = -1

    def after_tick(self, snapshot: Snapshot) -> None:
        done = max(snapshot.progress, snapshot.t_s / self._max_time_s)
        if self._progress.disable:
            if int(done * 10) > self._tenths_logged:
                self._tenths_logged = int(done * 10)
                self._progress.console.out(
                    f"{self._label}: {done:.0%} at {snapshot.t_s:.0f} s", highlight=False
                )
        elif time.monotonic() - self._drawn_at_s > _REDRAW_INTERVAL_S:
            self._drawn_at_s = time.monotonic()
            self._progress.update(self._task, completed=done, t_s=snapshot.t_s, refresh=True)


@contextlib.contextmanager
def progress_bar(plan: RunPlan) -> Iterator[Watcher]:
    console = Console(stderr=True)
    with Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TextColumn("{task.fields[t_s]:.0f} s simulated in"),
        TimeElapsedColumn(),
        console=console,
        auto_refresh=False,
        transient=True,
        disable=not console.is_terminal,
    ) as progress:
        yield _Bar(progress, plan)


# JOINED platoonlab/cli/terminal.py: The short table after a run or a comparison, and the warnings that go with it.


def print_warnings(strategy: str, warnings: Sequence[str]) -> None:
    console = Console(stderr=True, soft_wrap=True)
    for warning in warnings:
        console.print(Text.assemble((f"Warning ({strategy}): ", "yellow"), warning))


def styled(cell: str) -> Text:
    return Text(printable(cell), "bold red" if isinstance(cell, Harm) else "")


def print_table(summaries: Sequence[Mapping[str, Any]]) -> None:
    table = Table(box=box.SIMPLE_HEAD)
    table.add_column(Text(f"{summaries[0]['name']}, seed {summaries[0]['seed']}"))
    for summary in summaries:
        table.add_column(summary["strategy"], justify="right")
    for row in headline_rows(summaries):
        table.add_row(*map(styled, row))
    console = Console()
    console.print(table)
    for summary in summaries:
        for notice in unsafe_notices(summary):
            console.print(styled(Harm(f"{summary['strategy']}: {notice}")), soft_wrap=True)
        if summary["status"] == "timeout":
            console.print(
                f"{summary['strategy']}: {summary['fleet']['finished']} of {len(summary['vehicles'])} cars "
                f"finished within {time_limit_name(summary)}, "
                "so its fuel covers less than the whole distance.",
                highlight=False,
            )


# JOINED platoonlab/cli/terminal.py:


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

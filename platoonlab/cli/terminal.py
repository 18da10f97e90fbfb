"""A run as the command line does it: a progress bar, an orderly Ctrl-C, a table and an exit code."""

import contextlib
import signal
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import typer
from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from orchestrator.bridge.links import parse_url
from orchestrator.bridge.sources import Bridge, open_bridge
from orchestrator.plan import RunPlan
from orchestrator.planning import plan_run
from orchestrator.runner import Destination, MakeFleet, Outcome, open_run
from orchestrator.scenario.model import Scenario
from orchestrator.scores import Harm
from orchestrator.simulation import Simulation
from orchestrator.snapshot import Snapshot
from platoonbase.errors import RunError
from platoonbase.text import printable
from platoonlab.explanation.events import event_lines
from platoonlab.report.tables import Heading, TextTable, headline_rows, time_limit_name, unsafe_notices
from v2x.wire.units import UNITS_A_DEGREE, Plane

EXIT_INTERRUPTED = 130

_GRACE_S = 1.0
_OF_PEERS = ("outside_joined", "outside_left")
_REDRAW_INTERVAL_S = 0.15


def plan_bridged(
    scenario: Scenario, source: str, urls: Sequence[str], stack: contextlib.ExitStack
) -> tuple[RunPlan, Bridge | None]:
    """Plan a run. If it has a bridge, listen for as long as `stack`, and say where the peers belong."""
    if not urls:
        return plan_run(scenario, source), None
    bridge = stack.enter_context(open_bridge([parse_url(url) for url in urls]))
    plan = plan_run(bridge.recorded_in(scenario), source)
    reference = plan.scenario.reference
    start = Plane(reference.latitude_deg, reference.longitude_deg).latitude_longitude(
        *plan.route.pose_at(0.0)[:2]
    )
    for url in bridge.urls:
        typer.echo(f"Bridge: {url}")
    typer.echo(
        "The fleet starts at latitude {:.6f}, longitude {:.6f}.".format(
            *(each / UNITS_A_DEGREE for each in start)
        )
    )
    return plan, bridge


def run_in_terminal(
    plan: RunPlan,
    destination: Destination,
    make_fleet: MakeFleet,
    drive: Callable[[Simulation], Iterator[Snapshot]] = Simulation.ticks,
    bridge: Bridge | None = None,
) -> Outcome:
    """Run with a progress bar and print the warnings. `drive` steps the run, as a dashboard does."""
    print_warnings(plan.scenario.strategy, plan.warnings)
    with (
        _Interrupts() as interrupts,
        _progress_bar(plan) as show_progress,
        open_run(plan, destination, make_fleet, bridge) as run,
    ):
        try:
            for snapshot in drive(run):
                show_progress(snapshot)
                if bridge:
                    for line in event_lines([each for each in snapshot.events if each["type"] in _OF_PEERS]):
                        typer.echo(f"{line.text}, at {line.t_s:g} s.")
                if interrupts.is_requested:
                    break
        finally:
            interrupts.ignore()
    outcome = run.outcome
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


def print_warnings(strategy: str, warnings: Sequence[str]) -> None:
    console = Console(stderr=True, soft_wrap=True)
    for warning in warnings:
        console.print(Text.assemble((f"Warning ({strategy}): ", "yellow"), warning))


def styled(cell: str) -> Text:
    """Return a table's cell as text, in red if it tells of harm."""
    return Text(printable(cell), "bold red" if isinstance(cell, Harm) else "bold" * isinstance(cell, Heading))


def print_text_table(content: TextTable) -> None:
    table = Table(box=box.SIMPLE_HEAD, collapse_padding=True)
    for column, heading in enumerate(content.header):
        if column < content.text_columns:
            table.add_column(Text(printable(heading)), overflow="fold")
        else:
            table.add_column(Text(printable(heading).replace(" ", "\n")), justify="right", no_wrap=True)
    for row in content.rows:
        table.add_row(*map(styled, row))
    console = Console()
    console.print(table)
    if content.note:
        console.out(content.note, highlight=False)


def print_table(summaries: Sequence[Mapping[str, Any]]) -> None:
    """Print the main scores of a run, or of several side by side."""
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
                f"so its fuel covers less than the whole distance. {summary.get('held_by', '')}".strip(),
                markup=False,
                highlight=False,
            )


class _Interrupts(contextlib.AbstractContextManager["_Interrupts"]):
    """Lets Ctrl-C, SIGTERM and SIGHUP end a run between two ticks, and never during its clean-up.

    Where no tick comes, as while waiting for nodes or paused, the run is interrupted after a second.
    """

    def __init__(self) -> None:
        self.is_requested = self._is_ignored = False
        numbers = [signal.SIGINT, signal.SIGTERM]
        if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # as it is under nohup
            numbers.append(signal.SIGHUP)
        self._handlers_before = {number: signal.signal(number, self._request) for number in numbers}

    def __exit__(self, *_: object) -> None:
        self.ignore()
        for number, handler in self._handlers_before.items():
            signal.signal(number, handler)

    def ignore(self) -> None:
        """Let no signal interrupt what comes now."""
        self._is_ignored = True
        if self.is_requested:
            signal.setitimer(signal.ITIMER_REAL, 0)

    def _request(self, *_: object) -> None:
        if not self.is_requested and not self._is_ignored:
            signal.signal(signal.SIGALRM, self._interrupt)
            signal.setitimer(signal.ITIMER_REAL, _GRACE_S)
        self.is_requested = True

    def _interrupt(self, *_: object) -> None:
        self.ignore()
        raise KeyboardInterrupt


@contextlib.contextmanager
def _progress_bar(plan: RunPlan) -> Iterator[Callable[[Snapshot], None]]:
    """Give a function that shows a tick. With no terminal, as in a log, it prints a line every tenth."""
    console, label = Console(stderr=True), f"{plan.scenario.name}, {plan.scenario.strategy}"
    drawn_at_s, tenths_logged, is_terminal = 0.0, -1, console.is_terminal

    def show(snapshot: Snapshot) -> None:
        nonlocal drawn_at_s, tenths_logged
        done = max(snapshot.progress, snapshot.t_s / plan.limit_s)
        if not is_terminal:
            if int(done * 10) > tenths_logged:
                tenths_logged = int(done * 10)
                console.out(f"{label}: {done:.0%} at {snapshot.t_s:.0f} s", highlight=False)
        elif time.monotonic() - drawn_at_s > _REDRAW_INTERVAL_S:
            drawn_at_s = time.monotonic()
            progress.update(task, completed=done, t_s=snapshot.t_s, refresh=True)

    with Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TextColumn("{task.fields[t_s]:.0f} s simulated in"),
        TimeElapsedColumn(),
        console=console,
        auto_refresh=False,
        transient=True,
        disable=not is_terminal,
    ) as progress:
        task = progress.add_task(label, total=1.0, t_s=0.0)
        yield show

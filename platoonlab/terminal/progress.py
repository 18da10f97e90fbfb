"""The progress bar. Where there is no terminal, as in a container's log, it prints a line every tenth."""

import contextlib
import time
from collections.abc import Iterator

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from orchestrator.planning.plan import RunPlan
from orchestrator.watcher import Snapshot, Watcher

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

"""Sets a study or a search to work: opens its workers and its folder, and shows its progress."""

import contextlib
import os
import time
from collections import Counter
from collections.abc import Callable, Iterator
from datetime import timedelta
from pathlib import Path
from typing import NamedTuple

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from orchestrator.operating_system import require_posix
from orchestrator.record.folder import new_folder
from platoonbase.errors import InputError
from platoonlab.jobs import cluster
from platoonlab.jobs.journal import JobSet, Journal, claim
from platoonlab.jobs.local import Key, LocalPool
from platoonlab.jobs.worker import JobResult

_LINES = 20

Pool = LocalPool | cluster.ClusterPool


class Execution(NamedTuple):
    """How a study or a search is run. None of this changes a result."""

    jobs: int | None = None
    """How many runs at once. By default one for each core."""
    scheduler: str | None = None
    wait_s: float | None = None
    """How long the Dask scheduler may have no worker."""
    overwrite: bool = False
    quiet: bool = False


@contextlib.contextmanager
def open_jobs(
    jobs: JobSet[Key], out: Path | None, how: Execution, hold: contextlib.ExitStack | None = None
) -> Iterator[tuple[Pool, Journal[Key]]]:
    """Open the workers, and only then claim `out` or a new folder, so that a refusal leaves no folder behind.

    `hold` keeps the folder locked beyond the block, for a caller that goes on to draw its report.
    """
    require_posix(f"A {jobs.kind}")
    _check(how, jobs.needs_server)
    with contextlib.ExitStack() as stack:
        pool: Pool
        if how.scheduler:
            client = stack.enter_context(cluster.connect(how.scheduler))
            pool = cluster.ClusterPool(client, jobs.software, jobs.energy, how.wait_s)
        else:
            pool = LocalPool(1 if jobs.needs_server else how.jobs or usable_cores())
        stack.callback(pool.close)
        path = out or new_folder(jobs.name, jobs.default_parent)
        yield pool, (hold or stack).enter_context(claim(path, jobs, how.overwrite, not how.scheduler))


@contextlib.contextmanager
def runs_progress(
    headline: str, total: int, to_do: int, quiet: bool, may_end_early: bool = False
) -> Iterator[Callable[[JobResult], None]]:
    """Show a progress bar, and give the function to call with each run that ends.

    Without a terminal it prints a line for every twentieth of the runs.
    """
    console = Console(stderr=True, quiet=quiet)
    has_bar = (console.is_terminal or console.is_jupyter) and not quiet
    statuses: Counter[str] = Counter()
    began_s = time.monotonic()
    done_before = total - to_do
    resuming = f", of which {done_before} are already done" if done_before else ""
    console.out(f"{headline}{resuming}.", highlight=False)
    about = "at most about" if may_end_early else "about"
    columns = BarColumn(), TimeElapsedColumn(), TextColumn("{task.description}")
    with Progress(
        *columns, console=console, transient=True, disable=not has_bar, refresh_per_second=2
    ) as bar:
        task = bar.add_task(f"{done_before} of {total} runs", total=total, completed=done_before)

        def advance(result: JobResult) -> None:
            statuses[result["status"]] += 1
            ended = statuses.total()
            left = timedelta(seconds=round((time.monotonic() - began_s) / ended * (to_do - ended)))
            failed = f", {statuses['failed']} failed" if statuses["failed"] else ""
            line = f"{done_before + ended} of {total} runs{failed}, {about} {left} left"
            bar.update(task, advance=1, description=line)
            if not has_bar and ended * _LINES // to_do > (ended - 1) * _LINES // to_do:
                console.out(line, highlight=False)

        yield advance


def _check(how: Execution, needs_server: bool) -> None:
    if how.jobs is not None and how.jobs < 1:
        raise InputError(f"--jobs is {how.jobs}. Give 1 or more.")
    if how.wait_s is not None and not how.scheduler:
        raise InputError("--wait is for Dask's workers. Add --scheduler, or drop it.")
    if how.wait_s is not None and not how.wait_s >= 1:
        raise InputError(f"--wait is {how.wait_s:g}. Give 1 second or more, or inf for no limit.")
    if needs_server and (how.scheduler or (how.jobs or 1) > 1):
        raise InputError("A CARLA server takes one run at a time. Drop --scheduler and --jobs.")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1

"""How far a study or a search has come. Without a terminal it prints a line every twentieth."""

import contextlib
import time
from collections import Counter
from collections.abc import Callable, Iterator
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from platoonlab.study.scores import JobResult

_LINES = 20


@contextlib.contextmanager
def runs_progress(
    headline: str, total: int, to_do: int, quiet: bool, may_end_early: bool = False
) -> Iterator[Callable[[JobResult], None]]:
    """Yields what to call with each run that ends."""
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

        def advance(score: JobResult) -> None:
            statuses[score["status"]] += 1
            ended = statuses.total()
            left = timedelta(seconds=round((time.monotonic() - began_s) / ended * (to_do - ended)))
            failed = f", {statuses['failed']} failed" if statuses["failed"] else ""
            line = f"{done_before + ended} of {total} runs{failed}, {about} {left} left"
            bar.update(task, advance=1, description=line)
            if not has_bar and ended * _LINES // to_do > (ended - 1) * _LINES // to_do:
                console.out(line, highlight=False)

        yield advance

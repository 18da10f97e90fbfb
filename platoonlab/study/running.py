"""A study from its plan to its results, resuming whatever its folder already holds."""

import contextlib
import time
from collections.abc import Callable, Generator, Sequence
from pathlib import Path
from typing import NamedTuple

from orchestrator.operating_system import require_posix
from orchestrator.record.folder import new_folder
from platoonlab.study.claiming import claim
from platoonlab.study.design import RunId
from platoonlab.study.folder import DEFAULT_PARENT, Journal
from platoonlab.study.local import Job
from platoonlab.study.planning import StudyPlan
from platoonlab.study.pools import open_pool
from platoonlab.study.progress import runs_progress
from platoonlab.study.results import result_rows, write_results
from platoonlab.study.scores import Score

_MOST_TIME_ON_CSV = 0.02
_WORKER = "platoonlab.study.worker"


class Execution(NamedTuple):
    """How a study is run. None of this changes a result."""

    jobs: int | None = None
    scheduler: str | None = None
    sockets: bool = False
    overwrite: bool = False
    retry_failed: bool = False
    quiet: bool = False
    wait_s: float | None = None
    """For a Dask worker."""


def execute_study(plan: StudyPlan, out: Path | None, how: Execution) -> Path:
    """Returns the folder. However it ends, results.csv holds every run that was done."""
    require_posix("A study")
    with contextlib.ExitStack() as stack:
        pool = stack.enter_context(
            open_pool(how.jobs, how.scheduler, how.wait_s, plan.needs_server, plan.design.energy)
        )
        folder = out or new_folder(plan.design.name, DEFAULT_PARENT)
        journal = stack.enter_context(claim(folder, plan, how.overwrite))
        runs = plan.design.runs()
        to_do = _unfinished(runs, journal, how.retry_failed)
        shared = {"sockets": how.sockets, "energy": plan.design.energy}
        ended = pool.perform(
            {run: Job(_WORKER, plan.files[run.scenario_id], {"seed": run.seed, **shared}) for run in to_do}
        )
        headline = f"{folder}: {len(runs)} runs with their baselines"
        with contextlib.closing(ended), runs_progress(headline, len(runs), len(to_do), how.quiet) as advance:
            _collect(ended, plan, folder, journal, advance)
    return folder


def _unfinished(runs: Sequence[RunId], journal: Journal, retry_failed: bool) -> list[RunId]:
    scores = journal.scores
    return [run for run in runs if run not in scores or (retry_failed and scores[run]["status"] == "failed")]


def _collect(
    ended: Generator[tuple[RunId, Score]],
    plan: StudyPlan,
    folder: Path,
    journal: Journal,
    advance: Callable[[Score], None],
) -> None:
    def publish() -> None:
        write_results(folder, result_rows(plan.design, journal.scores))

    due_s = 0.0
    try:
        for run, score in ended:
            journal.add(run, score)
            advance(score)
            if (began_s := time.monotonic()) >= due_s:
                publish()
                due_s = began_s + (time.monotonic() - began_s) / _MOST_TIME_ON_CSV
    finally:
        publish()

"""A study from its plan to its results, resuming whatever its folder already holds."""

import contextlib
import time
from collections.abc import Callable, Generator, Sequence
from pathlib import Path
from typing import NamedTuple

from orchestrator.operating_system import require_posix
from orchestrator.record.folder import new_folder
from platoonbase.errors import InputError
from platoonlab.study import cluster
from platoonlab.study.claiming import claim
from platoonlab.study.design import RunId
from platoonlab.study.folder import DEFAULT_PARENT, Journal
from platoonlab.study.local import run_locally, usable_cores
from platoonlab.study.planning import StudyPlan
from platoonlab.study.progress import study_progress
from platoonlab.study.results import result_rows, write_results
from platoonlab.study.scores import Score

_MOST_TIME_ON_CSV = 0.02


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
    if how.wait_s is not None and not how.scheduler:
        raise InputError("--wait is for Dask's workers. Add --scheduler, or drop it.")
    if how.wait_s is not None and not how.wait_s >= 1:
        raise InputError(f"--wait is {how.wait_s:g}. Give 1 second or more, or inf for no limit.")
    if plan.needs_server and (how.scheduler or (how.jobs or 1) > 1):
        raise InputError("A CARLA server takes one run at a time. Drop --scheduler and --jobs.")
    with contextlib.ExitStack() as stack:
        client = stack.enter_context(cluster.connect(how.scheduler)) if how.scheduler else None
        folder = out or new_folder(plan.design.name, DEFAULT_PARENT)
        journal = stack.enter_context(claim(folder, plan, how.overwrite))
        runs = plan.design.runs()
        to_do = _unfinished(runs, journal, how.retry_failed)
        if client:
            ended = cluster.run_on_cluster(
                client, to_do, plan.files, how.sockets, plan.design.energy, how.wait_s
            )
        else:
            jobs = 1 if plan.needs_server else how.jobs or usable_cores()
            ended = run_locally(to_do, plan.files, how.sockets, plan.design.energy, jobs)
        with contextlib.closing(ended), study_progress(folder, len(runs), len(to_do), how.quiet) as advance:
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

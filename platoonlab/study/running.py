"""A study from its plan to its results, resuming whatever its folder already holds."""

import contextlib
import json
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from orchestrator.operating_system import require_posix
from orchestrator.record.files import json_bytes, sources_of
from orchestrator.record.folder import REPORT, new_folder
from orchestrator.record.manifest import STUDY, OutputFolder
from orchestrator.record.scenario_copy import home_of, name_outside_files
from platoonbase.errors import InputError
from platoonlab.study import folder as names, software
from platoonlab.study.definition import LoadedStudy
from platoonlab.study.design import Design, RunId
from platoonlab.study.folder import Journal
from platoonlab.study.local import Job
from platoonlab.study.planning import StudyPlan
from platoonlab.study.pools import open_pool
from platoonlab.study.progress import runs_progress
from platoonlab.study.results import csv_bytes, result_rows
from platoonlab.study.scores import JobResult

_MOST_TIME_ON_CSV = 0.02
_WORKER = "platoonlab.study.worker"
_CURE = "Choose another --out, or add --force to start again there."


class StudyExecution(NamedTuple):
    """How a study is run. None of this changes a result."""

    jobs: int | None = None
    scheduler: str | None = None
    sockets: bool = False
    overwrite: bool = False
    retry_failed: bool = False
    quiet: bool = False
    wait_s: float | None = None
    """For a Dask worker."""


def name_study_inputs(study: LoadedStudy, plan: StudyPlan) -> None:
    """Tell the user of each file that is copied from outside the folder of the study's scenario."""
    home = home_of(study.folder / study.study.scenario, home_of(study.study.scenario, study.folder))
    name_outside_files([path for files in plan.files.values() for path in sources_of(files)], home)


def execute_study(
    plan: StudyPlan, out: Path | None, how: StudyExecution, hold: contextlib.ExitStack | None = None
) -> Path:
    """Returns the folder. However it ends, results.csv holds every run that was done.

    `hold` keeps the folder locked, for a caller that goes on to draw its report.
    """
    require_posix("A study")
    with contextlib.ExitStack() as stack:
        pool = stack.enter_context(
            open_pool(how.jobs, how.scheduler, how.wait_s, plan.needs_server, plan.design.energy)
        )
        folder = out or new_folder(plan.design.name, names.DEFAULT_PARENT)
        journal = (hold or stack).enter_context(claim(folder, plan, how.overwrite, not how.scheduler))
        runs = plan.design.runs()
        to_do = _unfinished(runs, journal, how.retry_failed)
        shared = {"sockets": how.sockets, "energy": plan.design.energy}
        ended = pool.perform(
            {run: Job(_WORKER, plan.files[run.scenario_id], {"seed": run.seed, **shared}) for run in to_do}
        )
        headline = f"{folder}: {len(runs)} runs with their baselines"
        with contextlib.closing(ended), runs_progress(headline, len(runs), len(to_do), how.quiet) as advance:
            _collect(ended, plan, journal, advance)
    return folder


@contextlib.contextmanager
def claim(path: Path, plan: StudyPlan, overwrite: bool, runs_here: bool = True) -> Iterator[Journal]:
    """Lock a folder that is empty, holds this very study, or may be overwritten."""
    folder = OutputFolder(path, STUDY)
    files = {names.DESIGN: json_bytes(plan.design.model_dump())} | {
        f"{names.SCENARIOS}/{scenario_id}/{name}": content
        for scenario_id, copies in plan.files.items()
        for name, content in copies.items()
    }
    wanted = {**files, **dict.fromkeys((names.RESULTS, names.ESTIMATES, REPORT))}

    def check() -> None:
        if overwrite:
            folder.check_replaceable(wanted | {names.JOURNAL: None})
        else:
            _check_resumable(folder, plan.design, runs_here)
            folder.check_writable(wanted)

    with folder.locked(check):
        if overwrite:
            folder.replace(wanted | {names.JOURNAL: None}, plan.sources)
            # Those that the user asked for are drawn again with the report, and so stay listed until then.
            figures = OutputFolder(path / names.FIGURES, names.FIGURES, is_inner=True)
            figures.remove(name for name, request in figures.requests().items() if not request)
        else:
            folder.write(files)
        with contextlib.closing(Journal(folder)) as journal:
            yield journal


def _check_resumable(folder: OutputFolder, design: Design, runs_here: bool) -> None:
    """Dask's workers have files and libraries of their own, so there each run is checked as it ends."""
    path = folder.path
    if (path / names.DESIGN).exists():
        problem = _difference(names.read_design(path), design)
        if (
            not problem
            and runs_here
            and (change := names.plugin_inputs(names.read_scores(path)).changed_here())
        ):
            problem = f"with other inputs ({change})"
        if problem:
            raise names.mixed(folder, problem)
    elif (path / names.JOURNAL).exists():
        raise InputError(f"{path}: has lost its {names.DESIGN}, so its runs cannot be trusted. {_CURE}")
    elif not folder.is_empty():
        raise InputError(f"{path}: already holds files, and no study. {_CURE}")


def _difference(before: Design, now: Design) -> str | None:
    def settings(design: Design) -> set[tuple[str, str]]:
        return {(json.dumps(each.values, sort_keys=True), each.scenario_id) for each in design.combinations}

    def values(design: Design) -> dict[str, object]:
        return {**design.fixed, **{axis.key: axis.values for axis in design.axes}}

    if before.energy != now.energy:
        return f"{'with' if before.energy else 'without'} --energy"
    if difference := software.difference(before.software, now.energy):
        return f"from other software (now {difference})"
    if settings(before) != settings(now):
        old, new = values(before), values(now)
        changed = next((key for key in old | new if old.get(key) != new.get(key)), None)
        unseen = "the scenario, a file that it names, or one that a plug-in imports,"
        return f"with other settings ({changed or unseen} differs)"
    if dropped := sorted(set(before.seeds) - set(now.seeds)):
        return f"with other seeds (a study may gain seeds, but this would lose seed {dropped[0]})"
    return None


def _unfinished(runs: Sequence[RunId], journal: Journal, retry_failed: bool) -> list[RunId]:
    scores = journal.scores
    return [run for run in runs if run not in scores or (retry_failed and scores[run]["status"] == "failed")]


def _collect(
    ended: Generator[tuple[RunId, JobResult]],
    plan: StudyPlan,
    journal: Journal,
    advance: Callable[[JobResult], None],
) -> None:
    def publish() -> None:
        if rows := result_rows(plan.design, journal.scores):
            journal.folder.write({names.RESULTS: csv_bytes(rows)})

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

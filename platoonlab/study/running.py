"""Runs a study from its plan to its results, and keeps each run in its folder that is still valid."""

import contextlib
import logging
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from orchestrator.record.files import json_bytes, sources_of
from orchestrator.record.folder import FIGURES, REPORT
from orchestrator.record.manifest import STUDY, OutputFolder, unused_path
from orchestrator.record.scenario_copy import home_of, name_outside_files
from platoonbase.errors import InputError
from platoonbase.text import printable
from platoonlab.jobs import software
from platoonlab.jobs.execution import Execution, open_jobs, runs_progress
from platoonlab.jobs.journal import START_AGAIN, JobSet, Journal, mixing_error
from platoonlab.jobs.worker import Job, JobResult
from platoonlab.study.definition import LoadedStudy
from platoonlab.study.design import (
    DESIGN,
    ESTIMATES,
    JOURNAL,
    LIMITS,
    RESULTS,
    SCENARIOS,
    Design,
    RunId,
    read_design,
    read_run_results,
    settings_text,
    take_run_id,
)
from platoonlab.study.planning import StudyPlan
from platoonlab.study.results import csv_bytes, result_rows, score_run

_MOST_TIME_ON_CSV = 0.02
"""The share of the time that may go into writing results.csv anew while the study runs."""
_SET_ASIDE = "set-aside.csv"

_log = logging.getLogger(__name__)


def execute_study(
    plan: StudyPlan,
    out: Path | None,
    how: Execution,
    hold: contextlib.ExitStack | None = None,
    *,
    sockets: bool = False,
    retry_failed: bool = False,
) -> Path:
    """Run or resume a study, and return its folder. However it ends, results.csv has every run that was done.

    `hold` keeps the folder locked, for a caller that goes on to draw its report.
    """
    with open_jobs(StudyJobs(plan), out, how, hold) as (pool, journal):
        runs, done = plan.design.runs(), journal.results
        shared = {"sockets": sockets, "energy": plan.design.energy}
        to_do = [run for run in runs if run not in done or (retry_failed and done[run]["status"] == "failed")]
        stand_in, alike = dict[str, RunId](), defaultdict[RunId, list[RunId]](list)
        for run in to_do:
            is_shared = run.scenario_id in plan.seedless
            alike[stand_in.setdefault(run.scenario_id, run) if is_shared else run].append(run)
        jobs = {
            run: Job(
                score_run,
                plan.files[run.scenario_id],
                {"seed": run.seed, "beginning": plan.beginnings.get(run.scenario_id), **shared},
            )
            for run in alike
        }
        headline = f"{journal.folder.path}: {len(runs)} runs with their baselines"
        with (
            contextlib.closing(pool.perform(jobs)) as ended,
            runs_progress(headline, len(runs), len(to_do), how.quiet) as advance,
        ):
            results = ((run, result) for driven, result in ended for run in alike[driven])
            _collect(results, plan.design, journal, advance)
    return journal.folder.path


def name_study_inputs(study: LoadedStudy, plan: StudyPlan) -> None:
    """Tell the user of each file that is copied from outside the folder of the study's scenario."""
    home = home_of(study.folder / study.study.scenario, home_of(study.study.scenario, study.folder))
    name_outside_files([path for files in plan.files.values() for path in sources_of(files)], home)


class StudyJobs(JobSet[RunId]):
    """A study's runs. study.json tells which study they belong to."""

    kind, journal_name, default_parent, retries_failed = STUDY, JOURNAL, Path("studies"), True

    def __init__(self, plan: StudyPlan) -> None:
        self._design = design = plan.design
        scenarios = {
            f"{SCENARIOS}/{scenario_id}/{name}": content
            for scenario_id, files in plan.files.items()
            for name, content in files.items()
        }
        super().__init__(
            name=design.name,
            inputs={DESIGN: json_bytes(design.model_dump()), **scenarios},
            outputs=[RESULTS, ESTIMATES, LIMITS, REPORT],
            needs_server=plan.needs_server,
            software=design.software,
            energy=design.energy,
            sources=plan.sources,
        )

    def key_fields(self, key: RunId) -> dict[str, Any]:
        return key._asdict()

    def take_key(self, line: dict[str, Any]) -> RunId:
        return take_run_id(line)

    def is_begun_in(self, folder: OutputFolder) -> bool:
        if (folder.path / DESIGN).exists():
            if difference := _difference(read_design(folder.path), self._design):
                raise mixing_error(folder, difference)
            return True
        if (folder.path / JOURNAL).exists():
            raise InputError(
                f"{folder.path}: has lost its {DESIGN}, so its runs cannot be trusted. {START_AGAIN}"
            )
        return False

    def keep_earlier(self, folder: OutputFolder) -> None:
        """If finished runs are about to leave the study, keep their rows in a file of their own."""
        if not (folder.path / DESIGN).exists():
            return
        leaving, kept = read_design(folder.path), set(self._design.runs())
        leaving.combinations = [
            each for each in leaving.combinations if each.run(leaving.seeds[0]) not in kept
        ]
        if leaving.combinations and (rows := result_rows(leaving, read_run_results(folder.path))):
            path = unused_path(folder.path / _SET_ASIDE)
            folder.write({path.name: csv_bytes(rows)})
            _log.warning(
                "The study no longer has the settings of %d finished run(s), as of %s. Their rows are kept "
                "in %s. They count again if you restore those settings.",
                len(rows),
                printable(settings_text(leaving.combinations[0].values)),
                path,
            )

    def remove_drawn(self, folder: OutputFolder) -> None:
        # Those that the user asked for are drawn again with the report, and so stay listed until then.
        figures = OutputFolder(folder.path / FIGURES, FIGURES, is_inner=True)
        figures.remove(name for name, request in figures.requests().items() if not request)


def _difference(before: Design, now: Design) -> str | None:
    """Say why a design cannot go on from an earlier one, or return None.

    Runs are known by their scenario's content, so none can be taken for another. A design that keeps no
    combination at all is refused, since it is another study.
    """

    def values(design: Design) -> dict[str, object]:
        return {**design.fixed, **{axis.key: axis.values for axis in design.axes}}

    if before.energy != now.energy:
        return f"{'with' if before.energy else 'without'} --energy"
    if difference := software.difference(before.software, now.energy):
        return f"from other software (now {difference})"
    if {each.run(0) for each in before.combinations}.isdisjoint(each.run(0) for each in now.combinations):
        old, new = values(before), values(now)
        changed = next((key for key in old | new if old.get(key) != new.get(key)), None)
        unseen = "the scenario, a contender, a file that they name, or one that a plug-in imports,"
        return f"with other settings ({changed or unseen} differs)"
    if dropped := sorted(set(before.seeds) - set(now.seeds)):
        return f"with other seeds (a study may gain seeds, but this would lose seed {dropped[0]})"
    return None


def _collect(
    ended: Iterable[tuple[RunId, JobResult]],
    design: Design,
    journal: Journal[RunId],
    advance: Callable[[JobResult], None],
) -> None:
    """Keep each run as it ends, and write results.csv from time to time and at the end."""

    def write_results() -> None:
        if rows := result_rows(design, journal.results):
            journal.folder.write({RESULTS: csv_bytes(rows)})

    due_s = 0.0
    try:
        for run, result in ended:
            journal.add(run, result)
            advance(result)
            if (began_s := time.monotonic()) >= due_s:
                write_results()
                due_s = began_s + (time.monotonic() - began_s) / _MOST_TIME_ON_CSV
    finally:
        write_results()

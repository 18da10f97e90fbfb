"""Runs a search from its plan to its findings, and resumes whatever its folder already holds."""

import contextlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from orchestrator.record.files import json_bytes
from orchestrator.record.folder import SUMMARY, promote_checkpoint
from orchestrator.record.manifest import write_derived
from platoonbase.errors import InputError, RunError
from platoonlab.explanation.accounts import accounts_of
from platoonlab.falsification.findings import findings_of, nearest_misses
from platoonlab.falsification.folder import EXPLANATION, FINDINGS, FOUND_RUN, NEAREST_MISS, SearchJobs
from platoonlab.falsification.goals import ERROR
from platoonlab.falsification.job import try_faults
from platoonlab.falsification.planning import SearchPlan
from platoonlab.falsification.search import Search, SearchResult
from platoonlab.falsification.space import FaultSpace
from platoonlab.falsification.trials import Faults, Trial
from platoonlab.jobs.execution import Execution, Pool, open_jobs, runs_progress
from platoonlab.jobs.journal import Journal
from platoonlab.jobs.local import LocalPool
from platoonlab.jobs.worker import Job, JobResult


def execute_search(
    plan: SearchPlan, out: Path | None, how: Execution, write_report: Callable[[Path], object]
) -> tuple[Path, dict[str, Any]]:
    """Run or resume a search. Return its folder, and what its falsify.json holds.

    `write_report` draws the report of the run that is recorded at the end.
    """
    jobs = SearchJobs(plan)
    with open_jobs(jobs, out, how) as (pool, journal):
        folder = journal.folder.path
        headline, to_do = f"{folder}: up to {plan.budget} runs", plan.budget - len(journal.results)
        with runs_progress(headline, plan.budget, to_do, how.quiet, may_end_early=True) as advance:
            result, space = _Runs(plan, jobs, pool, journal, advance).search()
        jobs.remove_drawn(journal.folder)
        if result.mildest:
            run_folder, shown = folder / FOUND_RUN, result.mildest
        else:
            run_folder, shown = folder / NEAREST_MISS, nearest_misses(result.trials, plan.goals)[0].trial
        # A scheduler's workers may share no disk with us. A pool starts no process until it has a job.
        with contextlib.closing(LocalPool(1)) as here:
            recorded = _record(plan, shown.faults, run_folder, here if how.scheduler else pool)
        journal.check_inputs(recorded.outcome)
        findings = findings_of(plan, space, result, recorded)
        findings["warnings"] += _describe(run_folder, write_report)
        journal.folder.write({FINDINGS: json_bytes(findings)})
    return folder, findings


class _Runs:
    """Performs the runs that a search asks for, unless the journal has them."""

    def __init__(
        self,
        plan: SearchPlan,
        jobs: SearchJobs,
        pool: Pool,
        journal: Journal[int],
        advance: Callable[[JobResult], None],
    ) -> None:
        self._plan, self._jobs, self._pool, self._journal, self._advance = plan, jobs, pool, journal, advance

    def search(self) -> tuple[SearchResult, FaultSpace | None]:
        """Run without faults, and then search. There is no space if the scenario fails by itself."""
        plan, is_new = self._plan, 0 not in self._journal.results
        if is_new:
            ((_, result),) = self._pool.perform({0: _job(plan, ())})
            self._advance(result)
        clean = Trial((), result) if is_new else self._jobs.as_trial(self._journal.results[0])
        if clean.outcome["status"] == "failed" and not clean.failure:
            raise RunError(
                f"The run without faults broke, so there is nothing to search from. {clean.outcome['error']}"
            )
        space = None if clean.failure else FaultSpace(plan.bounds, plan.run, clean.outcome)
        # It is kept only now, so that after either error above the folder is still free.
        if is_new:
            self._journal.add(0, self._jobs.as_result(clean))
        if space is None:
            return SearchResult([clean], clean, found_at=1, is_shrunk=True), None
        # The last run of the budget records the result.
        search = Search(space, plan.goals, clean, plan.budget - 1, self._perform)
        return search.run(plan.seed, plan.hints), space

    def _perform(self, first: int, batch: Sequence[Faults]) -> list[Trial]:
        """Perform a batch. A run in the journal keeps its faults, even if a new budget proposes others."""
        numbered, done = dict(enumerate(batch, first)), self._journal.results
        jobs = {number: _job(self._plan, faults) for number, faults in numbered.items() if number not in done}
        for number, result in self._pool.perform(jobs):
            self._journal.add(number, self._jobs.as_result(_judged(self._plan, numbered[number], result)))
            self._advance(result)
        return [self._jobs.as_trial(done[number]) for number in numbered]


def _job(plan: SearchPlan, faults: Faults, out: Path | None = None) -> Job:
    return Job(try_faults, plan.files, plan.arguments(faults, out))


def _judged(plan: SearchPlan, faults: Faults, result: JobResult) -> Trial:
    """Make a trial of a worker's answer. A run that broke is judged here, since its process may have died."""
    outcome = {key: value for key, value in result.items() if value is not None}
    if result["status"] == "failed" and ERROR in plan.goals.events:
        outcome.setdefault("failure", {"type": ERROR, "error": result["error"]})
    return Trial(faults, outcome)


def _record(plan: SearchPlan, faults: Faults, folder: Path, pool: Pool) -> Trial:
    """Record the run that shows the result. It is done in a worker, since a plug-in may end its process."""
    ((_, result),) = pool.perform({0: _job(plan, faults, folder)})
    promote_checkpoint(folder)
    if not (folder / SUMMARY).is_file():
        raise RunError(
            f"{folder}: the result could not be recorded. {result['error']} Mend that, and resume."
        )
    return _judged(plan, faults, result)


def _describe(folder: Path, write_report: Callable[[Path], object]) -> list[str]:
    """Write a run's report and explanation. Return a warning if its process died too soon for that."""
    try:
        write_report(folder)
        if accounts := accounts_of(folder):
            write_derived(folder, EXPLANATION, "\n\n".join(map(str, accounts)).encode() + b"\n")
    except InputError:
        return ["The recorded run broke off before it wrote enough to be explained."]
    return []

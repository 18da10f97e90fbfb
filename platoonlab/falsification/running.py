"""A search from its plan to its findings, resuming whatever its folder already holds."""

import contextlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from orchestrator.operating_system import require_posix
from orchestrator.record.files import json_bytes
from orchestrator.record.folder import SUMMARY, new_folder, promote_checkpoint
from orchestrator.record.manifest import write_derived
from platoonbase.errors import InputError, RunError
from platoonlab.explanation.accounts import accounts_of
from platoonlab.falsification import folder as names
from platoonlab.falsification.findings import findings_of, nearest_misses
from platoonlab.falsification.planning import SearchPlan
from platoonlab.falsification.search import Result, Search
from platoonlab.falsification.space import Space
from platoonlab.falsification.trials import ERROR, Faults, Trial
from platoonlab.study.local import Job, LocalPool
from platoonlab.study.pools import Pool, open_pool
from platoonlab.study.progress import runs_progress
from platoonlab.study.scores import JobResult

_WORKER = "platoonlab.falsification.worker"


class Execution(NamedTuple):
    """How a search is run. None of this changes a result."""

    jobs: int | None = None
    scheduler: str | None = None
    wait_s: float | None = None
    overwrite: bool = False
    quiet: bool = False


def execute_search(
    plan: SearchPlan, out: Path | None, how: Execution, write_report: Callable[[Path], object]
) -> tuple[Path, dict[str, Any]]:
    """Run or resume a search. Return its folder, and what its falsify.json holds.

    `write_report` draws the report of the run that is recorded at the end.
    """
    require_posix("A search")
    scenario = plan.run.scenario
    with contextlib.ExitStack() as stack:
        pool = stack.enter_context(
            open_pool(how.jobs, how.scheduler, how.wait_s, scenario.world_kind.needs_server)
        )
        folder = out or new_folder(f"{scenario.name}-{scenario.strategy}", names.DEFAULT_PARENT)
        journal = stack.enter_context(names.claim(folder, plan, how.overwrite, not how.scheduler))
        headline, to_do = f"{folder}: up to {plan.budget} runs", plan.budget - len(journal.trials)
        with runs_progress(headline, plan.budget, to_do, how.quiet, may_end_early=True) as advance:
            result, space = _search(plan, _Runs(plan, pool, journal, advance))
        names.remove_results(journal.folder)
        if result.mildest:
            name, shown = names.FOUND_RUN, result.mildest
        else:
            name, shown = names.NEAREST_MISS, nearest_misses(result.trials, plan.goals)[0].trial
        # A scheduler's workers may share no disk with us.
        here = stack.enter_context(contextlib.closing(LocalPool(1))) if how.scheduler else pool
        recorded = _record(plan, shown.faults, folder / name, here)
        journal.check(recorded)
        findings = findings_of(plan, space, result, recorded)
        findings["warnings"] += _describe(folder / name, write_report)
        journal.folder.write({names.FINDINGS: json_bytes(findings)})
    return folder, findings


class _Runs:
    def __init__(
        self, plan: SearchPlan, pool: Pool, journal: names.Journal, advance: Callable[[JobResult], None]
    ) -> None:
        self._plan, self._pool, self._journal, self._advance = plan, pool, journal, advance

    def without_faults(self) -> tuple[Trial, Space | None]:
        """No space if it fails. One that ends in an error is not kept, so that the folder stays free."""
        plan, is_new = self._plan, 0 not in self._journal.trials
        if is_new:
            ((_, score),) = self._pool.perform({0: _job(plan, ())})
            self._advance(score)
        clean = Trial((), score) if is_new else self._journal.trials[0]
        outcome, space = clean.outcome, None
        if outcome["status"] == "failed" and not clean.failure:
            raise RunError(
                f"The run without faults broke, so there is nothing to search from. {outcome['error']}"
            )
        if not clean.failure:
            space = Space(plan.bounds, plan.run, outcome)
        if is_new:
            self._journal.add(0, clean)
        return clean, space

    def perform(self, first: int, batch: Sequence[Faults]) -> list[Trial]:
        numbered, done = dict(enumerate(batch, first)), self._journal.trials
        jobs = {number: _job(self._plan, faults) for number, faults in numbered.items() if number not in done}
        for number, score in self._pool.perform(jobs):
            self._journal.add(number, _judged(self._plan, numbered[number], score))
            self._advance(score)
        return [done[number] for number in numbered]


def _search(plan: SearchPlan, runs: _Runs) -> tuple[Result, Space | None]:
    clean, space = runs.without_faults()
    if space is None:
        return Result([clean], clean, found_at=1, is_shrunk=True), None
    # The last run of the budget records the result.
    return Search(space, plan.goals, clean, plan.budget - 1, runs.perform).run(plan.seed, plan.hints), space


def _job(plan: SearchPlan, faults: Faults, out: Path | None = None) -> Job:
    return Job(_WORKER, plan.files, plan.arguments(faults, out))


def _judged(plan: SearchPlan, faults: Faults, score: JobResult) -> Trial:
    """A process that died cannot say that its run broke."""
    outcome = {key: value for key, value in score.items() if value is not None}
    if score["status"] == "failed" and ERROR in plan.goals.events:
        outcome.setdefault("failure", {"type": ERROR, "error": score["error"]})
    return Trial(faults, outcome)


def _record(plan: SearchPlan, faults: Faults, folder: Path, pool: Pool) -> Trial:
    """In a worker, since the find may be that a plug-in ends its process."""
    ((_, score),) = pool.perform({0: _job(plan, faults, folder)})
    promote_checkpoint(folder)
    if not (folder / SUMMARY).is_file():
        raise RunError(f"{folder}: the result could not be recorded. {score['error']} Mend that, and resume.")
    return _judged(plan, faults, score)


def _describe(folder: Path, write_report: Callable[[Path], object]) -> list[str]:
    """Writes a run's report and explanation. Returns a warning where its process died too soon for that."""
    try:
        write_report(folder)
        if accounts := accounts_of(folder):
            write_derived(folder, names.EXPLANATION, "\n\n".join(map(str, accounts)).encode() + b"\n")
    except InputError:
        return ["The recorded run broke off before it wrote enough to be explained."]
    return []

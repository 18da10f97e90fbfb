"""Runs a search from its plan to its findings, and resumes whatever its folder already holds."""

import contextlib
import functools
import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from orchestrator.record.files import json_bytes
from orchestrator.record.folder import SCENARIO, SUMMARY, promote_checkpoint, run_files
from orchestrator.record.manifest import RUN, SEARCH, OutputFolder, write_derived
from orchestrator.recorder import sampled_files
from platoonbase.errors import InputError, RunError
from platoonlab.explanation.accounts import accounts_of
from platoonlab.falsification.findings import findings_of, nearest_misses
from platoonlab.falsification.goals import ERROR
from platoonlab.falsification.job import try_faults
from platoonlab.falsification.planning import SEARCH_FORMAT, SearchPlan
from platoonlab.falsification.search import Search, SearchResult
from platoonlab.falsification.space import FaultSpace
from platoonlab.falsification.trials import Faults, Trial
from platoonlab.jobs.execution import Execution, Pool, open_jobs, runs_progress
from platoonlab.jobs.journal import START_AGAIN, JobSet, Journal, mixing_error
from platoonlab.jobs.local import LocalPool
from platoonlab.jobs.worker import Job, JobResult

FINDINGS = "falsify.json"
FOUND_RUN = "run"
NEAREST_MISS = "nearest-miss"
EXPLANATION = "explanation.txt"
_SCENARIO_COPY = "scenario"
_DIFFERENCES = {
    "software": "from other software",
    "scenario": "of another scenario (a setting, a file that it names or one that a plug-in imports differs)",
    "search_seed": "with another seed",
    "goals": "for other goals",
    "bounds": "within other bounds",
    "falsify": "from other software",
}
"""In words, by the field of the journal's heading. The software includes a digest of our source, so a search
never goes on under code that would propose other faults."""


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
            result, space = _search(plan, pool, journal, advance)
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


def _search(
    plan: SearchPlan, pool: Pool, journal: Journal[int], advance: Callable[[JobResult], None]
) -> tuple[SearchResult, FaultSpace | None]:
    """Run without faults, and then search. There is no space if the scenario fails by itself."""
    done = journal.results

    def perform(first: int, batch: Sequence[Faults]) -> list[Trial]:
        """Perform a batch. A run in the journal keeps its faults, even if a new budget proposes others."""
        numbered = dict(enumerate(batch, first))
        jobs = {number: _job(plan, faults) for number, faults in numbered.items() if number not in done}
        for number, result in pool.perform(jobs):
            journal.add(number, {"faults": plan.settings(numbered[number]), **_judged(plan, result)})
            advance(result)
        return [plan.as_trial(done[number]) for number in numbered]

    if is_new := 0 not in done:
        ((_, result),) = pool.perform({0: _job(plan, ())})
        advance(result)
    clean = Trial((), result) if is_new else plan.as_trial(done[0])
    if clean.outcome["status"] == "failed" and not clean.failure:
        raise RunError(
            f"The run without faults broke, so there is nothing to search from. {clean.outcome['error']}"
        )
    space = None if clean.failure else FaultSpace(plan.bounds, plan.run, clean.outcome)
    if is_new:  # it is kept only now, so that after either error above the folder is still free
        journal.add(0, {"faults": [], **clean.outcome})
    if space is None:
        return SearchResult([clean], clean, found_at=1, is_shrunk=True), None
    # The last run of the budget records the result.
    return Search(space, plan.goals, clean, plan.budget - 1, perform).run(plan.seed, plan.hints), space


def _job(plan: SearchPlan, faults: Faults, out: Path | None = None) -> Job:
    return Job(try_faults, plan.files, plan.arguments(faults, out))


def _judged(plan: SearchPlan, result: JobResult) -> JobResult:
    """Return a worker's answer as it is kept. A broken run is judged here, since its process may be dead."""
    outcome = {key: value for key, value in result.items() if value is not None}
    if result["status"] == "failed" and ERROR in plan.goals.events:
        outcome.setdefault("failure", {"type": ERROR, "error": result["error"]})
    return outcome


def _record(plan: SearchPlan, faults: Faults, folder: Path, pool: Pool) -> Trial:
    """Record the run that shows the result. It is done in a worker, since a plug-in may end its process."""
    ((_, result),) = pool.perform({0: _job(plan, faults, folder)})
    promote_checkpoint(folder)
    if not (folder / SUMMARY).is_file():
        raise RunError(
            f"{folder}: the result could not be recorded. {result['error']} Mend that, and resume."
        )
    return Trial(faults, _judged(plan, result))


def _describe(folder: Path, write_report: Callable[[Path], object]) -> list[str]:
    """Write a run's report and explanation. Return a warning if its process died too soon for that."""
    try:
        write_report(folder)
        if accounts := accounts_of(folder):
            write_derived(folder, EXPLANATION, "\n\n".join(map(str, accounts)).encode() + b"\n")
    except InputError:
        return ["The recorded run broke off before it wrote enough to be explained."]
    return []


class SearchJobs(JobSet[int]):
    """A search's runs, by their numbers. The journal's heading tells which search they belong to."""

    kind, journal_name, default_parent = SEARCH, "trials.jsonl", Path("searches")

    def __init__(self, plan: SearchPlan) -> None:
        scenario = plan.run.scenario
        self._plan = plan
        self._identity: dict[str, Any] = {"falsify": SEARCH_FORMAT, **plan.identity()}
        super().__init__(
            name=f"{scenario.name}-{scenario.strategy}",
            inputs={f"{_SCENARIO_COPY}/{name}": content for name, content in plan.files.items()},
            outputs=[FINDINGS],
            needs_server=scenario.world_kind.needs_server,
            software=self._identity["software"],
            heading=self._identity,
        )

    def key_fields(self, key: int) -> dict[str, Any]:
        return {"run": key}

    def take_key(self, line: dict[str, Any]) -> int:
        self._plan.as_trial(line)  # raises if the faults are damaged
        return int(line.pop("run"))

    def is_begun_in(self, folder: OutputFolder) -> bool:
        if not (lines := self._whole_lines(folder)):
            return False
        try:
            before = dict(json.loads(lines[0]))
        except (ValueError, TypeError):
            raise InputError(
                f"{folder.path / self.journal_name}: is damaged, so its runs cannot be trusted. {START_AGAIN}"
            ) from None
        for field, words in _DIFFERENCES.items():
            if before.get(field) != self._identity[field]:
                raise mixing_error(folder, words)
        if len(lines) > self._plan.budget:
            raise InputError(
                f"{folder.path}: holds a search of {len(lines)} runs, more than --runs allows. "
                f"Give --runs {len(lines)} or more to resume, or add --force to start again there."
            )
        return True

    def is_abandoned(self, folder: OutputFolder) -> bool:
        return folder.is_ours(self.journal_name) and len(self._whole_lines(folder)) < 2

    def check_inner(self, folder: OutputFolder) -> None:
        if not (folder.path / self.journal_name).exists():  # only in a search is a run by these names ours
            folder.check_writable(dict.fromkeys((FOUND_RUN, NEAREST_MISS)))
        inputs = {**self._plan.files, SCENARIO: None, EXPLANATION: None}
        wanted = run_files(inputs, sampled_files(self._plan.run.scenario))
        for run in _runs_in(folder):
            run.probe(functools.partial(run.check_replaceable, wanted))

    def remove_drawn(self, folder: OutputFolder) -> None:
        for run in _runs_in(folder):
            if run.has_manifest:
                with run.locked(functools.partial(run.check_replaceable, {})):
                    run.replace({})
        folder.remove([FINDINGS])

    def _whole_lines(self, folder: OutputFolder) -> list[bytes]:
        path = folder.path / self.journal_name
        return path.read_bytes().split(b"\n")[:-1] if path.is_file() else []


def _runs_in(folder: OutputFolder) -> list[OutputFolder]:
    return [OutputFolder(folder.path / name, RUN, is_inner=True) for name in (FOUND_RUN, NEAREST_MISS)]

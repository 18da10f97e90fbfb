"""A search's folder: the names of its files, and what must be the same for a search to resume in it."""

import functools
import json
from pathlib import Path
from typing import Any

from orchestrator.record.folder import SCENARIO, run_files
from orchestrator.record.manifest import RUN, SEARCH, OutputFolder
from platoonbase.errors import InputError
from platoonlab.falsification.planning import SearchPlan
from platoonlab.falsification.trials import Trial, in_ticks
from platoonlab.jobs.journal import START_AGAIN, JobSet, mixing_error
from platoonlab.jobs.worker import JobResult

SEARCH_FORMAT = 1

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


class SearchJobs(JobSet[int]):
    """A search's runs, by their numbers. The journal's heading tells which search they belong to."""

    kind, journal_name, default_parent = SEARCH, "trials.jsonl", Path("searches")

    def __init__(self, plan: SearchPlan) -> None:
        scenario = plan.run.scenario
        self._plan, self._identity = plan, {"falsify": SEARCH_FORMAT, **plan.identity()}
        super().__init__(
            name=f"{scenario.name}-{scenario.strategy}",
            inputs={f"{_SCENARIO_COPY}/{name}": content for name, content in plan.files.items()},
            outputs=[FINDINGS],
            needs_server=scenario.world.kind == "carla",
            heading=self._identity,
        )

    def as_result(self, trial: Trial) -> JobResult:
        """Return a trial as the journal keeps it, which is with its faults."""
        step_s = self._plan.run.scenario.step_s
        return {"faults": [fault.as_setting(step_s) for fault in trial.faults], **trial.outcome}

    def as_trial(self, result: JobResult) -> Trial:
        step_s, outcome = self._plan.run.scenario.step_s, dict(result)
        return Trial(tuple(in_ticks(fault, step_s) for fault in outcome.pop("faults")), outcome)

    def key_fields(self, key: int) -> dict[str, Any]:
        return {"run": key}

    def take_key(self, line: dict[str, Any]) -> int:
        self.as_trial(line)  # raises if the faults are damaged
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
        wanted = run_files(inputs, self._plan.run.scenario.world.has_traffic)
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

"""Searches for the mildest radio fault that breaks a scenario."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from orchestrator.record.scenario_copy import name_outside_inputs
from platoonlab.falsifying.bounds import read_bounds
from platoonlab.falsifying.folder import FOUND_RUN, NEAREST_MISS
from platoonlab.falsifying.goals import read_goals
from platoonlab.falsifying.planning import DEFAULT_RUNS, plan_search
from platoonlab.falsifying.running import Execution, execute_search
from platoonlab.falsifying.verdict import verdict
from platoonlab.runs import Run, Scenario, load_run, load_scenario
from platoonlab.study.definition import plain_data


@dataclass(frozen=True)
class Falsification:
    """`str()` gives what the command prints."""

    folder: Path
    found: bool
    runs: int
    faults: list[dict[str, Any]] | None
    """The mildest found, as a scenario's `faults`. Empty if it fails without any."""
    failure: dict[str, Any] | None
    warnings: list[str] = field(repr=False)
    findings: dict[str, Any] = field(repr=False)
    """As in falsify.json."""

    @property
    def run(self) -> Run | None:
        """The mildest run that fails."""
        return load_run(self.folder / FOUND_RUN) if self.found else None

    @property
    def nearest_miss(self) -> Run | None:
        return None if self.found else load_run(self.folder / NEAREST_MISS)

    def __str__(self) -> str:
        return verdict(self.findings)


def falsify(
    scenario: str | Path | Scenario = "ring",
    overrides: Mapping[str, Any] | None = None,
    *,
    out: str | Path | None = None,
    runs: int = DEFAULT_RUNS,
    goals: str | Sequence[str] | None = None,
    bounds: Mapping[str, Any] | None = None,
    search_seed: int | None = None,
    keep_faults: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    wait_s: float | None = None,
    force: bool = False,
    quiet: bool = False,
) -> Falsification:
    """Search radio faults within `bounds` for one that meets a goal, and shrink it. Resumes in `out`."""
    chosen, allowed = load_scenario(scenario, overrides), read_bounds(plain_data(bounds))
    name_outside_inputs([chosen], scenario)
    plan = plan_search(
        chosen, allowed, read_goals(goals), plain_data(runs), plain_data(search_seed), keep_faults
    )
    how = Execution(jobs, scheduler, wait_s, force, quiet)
    folder, findings = execute_search(plan, None if out is None else Path(out), how)
    keys = ("found", "runs", "faults", "failure", "warnings")
    return Falsification(folder, **{key: findings[key] for key in keys}, findings=findings)

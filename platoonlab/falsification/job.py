"""One run of a search, as a worker performs it."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from orchestrator.plan import RunPlan
from orchestrator.runner import Destination
from orchestrator.scores import values_of
from orchestrator.snapshot import Snapshot
from platoonlab.falsification.goals import ERROR, Margins, read_goals
from platoonlab.falsification.moments import MomentFinder
from platoonlab.jobs.beginnings import Beginning, watched_run
from platoonlab.jobs.worker import JobResult


class _Watch:
    """Follows a run for its margins and its moments, and keeps the first event of each type."""

    def __init__(self, plan: RunPlan) -> None:
        self.margins = Margins(plan)
        self.moments: MomentFinder | None = MomentFinder(plan)
        self._firsts: dict[object, dict[str, Any]] = {}

    def add(self, snapshot: Snapshot) -> None:
        self.margins.add(snapshot)
        if self.moments:
            self.moments.add(snapshot)
        for event in snapshot.events:
            self._firsts.setdefault(event["type"], dict(event))

    def first(self, types: Collection[str]) -> dict[str, Any] | None:
        return next((event for kind, event in self._firsts.items() if kind in types), None)


def try_faults(scenario: Path, job: Mapping[str, Any]) -> JobResult:
    """Run a scenario with a job's faults, and stop at the first failure.

    If the job has a folder as `out`, the run is recorded there, and goes on to its end.
    """
    destination = Destination(Path(job["out"]), overwrite=True, is_inner=True) if job["out"] else None
    faults, beginning = {"faults": job["faults"]}, Beginning(*job["beginning"])
    with watched_run(scenario, faults, _Watch, beginning, destination) as (run, watch):
        goals = read_goals(job["goals"], run.plan.scenario.scoring.measures)
        watch.moments = watch.moments if job["surveys"] else None
        sought = set(goals.events) - {ERROR}
        while not run.done and (destination or not watch.first(sought)):
            watch.add(run.step())
        if not destination and (failure := watch.first(sought)):  # the rest of the run could change nothing
            return {"status": "decided", "error": None, "failure": failure}
    margins, failure = watch.margins, watch.first(sought)
    summary = run.summary
    outcome = {"status": summary["status"], "error": summary["error"], "end_s": summary["timing"]["sim_s"]}
    if summary["status"] not in ("completed", "timeout"):
        return outcome | {"failure": failure}
    scores = values_of(summary)
    for threshold in goals.thresholds:
        if (value := scores[threshold.score]) is not None:
            margins.least[f"{threshold}/"] = threshold.margin(value), outcome["end_s"]
    outcome |= {"failure": failure or goals.passed(scores), "margins": margins.least}
    if watch.moments:
        by_type = summary["channel"]["by_type"]
        outcome["messages"] = [name for name, figures in by_type.items() if figures["offered"]]
        outcome |= {"moments": watch.moments.most_critical(), "warnings": summary["warnings"]}
    return outcome

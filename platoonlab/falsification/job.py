"""One run of a search, as a worker performs it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from orchestrator.planning import plan_run
from orchestrator.runner import Destination, choose_fleet, open_run
from orchestrator.scenario.loading import load_scenario
from orchestrator.scores import values_of
from platoonlab.falsification.goals import ERROR, Margins, read_goals
from platoonlab.falsification.moments import MomentFinder
from platoonlab.jobs.worker import JobResult


def try_faults(scenario: Path, job: Mapping[str, Any]) -> JobResult:
    """Run a scenario with a job's faults, and stop at the first failure.

    If the job has a folder as `out`, the run is recorded there, and goes on to its end.
    """
    plan = plan_run(load_scenario(scenario, {"faults": job["faults"]}))
    goals = read_goals(job["goals"], plan.scenario.scoring.measures)
    margins, moments, failure = Margins(plan), MomentFinder(plan), None
    destination = Destination(Path(job["out"]), overwrite=True, is_inner=True) if job["out"] else None
    sought = set(goals.events) - {ERROR}
    with open_run(plan, destination, choose_fleet(in_process=True)) as run:
        for snapshot in run.ticks():
            margins.add(snapshot)
            if job["surveys"]:
                moments.add(snapshot)
            failure = failure or next(
                (dict(each) for each in snapshot.events if each["type"] in sought), None
            )
            if failure and not destination:  # the rest of the run could change nothing
                return {"status": "decided", "error": None, "failure": failure}
    summary = run.summary
    outcome = {"status": summary["status"], "error": summary["error"], "end_s": summary["timing"]["sim_s"]}
    if summary["status"] not in ("completed", "timeout"):
        return outcome | {"failure": failure}
    scores = values_of(summary)
    for threshold in goals.thresholds:
        if (value := scores[threshold.score]) is not None:
            margins.least[f"{threshold}/"] = threshold.margin(value), outcome["end_s"]
    outcome |= {"failure": failure or goals.passed(scores), "margins": margins.least}
    if job["surveys"]:
        by_type = summary["channel"]["by_type"]
        outcome["messages"] = [name for name, figures in by_type.items() if figures["offered"]]
        outcome |= {"moments": moments.most_critical(), "warnings": summary["warnings"]}
    return outcome

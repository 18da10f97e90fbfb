"""A process that performs a search's runs."""

from pathlib import Path
from typing import Any

from orchestrator.plan import plan_run
from orchestrator.runner import Destination, choose_fleet, execute
from orchestrator.scenario.loading import load_scenario
from orchestrator.watcher import Snapshot, Watcher
from platoonlab.falsification.space import Moments
from platoonlab.falsification.trials import ERROR, Goals, Margins, read_goals
from platoonlab.study.scores import Score, score_of
from platoonlab.study.worker import serve


class _DecidedError(Exception):
    """The rest of the run could change nothing."""


class _Referee(Watcher):
    def __init__(self, goals: Goals, ends_run: bool) -> None:
        self._events, self._ends_run = set(goals.events) - {ERROR}, ends_run
        self.failure: dict[str, Any] | None = None

    def after_tick(self, snapshot: Snapshot) -> None:
        failures = (dict(event) for event in snapshot.events if event["type"] in self._events)
        self.failure = self.failure or next(failures, None)
        if self.failure and self._ends_run:
            raise _DecidedError


def try_faults(scenario: Path, job: dict[str, Any]) -> Score:
    """With a folder as `out`, the run is recorded there, and goes on to its end."""
    plan, goals = plan_run(load_scenario(scenario, {"faults": job["faults"]})), read_goals(job["goals"])
    margins, moments, referee = Margins(plan), Moments(plan), _Referee(goals, ends_run=not job["out"])
    watchers = [margins, *([moments] if job["surveys"] else []), referee]
    destination = Destination(Path(job["out"]), overwrite=True, is_inner=True) if job["out"] else None
    try:
        summary = execute(plan, destination, choose_fleet(in_process=True), watchers).summary
    except _DecidedError:
        return {"status": "decided", "error": None, "failure": referee.failure}
    outcome = {"status": summary["status"], "error": summary["error"], "end_s": summary["timing"]["sim_s"]}
    if summary["status"] not in ("completed", "timeout"):
        return outcome | {"failure": referee.failure}
    scores = summary["fleet"] | score_of(summary)
    for threshold in goals.thresholds:
        if (value := scores[threshold.score]) is not None:
            margins.least[f"{threshold}/"] = threshold.margin(value), outcome["end_s"]
    outcome |= {"failure": referee.failure or goals.passed(scores), "margins": margins.least}
    if job["surveys"]:
        by_type = summary["channel"]["by_type"]
        outcome["messages"] = [name for name, figures in by_type.items() if figures["offered"]]
        outcome |= {"moments": moments.most_telling(), "warnings": summary["warnings"]}
    return outcome


if __name__ == "__main__":
    serve(try_faults)

"""Many in-process runs, on every core."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

from orchestrator.planning import plan_run
from orchestrator.runner import choose_fleet, execute
from orchestrator.scenario.loading import load_scenario
from orchestrator.scores import is_unsafe


class Case(NamedTuple):
    scenario: str
    overrides: dict[str, Any]


def run_case(case: Case) -> dict[str, Any]:
    """Return the run's fleet figures, with its status and its `detection`."""
    summary = execute(plan_run(load_scenario(*case)), None, choose_fleet(in_process=True)).summary
    return {"status": summary["status"], **summary["fleet"], "detection": summary["detection"]}


def run_cases(cases: Sequence[Case]) -> Iterator[dict[str, Any]]:
    with ProcessPoolExecutor() as pool:
        yield from pool.map(run_case, cases)


def is_safe(figures: dict[str, Any]) -> bool:
    return figures["status"] != "failed" and not is_unsafe(figures)


def has_arrived(figures: dict[str, Any]) -> bool:
    """Whether it finished safely. Only such a run counts toward a saving or a trip time."""
    return figures["status"] == "completed" and not is_unsafe(figures)


def sweep_for_harm(cases: Sequence[Case]) -> int:
    """Print each unsafe run and their count. Returns the exit code."""
    unsafe = 0
    for case, figures in zip(cases, run_cases(cases), strict=True):
        if not is_safe(figures):
            unsafe += 1
            print("UNSAFE", case, figures, flush=True)
    print(f"{unsafe} of {len(cases)} runs were unsafe.")
    return int(unsafe > 0)

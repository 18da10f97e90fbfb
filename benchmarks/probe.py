"""A recorded run, with the CPU time and memory of each of its processes."""

import tempfile
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from orchestrator.planning import plan_run
from orchestrator.runner import Destination, choose_fleet, open_run
from orchestrator.scenario.loading import load_scenario


class Measured(NamedTuple):
    tick_ms: float
    cpu_ms: dict[str, float]
    """For one tick, by role."""
    memory_mb: dict[float, dict[str, float]]
    """PSS by role, at each minute of the run."""


def measure(scenario: str, overrides: dict[str, Any]) -> Measured:
    plan, ticks, memory_mb = plan_run(load_scenario(scenario, overrides)), 0, {}
    with (
        tempfile.TemporaryDirectory() as folder,
        open_run(plan, Destination(Path(folder)), choose_fleet(in_process=False)) as run,
    ):
        run.start()
        before_s = _cpu_s()
        for snapshot in run.ticks():
            ticks += 1
            if snapshot.t_s and snapshot.t_s % 60 == 0:
                memory_mb[snapshot.t_s] = _memory_mb()
        after_s = _cpu_s()
    if (summary := run.summary)["status"] != "completed":
        raise SystemExit(summary["error"] or f"{scenario} ended as {summary['status']}")
    return Measured(
        tick_ms=1000 * summary["timing"]["wall_s"] / ticks,
        cpu_ms={role: 1000 * (spent_s - before_s[role]) / ticks for role, spent_s in after_s.items()},
        memory_mb=memory_mb,
    )


def _by_role() -> dict[str, list[psutil.Process]]:
    roles = defaultdict(list, orchestrator=[psutil.Process()])
    for child in psutil.Process().children(recursive=True):
        roles[" ".join(child.cmdline()).split()[-1].partition("-")[0]].append(child)
    return roles


def _cpu_s() -> dict[str, float]:
    return {role: sum(sum(one.cpu_times()[:2]) for one in group) for role, group in _by_role().items()}


def _memory_mb() -> dict[str, float]:
    return {
        role: sum(one.memory_full_info().pss for one in group) / 1e6 for role, group in _by_role().items()
    }

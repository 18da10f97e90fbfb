"""A recorded run, with the CPU time and memory of each of its processes."""

import tempfile
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from orchestrator.plan import plan_run
from orchestrator.runner import Destination, choose_fleet, execute
from orchestrator.scenario.loading import load_scenario
from orchestrator.watcher import Snapshot, Watcher


class Measured(NamedTuple):
    tick_ms: float
    cpu_ms: dict[str, float]
    """For one tick, by role."""
    memory_mb: dict[float, dict[str, float]]
    """PSS by role, at each minute of the run."""


class _Probe(Watcher):
    def __init__(self) -> None:
        self._cpu_before_s: dict[str, float] = {}
        self.ticks = 0
        self.cpu_s: dict[str, float] = {}
        self.memory_mb: dict[float, dict[str, float]] = {}

    def after_tick(self, snapshot: Snapshot) -> None:
        self.ticks += 1
        self._cpu_before_s = self._cpu_before_s or _cpu_s()
        if snapshot.t_s and snapshot.t_s % 60 == 0:
            self.memory_mb[snapshot.t_s] = _memory_mb()

    def after_last_tick(self) -> None:
        self.cpu_s = {role: spent_s - self._cpu_before_s[role] for role, spent_s in _cpu_s().items()}


def measure(scenario: str, overrides: dict[str, Any]) -> Measured:
    plan, probe = plan_run(load_scenario(scenario, overrides)), _Probe()
    with tempfile.TemporaryDirectory() as folder:
        summary = execute(plan, Destination(Path(folder)), choose_fleet(in_process=False), [probe]).summary
    if summary["status"] != "completed":
        raise SystemExit(summary["error"] or f"{scenario} ended as {summary['status']}")
    return Measured(
        tick_ms=1000 * summary["timing"]["wall_s"] / probe.ticks,
        cpu_ms={role: 1000 * spent_s / probe.ticks for role, spent_s in probe.cpu_s.items()},
        memory_mb=probe.memory_mb,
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

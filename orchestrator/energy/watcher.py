"""The energy of a run that writes no folder."""

from array import array
from collections.abc import Mapping
from typing import Any

import numpy as np

from orchestrator.energy.fleet import FleetEnergy, score_traces
from orchestrator.energy.traces import trip_traces
from orchestrator.planning.plan import RunPlan
from orchestrator.watcher import Snapshot, Watcher

# As in trajectories.csv, so that a run gets the same figures with and without a folder.
_SPEED_DECIMALS = 4


class EnergyWatcher(Watcher):
    """Pass it to `execute`, and then give `score` the run's summary."""

    def __init__(self) -> None:
        self._ticks_s = array("d")
        self._speeds_mps = array("d")
        self._limit_mps = 0.0

    def after_line_up(self, plan: RunPlan) -> None:
        self._limit_mps = plan.scenario.speed_limit_mps

    def after_tick(self, snapshot: Snapshot) -> None:
        self._speeds_mps.extend([round(float(car.speed_mps), _SPEED_DECIMALS) for car in snapshot.cars])
        self._ticks_s.append(snapshot.t_s)

    def score(self, summary: Mapping[str, Any]) -> FleetEnergy:
        speeds_mps = np.array(self._speeds_mps).reshape(-1, len(summary["vehicles"]))
        traces = trip_traces(summary, np.array(self._ticks_s), speeds_mps[: len(self._ticks_s)])
        return score_traces(traces, summary, self._limit_mps)

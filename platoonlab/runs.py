"""Single runs."""

import contextlib
import logging
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from orchestrator.energy.fleet import FleetEnergy as FleetEnergy
from orchestrator.energy.folders import score_record
from orchestrator.planning.plan import RunPlan, plan_run
from orchestrator.record.folder import REPORT
from orchestrator.record.knowledge.columns import belief_columns, frame_columns
from orchestrator.record.knowledge.reading import Knowledge
from orchestrator.record.reading import RunRecord, read_run
from orchestrator.record.scenario_copy import name_outside_inputs
from orchestrator.runner import Destination, choose_fleet, execute
from orchestrator.scenario import loading
from orchestrator.scenario.classes import missing_sources, require_sources
from orchestrator.scenario.model import Scenario as Scenario
from orchestrator.scenario.plugins import used_plugins
from platoonbase.errors import InputError, RunError
from platoonlab.report.run_page import write_run_report
from platoonlab.study.definition import plain_overrides

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Checked:
    plugins: dict[str, str]
    """The file or module of each that was tried, by its key."""
    warnings: list[str]
    """Those that a run would begin with."""


@dataclass(frozen=True)
class Run:
    summary: dict[str, Any] = field(repr=False)
    """As in summary.json."""
    folder: Path | None

    @property
    def report(self) -> Path:
        return self._record().folder / REPORT

    def trajectories(self) -> dict[str, NDArray[Any]]:
        """The columns of trajectories.csv, ready for `pandas.DataFrame`."""
        columns = {name: values.ravel() for name, values in self._record().trajectories().columns.items()}
        return columns | {"vehicle": columns["vehicle"].astype(int)}

    def events(self) -> list[dict[str, Any]]:
        return self._record().events()

    def beliefs(self) -> dict[str, NDArray[Any]]:
        """What each car believed and what its layers asked for, with the rows of `trajectories`."""
        return belief_columns(Knowledge(self._record()))

    def frames(self, receiver: int | str) -> dict[str, NDArray[Any]]:
        """A row for each frame offered to a vehicle, or to a station such as `rsu-0`, with its fate."""
        return frame_columns(Knowledge(self._record()), receiver)

    def _record(self) -> RunRecord:
        if self.folder is None:
            raise InputError("This run was scored and not recorded. Give run() a folder as `out`.")
        return RunRecord(self.folder, self.summary)


def load_scenario(
    scenario: str | Path | Scenario = "ring", overrides: Mapping[str, Any] | None = None
) -> Scenario:
    """A file, a run folder, a ready name or a loaded scenario, with any dotted keys changed."""
    changes = plain_overrides(overrides)
    if isinstance(scenario, Scenario):
        return loading.with_overrides(scenario, changes)
    return loading.load_scenario(scenario, changes)


def check(scenario: str | Path | Scenario = "ring", overrides: Mapping[str, Any] | None = None) -> Checked:
    """Check a scenario, and load and try each of its plug-ins, as a run does first. Raises InputError."""
    plan = _plan(load_scenario(scenario, overrides))
    plugins = {plugin.key: str(plugin.settings.source) for plugin in used_plugins(plan.scenario)}
    return Checked(plugins, list(plan.warnings))


def run(
    scenario: str | Path | Scenario = "ring",
    overrides: Mapping[str, Any] | None = None,
    *,
    out: str | Path | None = None,
    force: bool = False,
    in_process: bool = True,
) -> Run:
    """Drive and score a scenario. With `out` it also writes a run folder and its report.

    A collision or a timeout is a result. A run that breaks raises RunError, once its folder is written.
    """
    chosen = load_scenario(scenario, overrides)
    if not in_process:
        require_sources(chosen, "A fleet of processes")
    if out is not None:
        name_outside_inputs([chosen], scenario)
    plan = _plan(chosen)
    with contextlib.ExitStack() as hold:
        destination = None if out is None else Destination(Path(out), force, hold=hold)
        summary, folder = execute(plan, destination, choose_fleet(in_process))
        if folder:
            write_run_report(folder)
    if summary["status"] == "interrupted":
        raise KeyboardInterrupt
    if summary["status"] == "failed":
        raise RunError(summary["error"])
    return Run(summary, folder)


def load_run(folder: str | Path) -> Run:
    return Run(read_run(Path(folder)).summary, Path(folder))


def energy(run: Run | str | Path) -> FleetEnergy:
    """A recorded run, or its folder, scored by FASTSim's cars. Needs the `energy` extra."""
    return score_record((run if isinstance(run, Run) else load_run(run))._record())


def _plan(scenario: Scenario) -> RunPlan:
    plan = plan_run(scenario)
    warnings = [
        f"{problem} Until then a run's folder cannot repeat it." for problem in missing_sources(scenario)
    ]
    for warning in warnings:
        _log.warning("%s", warning)
    return replace(plan, warnings=(*plan.warnings, *warnings))

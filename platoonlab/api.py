"""The functions that scripts and notebooks call: runs, studies, searches and figures. See docs/python.md."""

import contextlib
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from numpy.typing import NDArray
from pydantic import ValidationError

from orchestrator.energy import FleetEnergy as FleetEnergy, score_record
from orchestrator.history import History
from orchestrator.plan import RunPlan
from orchestrator.planning import plan_run
from orchestrator.record.folder import REPORT
from orchestrator.record.knowledge import Knowledge, belief_columns, frame_columns
from orchestrator.record.reading import RunRecord, read_run
from orchestrator.record.scenario_copy import name_outside_inputs
from orchestrator.runner import Destination, choose_fleet, open_run
from orchestrator.scenario import loading
from orchestrator.scenario.model import Scenario as Scenario
from orchestrator.scenario.plugins import missing_sources, require_sources, used_plugins
from platoonbase.errors import InputError, RunError
from platoonlab.explanation.accounts import Account as Account, accounts_of
from platoonlab.falsification.findings import verdict
from platoonlab.falsification.goals import read_goals
from platoonlab.falsification.planning import DEFAULT_RUNS, plan_search
from platoonlab.falsification.running import FOUND_RUN, NEAREST_MISS, execute_search
from platoonlab.falsification.space import read_bounds
from platoonlab.jobs.execution import Execution
from platoonlab.plain_values import plain_data, plain_overrides
from platoonlab.report.figures.column import COLUMN_IN
from platoonlab.report.figures.files import SavedFigure, SavedTable, write_figures
from platoonlab.report.figures.request import PlotRequest
from platoonlab.report.pages import write_study_report
from platoonlab.report.run_page import write_run_report
from platoonlab.study.definition import load_study
from platoonlab.study.design import cell_text
from platoonlab.study.estimates import difference_rows, estimate_rows, read_study
from platoonlab.study.limits import limit_rows
from platoonlab.study.planning import plan_study
from platoonlab.study.running import execute_study, name_study_inputs
from platoonlab.study.warnings import study_warnings

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Checked:
    """What `check` found."""

    plugins: dict[str, str]
    """The file or module of each that was tried, by its key."""
    warnings: list[str]
    """Those that a run would begin with."""


@dataclass(frozen=True)
class Run:
    """The summary of a run, and its folder if it has one."""

    summary: dict[str, Any] = field(repr=False)
    """As in summary.json."""
    folder: Path | None
    _history: History | None = field(default=None, repr=False, compare=False)

    @property
    def report(self) -> Path:
        return _folder_of(self) / REPORT

    def trajectories(self) -> dict[str, NDArray[Any]]:
        """Return the columns of trajectories.csv, ready for `pandas.DataFrame`."""
        return self._history.trajectories() if self._history else self._record().trajectories().flat()

    def events(self) -> list[dict[str, Any]]:
        return (self._history or self._record()).events()

    def beliefs(self) -> dict[str, NDArray[Any]]:
        """Return what each car believed and what its layers asked for, with the rows of `trajectories`."""
        return belief_columns(Knowledge(self._record()))

    def frames(self, receiver: int | str) -> dict[str, NDArray[Any]]:
        """Return a row for each frame offered to a vehicle or a station such as `rsu-0`, with its fate."""
        return frame_columns(Knowledge(self._record()), receiver)

    def _record(self) -> RunRecord:
        return RunRecord(_folder_of(self), self.summary)


def load_scenario(
    scenario: str | Path | Scenario = "ring", overrides: Mapping[str, Any] | None = None
) -> Scenario:
    """Load a file, a run folder or a ready name, or take a loaded scenario, and change any dotted keys."""
    changes = plain_overrides(overrides)
    if isinstance(scenario, Scenario):
        return loading.with_overrides(scenario, changes)
    return loading.load_scenario(scenario, changes)


def check(scenario: str | Path | Scenario = "ring", overrides: Mapping[str, Any] | None = None) -> Checked:
    """Check a scenario, and load and try each of its plug-ins, as a run does first. Raises InputError."""
    plan = _plan(load_scenario(scenario, overrides), tries_programs=True)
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
        with open_run(plan, destination, choose_fleet(in_process)) as driven:
            history = None if destination else driven.keep_history()
            while not driven.done:
                driven.step()
        summary, folder = driven.outcome
        if folder:
            write_run_report(folder)
    if summary["status"] == "interrupted":
        raise KeyboardInterrupt
    if summary["status"] == "failed":
        raise RunError(summary["error"])
    return Run(summary, folder, history)


def load_run(folder: str | Path) -> Run:
    return Run(read_run(Path(folder)).summary, Path(folder))


def energy(run: Run | str | Path) -> FleetEnergy:
    """Score a recorded run, or its folder, with FASTSim's cars. Needs the `energy` extra."""
    return score_record((run if isinstance(run, Run) else load_run(run))._record())


def explain(run: Run | str | Path, vehicle: int | None = None, at_s: float | None = None) -> list[Account]:
    """Explain each collision and red-light violation of a recorded run, then each fallback and lone change.

    With `at_s` it explains that moment instead. `vehicle` keeps to one car. `print(account)` tells one.
    """
    return accounts_of(_folder_of(run), vehicle, at_s)


@dataclass(frozen=True)
class StudyResults:
    """The tables of a study, ready for `pandas.DataFrame`."""

    folder: Path
    rows: list[dict[str, Any]] = field(repr=False)
    """As in results.csv."""
    estimates: list[dict[str, Any]] = field(repr=False)
    """As in estimates.csv."""
    warnings: list[str] = field(default_factory=list)
    """As in the report."""
    differences: list[dict[str, Any]] = field(default_factory=list, repr=False)
    """As in figures/differences.csv."""
    limits: list[dict[str, Any]] = field(default_factory=list, repr=False)
    """As in limits.csv."""

    @property
    def report(self) -> Path:
        return self.folder / REPORT


def run_study(
    study: str | Path | Mapping[str, Any],
    overrides: Mapping[str, Any] | None = None,
    *,
    out: str | Path | None = None,
    seeds: int | Sequence[int] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    in_process: bool = True,
    force: bool = False,
    retry_failed: bool = False,
    max_runs: int | None = None,
    quiet: bool = False,
    energy: bool = False,
    wait_s: float | None = None,
) -> StudyResults:
    """Run or resume a study, given as a file, a ready name, or a dictionary with a study file's keys."""
    changes = plain_overrides(overrides)
    loaded = load_study(study)
    plan = plan_study(loaded, plain_data(seeds), changes, max_runs, energy)
    name_study_inputs(loaded, plan)
    how = Execution(jobs, scheduler, wait_s, force, quiet)
    with contextlib.ExitStack() as hold:
        folder = execute_study(plan, _path(out), how, hold, sockets=not in_process, retry_failed=retry_failed)
        write_study_report(folder)
        return load_results(folder)


def load_results(folder: str | Path) -> StudyResults:
    """Read a study's folder, also while it is running or after it was cut short."""
    path, design, results, rows, points = read_study(Path(folder))
    warnings = study_warnings(design, results, points)
    differences, limits = difference_rows(design, points), limit_rows(design, points)
    return StudyResults(path, rows, estimate_rows(design, points), warnings, differences, limits)


def plot(
    results: str | Path | Run | StudyResults,
    names: str | Sequence[str] = (),
    *,
    against: str | None = None,
    difference: Sequence[Any] | None = None,
    of: str | None = None,
    only: Mapping[str, Any] | None = None,
    heat: str | None = None,
    labels: Mapping[Any, str] | None = None,
    table: bool = False,
    width_in: float = COLUMN_IN,
    out: str | Path | None = None,
) -> list[SavedFigure | SavedTable]:
    """Save figures of a study, a run or a comparison, or a study's table, as `platoonlab plot` does."""
    folder = _folder_of(results)
    if difference is not None and (isinstance(difference, str) or len(difference) != 2):
        raise InputError('`difference` needs two values of a varied key, such as ("robust", "paper").')
    try:
        request = PlotRequest.model_validate(
            {
                "names": [names] if isinstance(names, str) else names,
                "against": against,
                "heat": heat,
                "difference": None if difference is None else list(map(cell_text, plain_data(difference))),
                "of": of,
                "only": {key: cell_text(value) for key, value in plain_overrides(only).items()},
                "labels": {cell_text(name): label for name, label in (labels or {}).items()},
                "table": table,
                "width_in": width_in,
            }
        )
    except ValidationError as error:
        problem = error.errors()[0]
        raise InputError(f"plot(): `{problem['loc'][0]}` cannot be used. {problem['msg']}.") from None
    return write_figures(folder, request, _path(out))


@dataclass(frozen=True)
class Falsification:
    """What a search found. `str()` gives what the command prints."""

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
        chosen,
        allowed,
        read_goals(goals, chosen.scoring.measures),
        plain_data(runs),
        plain_data(search_seed),
        keep_faults,
    )
    how = Execution(jobs, scheduler, wait_s, force, quiet)
    folder, findings = execute_search(plan, _path(out), how, write_run_report)
    keys = ("found", "runs", "faults", "failure", "warnings")
    return Falsification(folder, **{key: findings[key] for key in keys}, findings=findings)


def _plan(scenario: Scenario, tries_programs: bool = False) -> RunPlan:
    plan = plan_run(scenario, tries_programs=tries_programs)
    warnings = [
        f"{problem} Until then a run's folder cannot repeat it." for problem in missing_sources(scenario)
    ]
    for warning in warnings:
        _log.warning("%s", warning)
    return replace(plan, warnings=(*plan.warnings, *warnings))


def _folder_of(results: str | Path | Run | StudyResults) -> Path:
    if (folder := results if isinstance(results, str | Path) else results.folder) is None:
        raise InputError("This run was scored and not recorded. Give run() a folder as `out`.")
    return Path(folder)


def _path(out: str | Path | None) -> Path | None:
    return None if out is None else Path(out)

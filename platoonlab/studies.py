"""Studies, and figures for a paper."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from pydantic import ValidationError

from orchestrator.record.folder import REPORT
from platoonbase.errors import InputError
from platoonlab.report.figures.column import COLUMN_IN
from platoonlab.report.figures.folders import write_figures
from platoonlab.report.figures.request import Request
from platoonlab.report.figures.saving import SavedFigure
from platoonlab.report.study_page import write_study_report
from platoonlab.study.cautions import study_warnings
from platoonlab.study.definition import load_study, plain_data, plain_overrides
from platoonlab.study.design import cell_text
from platoonlab.study.differences import difference_rows
from platoonlab.study.estimates import estimate_points, estimate_rows
from platoonlab.study.folder import read_design, read_scores
from platoonlab.study.planning import plan_study
from platoonlab.study.results import result_rows
from platoonlab.study.running import Execution, execute_study, name_outside_inputs


class _HasFolder(Protocol):
    @property
    def folder(self) -> Path | None: ...


@dataclass(frozen=True)
class StudyResults:
    """The tables are ready for `pandas.DataFrame`."""

    folder: Path
    rows: list[dict[str, Any]] = field(repr=False)
    """As in results.csv."""
    estimates: list[dict[str, Any]] = field(repr=False)
    """As in estimates.csv."""
    warnings: list[str] = field(default_factory=list)
    """As in the report."""
    differences: list[dict[str, Any]] = field(default_factory=list, repr=False)
    """As in figures/differences.csv."""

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
    name_outside_inputs(loaded, plan)
    how = Execution(jobs, scheduler, not in_process, force, retry_failed, quiet, wait_s)
    with contextlib.ExitStack() as hold:
        folder = execute_study(plan, None if out is None else Path(out), how, hold)
        write_study_report(folder)
        return load_results(folder)


def load_results(folder: str | Path) -> StudyResults:
    """Also of a study that is still running, or was cut short."""
    design, scores = read_design(Path(folder)), read_scores(Path(folder))
    rows = result_rows(design, scores)
    points = estimate_points(design, rows)
    warnings = study_warnings(design, scores, points)
    return StudyResults(Path(folder), rows, estimate_rows(points), warnings, difference_rows(design, points))


def plot(
    results: str | Path | _HasFolder,
    names: str | Sequence[str] = (),
    *,
    against: str | None = None,
    difference: Sequence[Any] | None = None,
    of: str | None = None,
    only: Mapping[str, Any] | None = None,
    heat: str | None = None,
    width_in: float = COLUMN_IN,
    out: str | Path | None = None,
) -> list[SavedFigure]:
    """Save figures of a study, a run or a comparison as PDF, PNG and CSV, as `platoonlab plot` does."""
    if (folder := results if isinstance(results, str | Path) else results.folder) is None:
        raise InputError("This run was scored and not recorded. Give run() a folder as `out`.")
    if difference is not None and (isinstance(difference, str) or len(difference) != 2):
        raise InputError('`difference` needs two values of a varied key, such as ("robust", "paper").')
    try:
        request = Request.model_validate(
            {
                "names": [names] if isinstance(names, str) else names,
                "against": against,
                "heat": heat,
                "difference": None if difference is None else list(map(cell_text, plain_data(difference))),
                "of": of,
                "only": {key: cell_text(value) for key, value in plain_overrides(only).items()},
                "width_in": width_in,
            }
        )
    except ValidationError as error:
        problem = error.errors()[0]
        raise InputError(f"plot(): `{problem['loc'][0]}` cannot be used. {problem['msg']}.") from None
    return write_figures(Path(folder), request, None if out is None else Path(out))

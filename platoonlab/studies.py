"""Studies."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from orchestrator.record.folder import REPORT
from platoonlab.report.study_page import write_study_report
from platoonlab.study.cautions import study_warnings
from platoonlab.study.definition import load_study, plain_data, plain_overrides
from platoonlab.study.estimates import estimate_points, estimate_rows
from platoonlab.study.folder import read_design, read_scores
from platoonlab.study.planning import plan_study
from platoonlab.study.results import result_rows
from platoonlab.study.running import Execution, execute_study


@dataclass(frozen=True)
class StudyResults:
    """Both lists are ready for `pandas.DataFrame`."""

    folder: Path
    rows: list[dict[str, Any]] = field(repr=False)
    """As in results.csv."""
    estimates: list[dict[str, Any]] = field(repr=False)
    """As in estimates.csv."""
    warnings: list[str] = field(default_factory=list)
    """As in the report."""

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
    plan = plan_study(load_study(study), plain_data(seeds), changes, max_runs, energy)
    how = Execution(jobs, scheduler, not in_process, force, retry_failed, quiet, wait_s)
    folder = execute_study(plan, None if out is None else Path(out), how)
    write_study_report(folder)
    return load_results(folder)


def load_results(folder: str | Path) -> StudyResults:
    """Also of a study that is still running, or was cut short."""
    design, scores = read_design(Path(folder)), read_scores(Path(folder))
    rows = result_rows(design, scores)
    points = estimate_points(design, rows)
    return StudyResults(Path(folder), rows, estimate_rows(points), study_warnings(design, scores, points))

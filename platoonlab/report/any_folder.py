"""Writes the report of a folder, whether it holds a study, a run or a comparison."""

from pathlib import Path

from orchestrator.record.folder import CHECKPOINT, SUMMARY, promote_checkpoint
from orchestrator.record.reading import compared_folders, no_results_error, read_run, reporting_damage
from platoonlab.report.comparison_page import write_comparison_report
from platoonlab.report.run_page import write_run_report
from platoonlab.report.study_page import write_study_report
from platoonlab.study.folder import DESIGN


def write_report(folder: Path) -> Path:
    with reporting_damage(folder):
        if (folder / DESIGN).exists():
            return write_study_report(folder)
        if (folder / SUMMARY).exists() or (folder / CHECKPOINT).exists():
            return _redraw_run(folder)
        if runs := compared_folders(folder):
            report = write_comparison_report(folder, runs)
            for run in runs:
                _redraw_run(run)
            return report
    raise no_results_error(folder)


def _redraw_run(folder: Path) -> Path:
    read_run(folder)  # refuses a checkpoint.json that is some other program's
    promote_checkpoint(folder)
    return write_run_report(folder)

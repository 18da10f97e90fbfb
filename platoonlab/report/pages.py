"""Writes the report.html of a comparison, a study or any folder. It is one file, and needs no network."""

import functools
from collections.abc import Sequence
from pathlib import Path

from orchestrator.record.folder import CHECKPOINT, REPORT, SUMMARY, promote_checkpoint
from orchestrator.record.manifest import STUDY, OutputFolder, write_derived
from orchestrator.record.reading import (
    compared_folders,
    no_results_error,
    read_run,
    reporting_damage,
)
from orchestrator.scores import is_unsafe
from platoonlab.report import study_tables, tables
from platoonlab.report.drawing import data_url
from platoonlab.report.figures.files import (
    chosen_plots,
    figures_folder,
    read_compared,
    renew_plots,
)
from platoonlab.report.figures.study_plots import changing_measures, requested_plots, usual_plots
from platoonlab.report.run_charts import comparison_plots
from platoonlab.report.run_page import write_run_report
from platoonlab.report.svg import chart
from platoonlab.report.tables import TextTable
from platoonlab.report.templating import write_page
from platoonlab.study.design import DESIGN, DIFFERENCES, ESTIMATES, LIMITS, RESULTS
from platoonlab.study.estimates import difference_rows, estimate_rows, read_study, saving_of
from platoonlab.study.limits import limit_rows
from platoonlab.study.results import csv_bytes
from platoonlab.study.warnings import study_warnings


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


def write_comparison_report(folder: Path, runs: Sequence[Path]) -> Path:
    """Write the report, and its figures as files."""
    records = read_compared(folder, runs)
    summaries = [record.summary for record in records.values()]
    notices: dict[str, list[str]] = {}
    for name, record in records.items():
        for notice in tables.notices(record.summary):
            notices.setdefault(notice, []).append(name)
    rows = tables.headline_rows(summaries) + tables.further_rows(summaries)
    plots = comparison_plots(records)
    charts = {plot.name: chart(plot) for plot in plots}
    _, unsaved = renew_plots(
        figures_folder(folder), plots, lambda request: chosen_plots(folder, plots, request)
    )
    return write_page(
        folder,
        "comparison.html",
        summary=summaries[0],
        description=next(iter(records.values())).settings.get("description"),
        notices=notices,
        table=TextTable(["", *records], rows),
        links={name: f"{name}/{REPORT}" for name in records},
        charts=charts,
        unsaved=unsaved,
    )


def write_study_report(folder: Path) -> Path:
    study = read_study(folder)
    _, design, results, rows, points = study
    if not OutputFolder(folder, STUDY).has_manifest and any(p.unsafe or p.baseline_unsafe for p in points):
        write_derived(folder, RESULTS, csv_bytes(rows))  # as it was stored, it gives unsafe runs a saving
    write_derived(folder, ESTIMATES, csv_bytes(estimate_rows(design, points)))
    if limits := limit_rows(design, points):
        write_derived(folder, LIMITS, csv_bytes(limits))
    else:
        OutputFolder(folder, STUDY).remove([LIMITS])
    plots = usual_plots(study)
    csvs = {DIFFERENCES: difference_rows(design, points)}
    files, unsaved = renew_plots(
        figures_folder(folder), plots.all(), functools.partial(requested_plots, study), csvs
    )
    driving = [each for each in changing_measures(study) if each.topic == "driving" and not each.is_saving]
    return write_page(
        folder,
        "study.html",
        design=design,
        planned=len(design.combinations) * len(design.seeds),
        statuses=[row["status"] for row in rows],
        warnings=study_warnings(design, results, points),
        unsafe=sum(map(is_unsafe, rows)),
        limits=study_tables.limit_tables(design, points),
        breaking=study_tables.breaking_tables(design, points),
        numeric=[axis.key for axis in design.axes if axis.is_numeric],
        plots=plots,
        images={plot.name: data_url(files[f"{plot.name}.png"], "png") for plot in plots.all()},
        unsaved=unsaved,
        differences=study_tables.difference_tables(design, points, [saving_of(points), *driving]),
        bad_runs=study_tables.bad_runs(design, rows),
        estimates=study_tables.estimate_tables(design, points),
    )

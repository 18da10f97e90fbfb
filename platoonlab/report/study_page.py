"""Writes report.html of a study, with its figures as files, and estimates.csv."""

import functools
from pathlib import Path

from orchestrator.record.manifest import STUDY, OutputFolder, write_derived
from orchestrator.scores import is_unsafe
from platoonlab.report import study_tables
from platoonlab.report.drawing import data_url
from platoonlab.report.figures.folders import figures_folder
from platoonlab.report.figures.saving import renew_plots
from platoonlab.report.figures.study_plots import StudyData, changing_measures, requested_plots, usual_plots
from platoonlab.report.page import write_page
from platoonlab.study.differences import difference_rows
from platoonlab.study.estimates import estimate_points, estimate_rows, saving_of
from platoonlab.study.folder import DIFFERENCES, ESTIMATES, RESULTS, read_design, read_run_results
from platoonlab.study.results import csv_bytes, result_rows
from platoonlab.study.warnings import study_warnings


def write_study_report(folder: Path) -> Path:
    design, results = read_design(folder), read_run_results(folder)
    rows = result_rows(design, results)
    points = estimate_points(design, rows)
    if not OutputFolder(folder, STUDY).has_manifest and any(p.unsafe or p.baseline_unsafe for p in points):
        write_derived(folder, RESULTS, csv_bytes(rows))  # as it was stored, it gives unsafe runs a saving
    write_derived(folder, ESTIMATES, csv_bytes(estimate_rows(points)))
    study = StudyData(folder, design, points)
    plots = usual_plots(study)
    tables = {DIFFERENCES: difference_rows(design, points)}
    files, unsaved = renew_plots(
        figures_folder(folder), plots.all(), functools.partial(requested_plots, study), tables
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
        breaking=study_tables.breaking_tables(design, points),
        numeric=[axis.key for axis in design.axes if axis.is_numeric],
        plots=plots,
        images={plot.name: data_url(files[f"{plot.name}.png"], "png") for plot in plots.all()},
        unsaved=unsaved,
        differences=study_tables.difference_tables(design, points, [saving_of(points), *driving]),
        bad_runs=study_tables.bad_runs(design, rows),
        estimates=study_tables.estimate_tables(design, points),
    )

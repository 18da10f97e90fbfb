"""Writes the report.html of a run, a comparison or a study. It is one file, and needs no network."""

import functools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2

from orchestrator.record.block_file import advice_to_repeat
from orchestrator.record.folder import CHECKPOINT, REPORT, SUMMARY, promote_checkpoint
from orchestrator.record.knowledge import Knowledge
from orchestrator.record.manifest import STUDY, OutputFolder, write_derived
from orchestrator.record.reading import (
    RunRecord,
    Trajectories,
    compared_folders,
    no_results_error,
    read_run,
    reporting_damage,
)
from orchestrator.scenario import yaml_file
from orchestrator.scores import is_unsafe
from platoonbase.errors import InputError
from platoonbase.version import VERSION
from platoonlab.explanation.events import event_lines
from platoonlab.report import study_tables, tables
from platoonlab.report.drawing import SIGNAL_COLOURS, chart, data_url, house_style, timeline_of
from platoonlab.report.figures.files import (
    MOST_RUN_ROWS,
    chosen_plots,
    figures_folder,
    read_compared,
    renew_figures,
    renew_plots,
)
from platoonlab.report.figures.study_plots import changing_measures, requested_plots, usual_plots
from platoonlab.report.radio import radio_section
from platoonlab.report.replay import knowledge_data, replay_data
from platoonlab.report.run_charts import comparison_plots, motion_charts
from platoonlab.report.tables import TextTable
from platoonlab.report.why import why_section
from platoonlab.road_view.script import road_view_script
from platoonlab.study.design import DESIGN, DIFFERENCES, ESTIMATES, LIMITS, RESULTS
from platoonlab.study.estimates import difference_rows, estimate_rows, read_study, saving_of
from platoonlab.study.limits import limit_rows
from platoonlab.study.results import csv_bytes
from platoonlab.study.warnings import study_warnings

_MOST_DETAILED_HARMS = 5
_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}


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


def write_run_report(folder: Path) -> Path:
    renew_figures(folder)
    record = read_run(folder)
    summary, settings, events = record.summary, record.settings, record.events()
    listed = event_lines(events)
    harms_s = [moment.t_s for moment in listed if moment.harmful]
    cars = record.trajectories(MOST_RUN_ROWS, harms_s[:_MOST_DETAILED_HARMS])
    has_moved = len(cars.t_s) > 1
    timeline = timeline_of(record, cars.t_s[-1] if has_moved else summary["timing"]["sim_s"])
    with house_style():
        charts = motion_charts(record, cars, timeline) if has_moved else []
        radio = radio_section(summary, timeline)
        known = _knowledge_section(record, cars) if has_moved else {}
    return write_page(
        folder,
        "run.html",
        summary=summary,
        description=settings.get("description"),
        unsafe=is_unsafe(summary["fleet"]),
        notices=tables.notices(summary),
        tiles=tables.tiles(summary),
        further=TextTable(["Fleet", ""], tables.further_rows([summary])),
        vehicles=tables.vehicle_table(summary),
        differences=tables.differences_table(summary),
        replay=replay_data(record, cars) if has_moved else None,
        road_view=road_view_script(),
        signal_colours=SIGNAL_COLOURS,
        thinned=cars.thinned,
        moments=listed,
        unlisted=len(events) - len(listed),
        charts=charts,
        lies=tables.lie_tables(summary),
        radio=radio,
        settings=yaml_file.dump(settings),
        **known,
    )


def _knowledge_section(record: RunRecord, cars: Trajectories) -> dict[str, Any]:
    """Return the page's data on what the cars knew, or why there is none. The page is drawn either way."""
    try:
        knowledge = Knowledge(record)
        return {"knowledge": knowledge_data(knowledge, cars), "why": why_section(knowledge), "why_not": None}
    except InputError as error:
        # The page may be passed on, so it does not say where the folder lay.
        why_not = str(error).replace(f"{record.folder}/", "").replace(f"{record.folder}:", "The folder")
        return {
            "knowledge": None,
            "why": None,
            "why_not": why_not.replace(advice_to_repeat(record.folder), advice_to_repeat(Path("DIR"))),
        }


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
    with house_style():
        charts = {plot.name: chart(plot.title, plot.caption, plot.draw()) for plot in plots}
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


def write_page(folder: Path, template: str, **content: Any) -> Path:
    html = _TEMPLATES.get_template(template).render(version=VERSION, **content)
    write_derived(folder, REPORT, html.encode(errors="replace"))
    return folder / REPORT

"""Writes report.html of several strategies on one scenario."""

from collections.abc import Sequence
from pathlib import Path

from orchestrator.record.folder import REPORT
from orchestrator.record.reading import check_same_scenario, read_run
from platoonlab.report import run_tables
from platoonlab.report.comparison_charts import comparison_plots
from platoonlab.report.drawing import chart, house_style
from platoonlab.report.figures.folders import figures_folder
from platoonlab.report.figures.run_plots import chosen_plots
from platoonlab.report.figures.saving import renew_plots
from platoonlab.report.page import TextTable, write_page
from platoonlab.report.score_tables import further_rows, headline_rows


def write_comparison_report(folder: Path, runs: Sequence[Path]) -> Path:
    """Write the report, and its figures as files."""
    records = {run.name: read_run(run) for run in runs}
    check_same_scenario(folder, records)
    summaries = [record.summary for record in records.values()]
    notices: dict[str, list[str]] = {}
    for name, record in records.items():
        for notice in run_tables.notices(record.summary):
            notices.setdefault(notice, []).append(name)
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
        table=TextTable(["", *records], headline_rows(summaries) + further_rows(summaries)),
        links={name: f"{name}/{REPORT}" for name in records},
        charts=charts,
        unsaved=unsaved,
    )

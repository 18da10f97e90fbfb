"""report.html of a study, with its figures as files and its estimates as a table."""

from collections.abc import Sequence
from pathlib import Path

from orchestrator.record.files import write_whole
from platoonlab.report import study_tables
from platoonlab.report.drawing import Chart, data_url, house_style, image_bytes
from platoonlab.report.page import write_page
from platoonlab.report.study_heat_maps import heat_figure
from platoonlab.report.study_lines import having, line_figure
from platoonlab.study.cautions import study_warnings
from platoonlab.study.design import settings_text
from platoonlab.study.estimates import Point, estimate_points, estimate_rows, is_unsafe
from platoonlab.study.figures import HeatMaps, Lines, planned_figures
from platoonlab.study.folder import ESTIMATES, FIGURES, read_design, read_scores
from platoonlab.study.results import result_rows, write_csv


def write_study_report(folder: Path) -> Path:
    design, scores = read_design(folder), read_scores(folder)
    rows = result_rows(design, scores)
    points = estimate_points(design, rows)
    write_csv(folder / ESTIMATES, estimate_rows(points))
    figures, undrawn = planned_figures(design) if any(row["sim_s"] for row in rows) else ({}, 0)
    with house_style():
        charts = {stem: _save(figure, points, folder / FIGURES, stem) for stem, figure in figures.items()}
    return write_page(
        folder,
        "study.html",
        design=design,
        planned=len(design.combinations) * len(design.seeds),
        statuses=[row["status"] for row in rows],
        warnings=study_warnings(design, scores, points),
        unsafe=sum(map(is_unsafe, rows)),
        breaking=study_tables.breaking_tables(design, points),
        charts=charts,
        undrawn=undrawn,
        bad_runs=study_tables.bad_runs(design, rows),
        estimates=study_tables.estimate_tables(design, points),
    )


def _save(planned: Lines | HeatMaps, points: Sequence[Point], folder: Path, stem: str) -> Chart:
    if isinstance(planned, Lines):
        figure = line_figure(planned.along, planned.split, having(points, planned.held))
        title = f"Against {planned.along.key}"
        caption = f"With {settings_text(planned.held)}." if planned.held else ""
    else:
        figure = heat_figure(planned.across, planned.up, planned.held, points)
        title, caption = f"Over {planned.across.key} and {planned.up.key}", "A dash: no run to count."
    picture = image_bytes(figure, "png")
    figure.set_layout_engine(None)  # laying out is most of the work, and once is enough
    write_whole(folder / f"{stem}.png", picture, with_parents=True)
    write_whole(folder / f"{stem}.pdf", image_bytes(figure, "pdf"))
    return Chart(title, caption, data_url(picture, "png"))

"""report.html of a study, with its figures as files and its estimates as a table."""

import functools
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

from orchestrator.record.files import write_failure, write_whole
from orchestrator.report import study_heat_maps, study_tables
from orchestrator.report.drawing import Chart, data_url, house_style, image_bytes
from orchestrator.report.page import write_page
from orchestrator.report.study_lines import each_setting, having, line_figure, split_others
from orchestrator.study.design import Design
from orchestrator.study.estimates import Point, estimate_points, estimate_rows, is_unsafe
from orchestrator.study.folder import ESTIMATES, FIGURES, read_design, read_scores
from orchestrator.study.results import result_rows, write_csv

MOST_FIGURES = 24


class _Drawing(NamedTuple):
    name: str
    part: int
    title: str
    caption: str
    draw: Callable[[], Figure]

    @property
    def file_stem(self) -> str:
        return re.sub(r"[^a-z0-9_]+", "-", self.name) + (f"-{self.part + 1}" if self.part else "")


def write_study_report(folder: Path) -> Path:
    design = read_design(folder)
    rows = result_rows(design, read_scores(folder))
    points = estimate_points(design, rows)
    write_csv(folder / ESTIMATES, estimate_rows(points))
    has_scores = any(point.scored for point in points)
    drawings = [*_line_drawings(design, points), *_heat_drawings(design, points)] if has_scores else []
    kept = sorted(drawings, key=lambda drawing: drawing.part)[:MOST_FIGURES]
    with house_style():
        charts = {drawing.file_stem: _save(drawing, folder) for drawing in drawings if drawing in kept}
    return write_page(
        folder,
        "study.html",
        design=design,
        planned=len(design.combinations) * len(design.seeds),
        statuses=[row["status"] for row in rows],
        unpaired=sum(row["status"] == "completed" and row["baseline_fuel_ml"] is None for row in rows),
        unsafe=sum(map(is_unsafe, rows)),
        breaking=study_tables.breaking_tables(design, points),
        charts=charts,
        undrawn=len(drawings) - len(kept),
        bad_runs=study_tables.bad_runs(design, rows),
        estimates=study_tables.estimate_table(design, points),
    )


def _line_drawings(design: Design, points: Sequence[Point]) -> Iterator[_Drawing]:
    for along in [axis for axis in design.axes[1:] if len(axis.values) > 1] or design.axes[:1]:
        split = split_others(along, design.axes)
        for part, held in enumerate(each_setting(split.by_figure)):
            caption = f"With {study_tables.settings_text(held)}." if held else ""
            draw = functools.partial(line_figure, along, split, having(points, held))
            yield _Drawing(along.key, part, f"Against {along.key}", caption, draw)


def _heat_drawings(design: Design, points: Sequence[Point]) -> Iterator[_Drawing]:
    """For each two keys. The strategy counts as one only where there is no other."""
    varied = [axis for axis in design.axes if len(axis.values) > 1]
    paired = [axis for axis in varied if axis.key != "strategy" or len(varied) == 2]
    for pair in itertools.combinations(paired, 2):
        across, up = sorted(pair, key=lambda axis: (axis.key == "strategy", -len(axis.values)))
        held = list(each_setting([axis for axis in design.axes if axis not in pair]))
        for part, first in enumerate(range(0, len(held), study_heat_maps.MOST_ROWS)):
            rows = held[first : first + study_heat_maps.MOST_ROWS]
            draw = functools.partial(study_heat_maps.heat_figure, across, up, rows, points)
            title = f"Over {across.key} and {up.key}"
            yield _Drawing(f"heat-{across.key}-{up.key}", part, title, "A dash: no run to count.", draw)


def _save(drawing: _Drawing, folder: Path) -> Chart:
    try:
        (folder / FIGURES).mkdir(exist_ok=True)
    except OSError as error:
        raise write_failure(folder / FIGURES, error) from None
    figure = drawing.draw()
    picture = image_bytes(figure, "png")
    figure.set_layout_engine(None)  # laying out is most of the work, and once is enough
    write_whole(folder / FIGURES / f"{drawing.file_stem}.png", picture)
    write_whole(folder / FIGURES / f"{drawing.file_stem}.pdf", image_bytes(figure, "pdf"))
    return Chart(drawing.title, drawing.caption, data_url(picture, "png"))

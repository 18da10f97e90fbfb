"""report.html of several strategies on one scenario."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from orchestrator.record.comparison import check_same_scenario
from orchestrator.record.folder import REPORT
from orchestrator.record.reading import RunRecord, Trajectories, read_run
from orchestrator.scoring.headlines import headline_rows
from platoonlab.report import score_tables
from platoonlab.report.drawing import STRATEGY_COLOURS, Chart, chart, house_style
from platoonlab.report.motion_charts import KMH_PER_MPS
from platoonlab.report.page import Table, write_page
from platoonlab.report.time_axes import legend_above, line_key, time_figure, timeline_of
from platoonlab.report.time_space import time_space_figure

_MOST_ROWS = 30_000


def write_comparison_report(folder: Path, runs: Sequence[Path]) -> Path:
    records = {run.name: read_run(run) for run in runs}
    check_same_scenario(folder, records)
    summaries = [record.summary for record in records.values()]
    driven = {name: record.trajectories(_MOST_ROWS) for name, record in records.items()}
    driven = {name: cars for name, cars in driven.items() if len(cars.t_s) > 1}
    notices: dict[str, list[str]] = {}
    for name, record in records.items():
        for notice in score_tables.notices(record.summary):
            notices.setdefault(notice, []).append(name)
    with house_style():
        charts = _charts(records, driven) if driven else []
    return write_page(
        folder,
        "comparison.html",
        summary=summaries[0],
        description=next(iter(records.values())).settings.get("description"),
        notices=notices,
        table=Table(["", *records], headline_rows(summaries) + score_tables.further_rows(summaries)),
        links={name: f"{name}/{REPORT}" for name in records},
        charts=charts,
    )


def _charts(records: Mapping[str, RunRecord], driven: Mapping[str, Trajectories]) -> list[Chart]:
    timeline = timeline_of(next(iter(records.values())), max(cars.t_s[-1] for cars in driven.values()))

    def side_by_side(
        title: str, caption: str, label: str, series: Callable[[Trajectories], NDArray[np.float64]]
    ) -> Chart:
        figure, axes = time_figure(label, timeline)
        for name, cars in driven.items():
            axes.plot(cars.t_s, series(cars), color=STRATEGY_COLOURS[name], linewidth=1.6)
        axes.set_ylim(bottom=0)
        legend_above(axes, [line_key(name, STRATEGY_COLOURS[name]) for name in driven])
        return chart(title, caption, figure)

    charts = [
        side_by_side(
            "Cumulative fuel",
            "The whole fleet's, each car counted over its own trip.",
            "Fuel (mL)",
            lambda cars: cars["fuel"].sum(axis=1),
        ),
        side_by_side(
            "Speed", "Of the first car.", "Speed (km/h)", lambda cars: cars["speed"][:, 0] * KMH_PER_MPS
        ),
        side_by_side(
            "Least gap",
            "Between any two cars, bumper to bumper.",
            "Gap (m)",
            lambda cars: np.fmin.reduce(cars["gap"], axis=1),
        ),
    ]
    for name, cars in driven.items():
        figure = time_space_figure(records[name], cars, timeline, height_in=4.0)
        charts.append(chart(f"Time and space: {name}", "", figure))
    return charts

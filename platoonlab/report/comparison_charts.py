"""Several strategies' runs of one scenario, in the same figures."""

from collections.abc import Callable, Mapping

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from orchestrator.record.reading import RunRecord, Trajectories
from platoonlab.report.drawing import STRATEGY_COLOURS, STRATEGY_DASHES, Plot, stroke
from platoonlab.report.motion_charts import KMH_PER_MPS
from platoonlab.report.time_axes import legend_above, line_key, time_figure, timeline_of
from platoonlab.report.time_space import time_space_plot

_MOST_ROWS = 30_000


def comparison_plots(records: Mapping[str, RunRecord]) -> list[Plot]:
    driven = {name: record.trajectories(_MOST_ROWS) for name, record in records.items()}
    if not (driven := {name: cars for name, cars in driven.items() if len(cars.t_s) > 1}):
        return []
    timeline = timeline_of(next(iter(records.values())), max(cars.t_s[-1] for cars in driven.values()))

    def side_by_side(
        names: tuple[str, str, str],
        column: str,
        label: str,
        series: Callable[[Trajectories], NDArray[np.float64]],
    ) -> Plot:
        def draw() -> Figure:
            figure, axes = time_figure(label, timeline)
            for name, cars in driven.items():
                colour, dashes = STRATEGY_COLOURS[name], STRATEGY_DASHES[name]
                axes.plot(cars.t_s, series(cars), color=colour, linestyle=dashes, linewidth=stroke(1.6))
            axes.set_ylim(bottom=0)
            legend_above(
                axes, [line_key(name, STRATEGY_COLOURS[name], STRATEGY_DASHES[name]) for name in driven]
            )
            return figure

        def rows() -> list[dict[str, object]]:
            return [
                {"strategy": name, "t_s": t_s, column: None if np.isnan(value) else round(value, 4)}
                for name, cars in driven.items()
                for t_s, value in zip(cars.t_s.tolist(), series(cars).tolist(), strict=True)
            ]

        return Plot(*names, draw, rows)

    return [
        side_by_side(
            ("fuel", "Cumulative fuel", "The whole fleet's, each car counted over its own trip."),
            "fuel_ml",
            "Fleet's fuel (mL)",
            lambda cars: cars["fuel"].sum(axis=1),
        ),
        side_by_side(
            ("speed", "Speed", "Of the first car."),
            "speed_kmh",
            "First car's speed (km/h)",
            lambda cars: cars["speed"][:, 0] * KMH_PER_MPS,
        ),
        side_by_side(
            ("least-gap", "Least gap", "Between any two cars, bumper to bumper."),
            "gap_m",
            "Least gap (m)",
            lambda cars: np.fmin.reduce(cars["gap"], axis=1),
        ),
        *(
            time_space_plot(records[name], cars, timeline, page_height_in=4.0)._replace(
                name=f"time-space-{name}", title=f"Time and space: {name}", caption=""
            )
            for name, cars in driven.items()
        ),
    ]

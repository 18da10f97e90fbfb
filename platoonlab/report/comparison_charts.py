"""Draws several strategies' runs of one scenario in the same figures."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from orchestrator.record.reading import RunRecord, Trajectories
from orchestrator.scores import UNSAFE, is_unsafe
from platoonlab.report.drawing import (
    DANGER,
    INK,
    STRATEGY_COLOURS,
    STRATEGY_DASHES,
    Plot,
    TimeAxis,
    legend_above,
    line_key,
    stroke,
    time_figure,
    timeline_of,
    with_unsafe_column,
)
from platoonlab.report.run_charts import KMH_PER_MPS, time_space_plot

_MOST_ROWS = 30_000
_CORRECTED = "corrected_fuel_ml"


def comparison_plots(records: Mapping[str, RunRecord]) -> list[Plot]:
    driven = {name: record.trajectories(_MOST_ROWS) for name, record in records.items()}
    if not (driven := {name: cars for name, cars in driven.items() if len(cars.t_s) > 1}):
        return []
    until_s = max(cars.t_s[-1] for cars in driven.values())
    timelines = {name: timeline_of(records[name], until_s) for name in driven}
    fleets = {name: records[name].summary["fleet"] for name in driven}
    totals_ml = {
        name: fleet.get(_CORRECTED)
        for name, fleet in fleets.items()
        if records[name].summary["status"] == "completed" and not is_unsafe(fleet)
    }

    def side_by_side(
        names: tuple[str, str, str],
        column: str,
        label: str,
        series: Callable[[Trajectories], NDArray[np.float64]],
    ) -> Plot:
        is_fuel = column == "fuel_ml"

        def draw() -> Figure:
            figure, axes = time_figure(label, TimeAxis(until_s, next(iter(timelines.values())).faults))
            keys = [
                _draw_run(axes, name, cars.t_s, series(cars), timelines[name])
                for name, cars in driven.items()
            ]
            if any(timeline.harm for timeline in timelines.values()):
                keys.append(Line2D([], [], label="collision or red light", **_cross()))
            if is_fuel and any(totals_ml.values()):
                for name in filter(totals_ml.get, driven):
                    _draw_total(axes, name, driven[name], totals_ml[name])
                keys.append(Line2D([], [], label="corrected total", color=INK, marker="o", linestyle=""))
            axes.set_ylim(bottom=0)
            legend_above(axes, keys)
            return figure

        def rows() -> list[dict[str, object]]:
            return [
                {"strategy": name, "t_s": t_s, column: None if np.isnan(value) else round(value, 4)}
                | ({_CORRECTED: totals_ml.get(name)} if is_fuel else {})
                | {"unsafe": int(is_unsafe(fleets[name]))}
                for name, cars in driven.items()
                for t_s, value in zip(cars.t_s.tolist(), series(cars).tolist(), strict=True)
            ]

        return Plot(*names, draw, rows)

    return [
        side_by_side(
            (
                "fuel",
                "Cumulative fuel",
                "The whole fleet's, each car counted over its own trip. Compare the dots, which allow for "
                "the speed at the finish. A run that was unsafe or did not finish has none.",
            ),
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
            with_unsafe_column(
                time_space_plot(records[name], cars, timelines[name], page_height_in=4.0), records[name]
            )._replace(name=f"time-space-{name}", title=f"Time and space: {name}", caption="")
            for name, cars in driven.items()
        ),
    ]


def _draw_run(
    axes: Axes, name: str, t_s: NDArray[np.float64], values: NDArray[np.float64], timeline: TimeAxis
) -> Line2D:
    """Draw a run's line, faint from its first collision or violation on. Returns its key for the legend."""
    colour, dashes = STRATEGY_COLOURS[name], STRATEGY_DASHES[name]
    look: dict[str, Any] = {"color": colour, "linestyle": dashes, "linewidth": stroke(1.6)}
    first = int(np.searchsorted(t_s, min(timeline.harms_s, default=np.inf)))
    axes.plot(t_s[: first + 1], values[: first + 1], **look)
    if timeline.harms_s:
        axes.plot(t_s[first:], values[first:], alpha=0.35, **look)
        axes.plot(timeline.harms_s, np.interp(timeline.harms_s, t_s, values), clip_on=False, **_cross())
    return line_key(name + f" ({UNSAFE})" * bool(timeline.harm), colour, dashes)


def _draw_total(axes: Axes, name: str, cars: Trajectories, corrected_ml: float) -> None:
    look: dict[str, Any] = {"color": STRATEGY_COLOURS[name], "linewidth": stroke(0.8), "clip_on": False}
    axes.plot([cars.t_s[-1]] * 2, [cars["fuel"][-1].sum(), corrected_ml], marker="o", markevery=[1], **look)


def _cross() -> dict[str, Any]:
    return {
        "color": DANGER,
        "marker": "X",
        "markersize": stroke(8),
        "markeredgecolor": "white",
        "linestyle": "",
    }

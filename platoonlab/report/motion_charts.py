"""How the cars of one run drove."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from orchestrator.record.reading import RunRecord, Trajectories
from platoonlab.report.drawing import INK, PALETTE, Chart, Plot, chart, stroke
from platoonlab.report.time_axes import Timeline, car_rows, legend_above, line_key, time_figure
from platoonlab.report.time_space import time_space_plot

KMH_PER_MPS = 3.6

_MOST_CARS_NAMED = 8
_WIDEST_GAP_M = 60.0


def motion_charts(record: RunRecord, cars: Trajectories, timeline: Timeline) -> list[Chart]:
    return [chart(plot.title, plot.caption, plot.draw()) for plot in motion_plots(record, cars, timeline)]


def motion_plots(record: RunRecord, cars: Trajectories, timeline: Timeline) -> list[Plot]:
    speeds = {"speed_kmh": cars["speed"] * KMH_PER_MPS, "advice_kmh": cars["advice"] * KMH_PER_MPS}
    gaps = Plot(
        "gap",
        "Gaps",
        "Bumper to bumper, to the car ahead.",
        lambda: _gaps(cars, timeline),
        lambda: car_rows(cars.t_s, {"gap_m": cars["gap"]}),
    )
    return [
        time_space_plot(record, cars, timeline, page_height_in=5.2),
        Plot(
            "speed",
            "Speed against advice",
            "Dashes are the speed advised to each leader.",
            lambda: _speeds(cars, timeline),
            lambda: car_rows(cars.t_s, speeds),
        ),
        *([gaps] if np.isfinite(cars["gap"]).any() else []),
        Plot(
            "acceleration",
            "Acceleration",
            "What the cars did, not what they commanded.",
            lambda: _per_car(cars, timeline, "accel", "Acceleration (m/s²)")[0],
            lambda: car_rows(cars.t_s, {"accel_mps2": cars["accel"]}),
        ),
        Plot(
            "fuel",
            "Cumulative fuel",
            "Each car is counted over its own trip, so its line turns flat when it has finished.",
            lambda: _per_car(cars, timeline, "fuel", "Uncorrected fuel (mL)")[0],
            lambda: car_rows(cars.t_s, {"fuel_ml": cars["fuel"]}),
        ),
    ]


def _speeds(cars: Trajectories, timeline: Timeline) -> Figure:
    advice_kmh = cars["advice"][:, np.isfinite(cars["advice"]).any(axis=0)] * KMH_PER_MPS
    keys = [line_key("Advice", PALETTE[1], "--")] if advice_kmh.size else []
    figure, axes = _per_car(cars, timeline, "speed", "Speed (km/h)", KMH_PER_MPS, keys)
    if advice_kmh.size:
        axes.plot(cars.t_s, advice_kmh, "--", color=PALETTE[1], linewidth=stroke(1.1), zorder=3)
    axes.set_ylim(bottom=0)
    return figure


def _gaps(cars: Trajectories, timeline: Timeline) -> Figure:
    figure, axes = _per_car(cars, timeline, "gap", "Gap (m)")
    gaps_m = cars["gap"][np.isfinite(cars["gap"])]
    # The gap from one platoon to the next would squash those within them.
    top_m = max(_WIDEST_GAP_M, 2 * float(np.median(gaps_m)))
    near_m = gaps_m[gaps_m <= top_m]
    axes.set_ylim(0, 1.05 * near_m.max() + 1)
    return figure


def _per_car(
    cars: Trajectories,
    timeline: Timeline,
    column: str,
    label: str,
    scale: float = 1.0,
    more_keys: Sequence[Artist] = (),
) -> tuple[Figure, Axes]:
    figure, axes = time_figure(label, timeline)
    count = cars[column].shape[1]
    colours = [INK, *(to_hex(colormaps["viridis"](share)) for share in np.linspace(0.2, 0.88, count - 1))]
    for vehicle in reversed(range(count)):
        width = stroke(1.3 if vehicle == 0 else 0.9 if count <= 20 else 0.4)
        axes.plot(cars.t_s, cars[column][:, vehicle] * scale, color=colours[vehicle], linewidth=width)
    named = np.linspace(0, count - 1, min(count, _MOST_CARS_NAMED)).round().astype(int)
    keys = [line_key(f"Car {vehicle}", colours[vehicle]) for vehicle in named]
    legend_above(axes, [*keys, *more_keys])
    return figure, axes

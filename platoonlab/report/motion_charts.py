"""How the cars of one run drove."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from orchestrator.record.reading import RunRecord, Trajectories
from platoonlab.report.drawing import INK, PALETTE, Chart, chart
from platoonlab.report.time_axes import Timeline, legend_above, line_key, time_figure
from platoonlab.report.time_space import time_space_figure

KMH_PER_MPS = 3.6

_MOST_CARS_NAMED = 8
_WIDEST_GAP_M = 60.0


def motion_charts(record: RunRecord, cars: Trajectories, timeline: Timeline) -> list[Chart]:
    charts = [
        chart(
            "Time and space",
            "Each line is a car's front bumper, coloured by the platoon that it believes it is in. "
            "The bars are the signals, once for each lap.",
            time_space_figure(record, cars, timeline, height_in=5.2),
        ),
        chart(
            "Speed against advice", "Dashes are the speed advised to each leader.", _speeds(cars, timeline)
        ),
    ]
    if np.isfinite(cars["gap"]).any():
        charts.append(chart("Gaps", "Bumper to bumper, to the car ahead.", _gaps(cars, timeline)))
    return [
        *charts,
        chart(
            "Acceleration",
            "What the cars did, not what they commanded.",
            _per_car(cars, timeline, "accel", "Acceleration (m/s²)")[0],
        ),
        chart(
            "Cumulative fuel",
            "Each car is counted over its own trip, so its line turns flat when it has finished.",
            _per_car(cars, timeline, "fuel", "Fuel (mL)")[0],
        ),
    ]


def _speeds(cars: Trajectories, timeline: Timeline) -> Figure:
    advice_kmh = cars["advice"][:, np.isfinite(cars["advice"]).any(axis=0)] * KMH_PER_MPS
    keys = [line_key("Advice", PALETTE[1], "--")] if advice_kmh.size else []
    figure, axes = _per_car(cars, timeline, "speed", "Speed (km/h)", KMH_PER_MPS, keys)
    if advice_kmh.size:
        axes.plot(cars.t_s, advice_kmh, "--", color=PALETTE[1], linewidth=1.1, zorder=3)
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
        width = 1.3 if vehicle == 0 else 0.9 if count <= 20 else 0.4
        axes.plot(cars.t_s, cars[column][:, vehicle] * scale, color=colours[vehicle], linewidth=width)
    named = np.linspace(0, count - 1, min(count, _MOST_CARS_NAMED)).round().astype(int)
    keys = [line_key(f"Car {vehicle}", colours[vehicle]) for vehicle in named]
    legend_above(axes, [*keys, *more_keys])
    return figure, axes

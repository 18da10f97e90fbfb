"""Draws how the cars drove, in one run or under several strategies: places, speeds, gaps and fuel."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from agents.strategy_table import BASELINE
from orchestrator.record.reading import RunRecord, Trajectories
from orchestrator.scores import UNSAFE, is_unsafe
from platoonlab.report.drawing import (
    DANGER,
    INK,
    PALETTE,
    SIGNAL_COLOURS,
    STRATEGY_COLOURS,
    STRATEGY_DASHES,
    Chart,
    Plot,
    TimeAxis,
    car_rows,
    chart,
    legend_above,
    line_key,
    stroke,
    time_figure,
    timeline_of,
    with_unsafe_column,
)

NO_PLATOON_COLOUR = STRATEGY_COLOURS[BASELINE]
KMH_PER_MPS = 3.6
_MOST_SIGNAL_BARS = 20_000
_FLEETING_S = 1.0
# Width tells a signal's colour too, for a grey print and for the colour-blind.
_SIGNAL_WIDTHS = {"green": 0.45, "amber": 0.8, "red": 1.2, "unknown": 0.2}
_MARKS = {
    "split": ("Split", "v", INK),
    "breakup": ("Split by lost messages", "d", PALETTE[1]),
    "merge": ("Merge", "^", INK),
    "red_violation": ("Red-light violation", "P", DANGER),
    "collision": ("Collision", "X", DANGER),
    "collision_suffered": ("Collision suffered", "x", DANGER),
    "cut_in": ("Cut-in", ">", PALETTE[1]),
}
_MOST_CARS_NAMED = 8
_WIDEST_GAP_M = 60.0
_MOST_COMPARED_ROWS = 30_000
_CORRECTED = "corrected_fuel_ml"


def motion_charts(record: RunRecord, cars: Trajectories, timeline: TimeAxis) -> list[Chart]:
    return [chart(plot.title, plot.caption, plot.draw()) for plot in motion_plots(record, cars, timeline)]


def motion_plots(record: RunRecord, cars: Trajectories, timeline: TimeAxis) -> list[Plot]:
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


def time_space_plot(record: RunRecord, cars: Trajectories, timeline: TimeAxis, page_height_in: float) -> Plot:
    return Plot(
        "time-space",
        "Time and space",
        "Each line is a car's front bumper, coloured by the platoon that it believes it is in. "
        "The bars are the signals, once for each lap, and widest while red.",
        lambda: _time_space(record, cars, timeline, page_height_in),
        lambda: car_rows(cars.t_s, {"s_m": cars["s"], "platoon": cars["platoon"]}),
        height_in=2.4,
    )


def platoon_colours(cars: Trajectories) -> dict[int, str]:
    """Choose a colour for each leader, from front to back, so that neighbouring platoons differ."""
    leaders = np.unique(cars["platoon"][np.isfinite(cars["platoon"])])
    return dict(zip(map(int, leaders), itertools.cycle(PALETTE)))


def _time_space(record: RunRecord, cars: Trajectories, timeline: TimeAxis, height_in: float) -> Figure:
    figure, axes = time_figure("Distance along the route (m)", timeline, height_in)
    signals = list(_draw_signals(axes, record, cars))
    legend_above(axes, [*_draw_cars(axes, cars), *signals, *_mark_events(axes, record.events(), cars)])
    return figure


def _draw_signals(axes: Axes, record: RunRecord, cars: Trajectories) -> Iterator[Artist]:
    layout, furthest_m = record.layout(), cars["s"].max()
    laps = range(math.floor(max(0, furthest_m) / layout["length_m"]) + 1 if layout["closed"] else 1)
    lines = record.stop_lines()
    phases = [
        (phase, at_m)
        for phase in record.signal_phases(cars.t_s[-1])
        for at_m, signal in lines
        if signal == phase.signal
    ]
    if len(laps) * len(phases) > _MOST_SIGNAL_BARS:
        return
    for name, colour in SIGNAL_COLOURS.items():
        t_s, s_m = [], []
        for (phase, at_m), lap in itertools.product(phases, laps):
            line_m = lap * layout["length_m"] + at_m
            if phase.colour == name and line_m <= furthest_m + 100:
                t_s += [phase.from_s, phase.until_s, math.nan]
                s_m += [line_m, line_m, math.nan]
        width = stroke(3 if len(laps) * len(lines) <= 20 else 1.5) * _SIGNAL_WIDTHS[name]
        [bars] = axes.plot(t_s, s_m, color=colour, linewidth=width, solid_capstyle="butt", alpha=0.85)
        if name == "red" and t_s:
            bars.set_label("Red signal")
            yield bars


def _draw_cars(axes: Axes, cars: Trajectories) -> list[Artist]:
    platoons = np.nan_to_num(cars["platoon"], nan=-1)
    colours = platoon_colours(cars) | ({-1: NO_PLATOON_COLOUR} if (platoons < 0).any() else {})
    width = stroke(0.9 if platoons.shape[1] <= 20 else 0.4)
    for leader, colour in colours.items():
        inside = platoons == leader
        inside[1:] |= inside[:-1].copy()  # so that the line has no hole where its colour changes
        members = inside.any(axis=0)
        axes.plot(cars.t_s, np.where(inside, cars["s"], np.nan)[:, members], color=colour, linewidth=width)
    # While the fleet lines up, every car leads for a moment.
    least_s = min(_FLEETING_S, cars.t_s[-1] / 2)
    colours = {leader: colours[leader] for leader in colours if _held_s(cars, platoons == leader) > least_s}
    if len(colours) > 5:
        return []
    return [
        line_key(f"Led by car {leader}" if leader >= 0 else "No platoon", colour)
        for leader, colour in colours.items()
    ]


def _held_s(cars: Trajectories, inside: NDArray[np.bool_]) -> float:
    """Return for how long any car was `inside`."""
    return float(np.diff(cars.t_s)[inside[:-1].any(axis=1)].sum())


def _mark_events(axes: Axes, events: list[dict[str, Any]], cars: Trajectories) -> Iterator[Artist]:
    for kind, (label, marker, colour) in _MARKS.items():
        if chosen := [event for event in events if event["type"] == kind]:
            t_s = [event["t"] for event in chosen]
            s_m = [np.interp(event["t"], cars.t_s, _places_m(event, cars)) for event in chosen]
            yield from axes.plot(
                t_s, s_m, marker, color=colour, markeredgecolor="white", markersize=stroke(8), label=label
            )


def _places_m(event: dict[str, Any], cars: Trajectories) -> NDArray[np.float64]:
    """Return the places of the car at which an event is marked. For a split, that is the car behind it."""
    return cars["s"][:, (event.get("rear") or [event["vehicle"]])[0]]


def _speeds(cars: Trajectories, timeline: TimeAxis) -> Figure:
    advice_kmh = cars["advice"][:, np.isfinite(cars["advice"]).any(axis=0)] * KMH_PER_MPS
    keys = [line_key("Advice", PALETTE[1], "--")] if advice_kmh.size else []
    figure, axes = _per_car(cars, timeline, "speed", "Speed (km/h)", KMH_PER_MPS, keys)
    if advice_kmh.size:
        axes.plot(cars.t_s, advice_kmh, "--", color=PALETTE[1], linewidth=stroke(1.1), zorder=3)
    axes.set_ylim(bottom=0)
    return figure


def _gaps(cars: Trajectories, timeline: TimeAxis) -> Figure:
    figure, axes = _per_car(cars, timeline, "gap", "Gap (m)")
    gaps_m = cars["gap"][np.isfinite(cars["gap"])]
    # The gap from one platoon to the next would squash those within them.
    top_m = max(_WIDEST_GAP_M, 2 * float(np.median(gaps_m)))
    near_m = gaps_m[gaps_m <= top_m]
    axes.set_ylim(0, 1.05 * near_m.max() + 1)
    return figure


def _per_car(
    cars: Trajectories,
    timeline: TimeAxis,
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


def comparison_plots(records: Mapping[str, RunRecord]) -> list[Plot]:
    driven = {name: record.trajectories(_MOST_COMPARED_ROWS) for name, record in records.items()}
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


def leader_fuel_plot(records: Mapping[str, RunRecord], labels: Mapping[str, str]) -> Plot:
    """Plot the first car's fuel under each strategy, until it has finished."""
    lines = {}
    for name, record in records.items():
        cars = record.trajectories(_MOST_COMPARED_ROWS)
        is_driving = cars.t_s <= record.summary["vehicles"][0]["trip_s"]
        lines[name] = cars.t_s[is_driving], cars["fuel"][is_driving, 0]
    timeline = TimeAxis(max(t_s[-1] for t_s, _ in lines.values()), ())

    def draw() -> Figure:
        figure, axes = time_figure("Leader's fuel (mL)", timeline)
        keys = [_draw_run(axes, name, *line, timeline) for name, line in lines.items()]
        for key, name in zip(keys, lines, strict=True):
            key.set_label(labels[name])
        axes.set_ylim(bottom=0)
        legend_above(axes, keys)
        return figure

    def rows() -> list[dict[str, object]]:
        return [
            {"strategy": name, "t_s": t_s, "fuel_ml": fuel_ml}
            for name, (times_s, fuels_ml) in lines.items()
            for t_s, fuel_ml in zip(times_s.tolist(), fuels_ml.tolist(), strict=True)
        ]

    return Plot("leader-fuel", "Fuel of the leader", "Cumulative, over its two laps.", draw, rows)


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

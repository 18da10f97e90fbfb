"""The time-space diagram: every car's way through the signals, coloured by platoon."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from orchestrator.record.reading import RunRecord, Trajectories
from platoonlab.report.drawing import DANGER, INK, PALETTE, SIGNAL_COLOURS, STRATEGY_COLOURS, Plot, stroke
from platoonlab.report.time_axes import Timeline, car_rows, legend_above, line_key, time_figure

NO_PLATOON_COLOUR = STRATEGY_COLOURS["baseline"]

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


def platoon_colours(cars: Trajectories) -> dict[int, str]:
    """By leader, from front to back, so that neighbouring platoons differ."""
    leaders = np.unique(cars["platoon"][np.isfinite(cars["platoon"])])
    return dict(zip(map(int, leaders), itertools.cycle(PALETTE)))


def time_space_plot(record: RunRecord, cars: Trajectories, timeline: Timeline, page_height_in: float) -> Plot:
    return Plot(
        "time-space",
        "Time and space",
        "Each line is a car's front bumper, coloured by the platoon that it believes it is in. "
        "The bars are the signals, once for each lap, and widest while red.",
        lambda: _figure(record, cars, timeline, page_height_in),
        lambda: car_rows(cars.t_s, {"s_m": cars["s"], "platoon": cars["platoon"]}),
        height_in=2.4,
    )


def _figure(record: RunRecord, cars: Trajectories, timeline: Timeline, height_in: float) -> Figure:
    figure, axes = time_figure("Distance along the route (m)", timeline, height_in)
    signals = list(_draw_signals(axes, record, cars))
    legend_above(axes, [*_draw_cars(axes, cars), *signals, *_mark_events(axes, record.events(), cars)])
    return figure


def _draw_signals(axes: Axes, record: RunRecord, cars: Trajectories) -> Iterator[Artist]:
    layout, furthest_m = record.layout(), cars["s"].max()
    laps = range(math.floor(max(0, furthest_m) / layout["length_m"]) + 1 if layout["closed"] else 1)
    phases = record.signal_phases(cars.t_s[-1])
    if len(laps) * len(phases) > _MOST_SIGNAL_BARS:
        return
    for name, colour in SIGNAL_COLOURS.items():
        t_s, s_m = [], []
        for phase, lap in itertools.product(phases, laps):
            line_m = lap * layout["length_m"] + layout["signals"][phase.signal]["at_m"]
            if phase.colour == name and line_m <= furthest_m + 100:
                t_s += [phase.from_s, phase.until_s, math.nan]
                s_m += [line_m, line_m, math.nan]
        width = stroke(3 if len(laps) * len(layout["signals"]) <= 20 else 1.5) * _SIGNAL_WIDTHS[name]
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
    return float(np.diff(cars.t_s)[inside[:-1].any(axis=1)].sum())


def _mark_events(axes: Axes, events: list[dict[str, Any]], cars: Trajectories) -> Iterator[Artist]:
    for kind, (label, marker, colour) in _MARKS.items():
        if chosen := [event for event in events if event["type"] == kind]:
            t_s = [event["t"] for event in chosen]
            s_m = [np.interp(event["t"], cars.t_s, _way_of(event, cars)) for event in chosen]
            yield from axes.plot(
                t_s, s_m, marker, color=colour, markeredgecolor="white", markersize=stroke(8), label=label
            )


def _way_of(event: dict[str, Any], cars: Trajectories) -> NDArray[np.float64]:
    """A split is marked at the car behind it, and not at the leader who decided it."""
    return cars["s"][:, (event.get("rear") or [event["vehicle"]])[0]]

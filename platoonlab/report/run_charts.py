"""Diagrams of how the cars drove, in one run or under several strategies: places, speeds, gaps and fuel."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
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
    Diagram,
    Line,
    Marker,
    Plot,
    TimeAxis,
    car_rows,
    line_key,
    marker_key,
    shades,
    time_diagram,
    timeline_of,
    with_unsafe_column,
)

NO_PLATOON_COLOUR = STRATEGY_COLOURS[BASELINE]
KMH_PER_MPS = 3.6
MOST_RUN_ROWS = 60_000
_MOST_SIGNAL_BARS = 20_000
_FLEETING_S = 1.0
# Width tells a signal's colour too, for a grey print and for the colour-blind.
_SIGNAL_WIDTHS = {"green": 0.45, "amber": 0.8, "red": 1.2, "unknown": 0.2}
_MARKS: dict[str, tuple[str, Marker, str]] = {
    "split": ("Split", "v", INK),
    "breakup": ("Split by lost messages", "d", PALETTE[1]),
    "merge": ("Merge", "^", INK),
    "red_violation": ("Red-light violation", "P", DANGER),
    "collision": ("Collision", "X", DANGER),
    "collision_suffered": ("Collision suffered", "x", DANGER),
    "cut_in": ("Cut-in", ">", PALETTE[1]),
}
# Viridis, less its darkest and its palest end.
_CAR_SHADES = ("#414487", "#355f8d", "#2a768e", "#218e8d", "#21a585", "#3dbc74", "#70cf57", "#b0dd2f")
_MOST_CARS_NAMED = 8
_WIDEST_GAP_M = 60.0
_MOST_COMPARED_ROWS = 30_000
_CORRECTED = "corrected_fuel_ml"
_TOTAL_PT = 6.0


def motion_plots(record: RunRecord, cars: Trajectories, timeline: TimeAxis) -> list[Plot[Diagram]]:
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
            lambda: _per_car(cars, timeline, "accel", "Acceleration (m/s²)"),
            lambda: car_rows(cars.t_s, {"accel_mps2": cars["accel"]}),
        ),
        Plot(
            "fuel",
            "Cumulative fuel",
            "Each car is counted over its own trip, so its line turns flat when it has finished.",
            lambda: _per_car(cars, timeline, "fuel", "Uncorrected fuel (mL)"),
            lambda: car_rows(cars.t_s, {"fuel_ml": cars["fuel"]}),
        ),
    ]


def time_space_plot(
    record: RunRecord, cars: Trajectories, timeline: TimeAxis, page_height_in: float
) -> Plot[Diagram]:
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
    leaders = sorted(set(cars["platoon"][np.isfinite(cars["platoon"])].tolist()))
    return dict(zip(map(int, leaders), itertools.cycle(PALETTE)))


def _time_space(record: RunRecord, cars: Trajectories, timeline: TimeAxis, height_in: float) -> Diagram:
    bars, marks = list(_signal_bars(record, cars)), list(_event_marks(record.events(), cars))
    tracks, keys = _tracks(cars)
    keys += [line for line in (*bars, *marks) if line.label]
    diagram = time_diagram("Distance along the route (m)", timeline, [*bars, *tracks, *marks], keys)
    return diagram._replace(page_height_in=height_in)


def _signal_bars(record: RunRecord, cars: Trajectories) -> Iterator[Line]:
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
        width_pt = (3 if len(laps) * len(lines) <= 20 else 1.5) * _SIGNAL_WIDTHS[name]
        if t_s:
            label = "Red signal" if name == "red" else ""
            yield Line(t_s, s_m, colour, width_pt, opacity=0.85, label=label, is_bar=True)


def _tracks(cars: Trajectories) -> tuple[list[Line], list[Line]]:
    """Return the cars' lines, by platoon, and their keys."""
    platoons = np.nan_to_num(cars["platoon"], nan=-1)
    colours = platoon_colours(cars) | ({-1: NO_PLATOON_COLOUR} if (platoons < 0).any() else {})
    lines, width_pt = [], 0.9 if platoons.shape[1] <= 20 else 0.4
    for leader, colour in colours.items():
        inside = platoons == leader
        inside[1:] |= inside[:-1].copy()  # so that the line has no hole where its colour changes
        members = inside.any(axis=0)
        lines.append(Line(cars.t_s, np.where(inside, cars["s"], np.nan)[:, members], colour, width_pt))
    # While the fleet lines up, every car leads for a moment.
    least_s = min(_FLEETING_S, cars.t_s[-1] / 2)
    colours = {leader: colours[leader] for leader in colours if _held_s(cars, platoons == leader) > least_s}
    if len(colours) > 5:
        return lines, []
    return lines, [
        line_key(f"Led by car {leader}" if leader >= 0 else "No platoon", colour)
        for leader, colour in colours.items()
    ]


def _held_s(cars: Trajectories, inside: NDArray[np.bool_]) -> float:
    """Return for how long any car was `inside`."""
    return float(np.diff(cars.t_s)[inside[:-1].any(axis=1)].sum())


def _event_marks(events: list[dict[str, Any]], cars: Trajectories) -> Iterator[Line]:
    for kind, (label, marker, colour) in _MARKS.items():
        if chosen := [event for event in events if event["type"] == kind]:
            t_s = [event["t"] for event in chosen]
            s_m = [np.interp(event["t"], cars.t_s, _places_m(event, cars)) for event in chosen]
            yield Line(t_s, s_m, colour, marker=marker, label=label)


def _places_m(event: dict[str, Any], cars: Trajectories) -> NDArray[np.float64]:
    """Return the places of the car at which an event is marked. For a split, that is the car behind it."""
    return cars["s"][:, (event.get("rear") or [event["vehicle"]])[0]]


def _speeds(cars: Trajectories, timeline: TimeAxis) -> Diagram:
    lines, keys = _car_lines(cars.t_s, cars["speed"] * KMH_PER_MPS)
    if (is_advised := np.isfinite(cars["advice"]).any(axis=0)).any():
        lines.append(Line(cars.t_s, cars["advice"][:, is_advised] * KMH_PER_MPS, PALETTE[1], 1.1, "--"))
        keys.append(line_key("Advice", PALETTE[1], "--"))
    return time_diagram("Speed (km/h)", timeline, lines, keys)._replace(y_limits=(0, None))


def _gaps(cars: Trajectories, timeline: TimeAxis) -> Diagram:
    gaps_m = cars["gap"][np.isfinite(cars["gap"])]
    # The gap from one platoon to the next would squash those within them.
    top_m = max(_WIDEST_GAP_M, 2 * float(np.median(gaps_m)))
    near_m = gaps_m[gaps_m <= top_m]
    return _per_car(cars, timeline, "gap", "Gap (m)")._replace(y_limits=(0, 1.05 * near_m.max() + 1))


def _per_car(cars: Trajectories, timeline: TimeAxis, column: str, label: str) -> Diagram:
    return time_diagram(label, timeline, *_car_lines(cars.t_s, cars[column]))


def _car_lines(t_s: NDArray[np.float64], values: NDArray[np.float64]) -> tuple[list[Line], list[Line]]:
    """Return a line for each car, with the first on top, and the keys of some."""
    count = values.shape[1]
    colours = [INK, *shades(_CAR_SHADES, np.linspace(0, 1, count - 1))]
    lines = [
        Line(t_s, values[:, vehicle], colours[vehicle], 1.3 if vehicle == 0 else 0.9 if count <= 20 else 0.4)
        for vehicle in reversed(range(count))
    ]
    named = np.linspace(0, count - 1, min(count, _MOST_CARS_NAMED)).round().astype(int)
    return lines, [line_key(f"Car {vehicle}", colours[vehicle]) for vehicle in named]


def comparison_plots(records: Mapping[str, RunRecord]) -> list[Plot[Diagram]]:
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
    ) -> Plot[Diagram]:
        is_fuel = column == "fuel_ml"

        def draw() -> Diagram:
            lines, keys = list[Line](), []
            for name, cars in driven.items():
                lines += _run_lines(name, cars.t_s, series(cars), timelines[name])
                keys.append(_run_key(name, name + f" ({UNSAFE})" * bool(timelines[name].harm)))
            if any(timeline.harm for timeline in timelines.values()):
                keys.append(marker_key("collision or red light", DANGER, "X"))
            if is_fuel and any(totals_ml.values()):
                for name in filter(totals_ml.get, driven):
                    lines += _total_lines(name, driven[name], totals_ml[name])
                keys.append(marker_key("corrected total", INK, "o", _TOTAL_PT))
            shared = TimeAxis(until_s, next(iter(timelines.values())).faults)
            return time_diagram(label, shared, lines, keys)._replace(y_limits=(0, None))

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


def leader_fuel_plot(records: Mapping[str, RunRecord], labels: Mapping[str, str]) -> Plot[Diagram]:
    """Plot the first car's fuel under each strategy, until it has finished."""
    lines = {}
    for name, record in records.items():
        cars = record.trajectories(_MOST_COMPARED_ROWS)
        is_driving = cars.t_s <= record.summary["vehicles"][0]["trip_s"]
        lines[name] = cars.t_s[is_driving], cars["fuel"][is_driving, 0]
    timeline = TimeAxis(max(t_s[-1] for t_s, _ in lines.values()), ())

    def draw() -> Diagram:
        curves = [curve for name, line in lines.items() for curve in _run_lines(name, *line, timeline)]
        keys = [_run_key(name, labels[name]) for name in lines]
        return time_diagram("Leader's fuel (mL)", timeline, curves, keys)._replace(y_limits=(0, None))

    def rows() -> list[dict[str, object]]:
        return [
            {"strategy": name, "t_s": t_s, "fuel_ml": fuel_ml}
            for name, (times_s, fuels_ml) in lines.items()
            for t_s, fuel_ml in zip(times_s.tolist(), fuels_ml.tolist(), strict=True)
        ]

    return Plot("leader-fuel", "Fuel of the leader", "Cumulative, over its two laps.", draw, rows)


def _run_lines(
    name: str, t_s: NDArray[np.float64], values: NDArray[np.float64], timeline: TimeAxis
) -> Iterator[Line]:
    """Yield a run's line, faint from its first collision or violation on, and a cross at each of these."""
    first = int(np.searchsorted(t_s, min(timeline.harms_s, default=np.inf)))
    safe = Line(t_s[: first + 1], values[: first + 1], STRATEGY_COLOURS[name], 1.6, STRATEGY_DASHES[name])
    yield safe
    if harms_s := timeline.harms_s:
        yield safe._replace(x=t_s[first:], y=values[first:], opacity=0.35)
        yield Line(harms_s, np.interp(harms_s, t_s, values), DANGER, marker="X", is_clipped=False)


def _run_key(name: str, label: str) -> Line:
    return line_key(label, STRATEGY_COLOURS[name], STRATEGY_DASHES[name])


def _total_lines(name: str, cars: Trajectories, corrected_ml: float) -> Iterator[Line]:
    """Yield a stem from the end of a run's line to its corrected total, and a dot there."""
    end_s, colour = cars.t_s[-1], STRATEGY_COLOURS[name]
    yield Line([end_s] * 2, [cars["fuel"][-1].sum(), corrected_ml], colour, 0.8, is_clipped=False)
    yield Line([end_s], [corrected_ml], colour, marker="o", marker_pt=_TOTAL_PT, is_clipped=False)

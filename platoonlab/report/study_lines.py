"""Every measure against one varied key. Other keys split the lines or the figures, and are never pooled."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from orchestrator.scoring.headlines import HIGH_SAFETY_LAYER_SHARE
from platoonlab.report.drawing import MUTED, PALETTE, STRATEGY_COLOURS
from platoonlab.study.design import Axis, Cell, cell_text, settings_text
from platoonlab.study.estimates import FASTSIM_SAVINGS, MEASURES, SAFETY_LAYER, Measure, Point
from platoonlab.study.figures import Split, each_setting

_STYLES = (("-", "o"), ("--", "s"), (":", "^"), ("-.", "D"))
_COLUMNS = 4
_MOST_TICKS = 7
_LONGEST_TICK = 24


class _Line(NamedTuple):
    label: str
    look: dict[str, Any]
    points: list[Point]


def having(points: Sequence[Point], setting: Mapping[str, Cell]) -> list[Point]:
    return [point for point in points if setting.items() <= point.values.items()]


def tick_text(value: Cell) -> str:
    text = "".join(filter(str.isprintable, cell_text(value)))
    return text if len(text) <= _LONGEST_TICK else f"{text[:8]}…{text[9 - _LONGEST_TICK :]}"


def line_figure(along: Axis, split: Split, points: Sequence[Point]) -> Figure:
    lines = list(_lines(split, points))
    measures = [each for each in (*MEASURES, *FASTSIM_SAVINGS) if each.key in points[0].estimates]
    rows = math.ceil(len(measures) / _COLUMNS)
    figure = Figure(figsize=(10.5, 0.4 + 2.4 * rows + 0.2 * (len(lines) // 4)), layout="constrained")
    for place, measure in enumerate(measures, start=1):
        axes = figure.add_subplot(rows, _COLUMNS, place)
        for index, line in enumerate(lines):
            _draw(axes, along, measure, line, (index - (len(lines) - 1) / 2) / max(4, len(lines)))
        _label(axes, along, measure)
    keys = [Line2D([], [], label=line.label, **line.look) for line in lines]
    if any(0 < point.finished < len(point.runs) for point in points):
        hollow: dict[str, Any] = {"marker": "o", "linestyle": "", "color": MUTED, "markerfacecolor": "white"}
        keys.append(Line2D([], [], label="some runs did not finish", markersize=4, **hollow))
    longest = max(len(str(key.get_label())) for key in keys)
    figure.legend(
        handles=keys, loc="outside upper center", ncols=max(1, 135 // (longest + 8)), handlelength=2.8
    )
    return figure


def _colours(axis: Axis) -> Sequence[str]:
    if axis.key == "strategy":
        return [STRATEGY_COLOURS[str(value)] for value in axis.values]
    if axis.is_numeric and len(axis.values) > 2:
        ranks = np.argsort(np.argsort(axis.values))
        return [to_hex(colormaps["viridis"](0.85 * rank / ranks.max())) for rank in ranks]
    return PALETTE


def _lines(split: Split, points: Sequence[Point]) -> Iterator[_Line]:
    for value, colour in zip(split.by_colour.values, _colours(split.by_colour), strict=False):
        for styled, (dashes, marker) in zip(each_setting(split.by_style), _STYLES, strict=False):
            setting = {split.by_colour.key: value, **styled}
            shown = {
                key: tick_text(setting[key]) for key in sorted(setting, key=lambda key: key != "strategy")
            }
            look = {"color": colour, "linestyle": dashes, "marker": marker, "markersize": 4}
            yield _Line(settings_text(shown), look, having(points, setting))


def _places(along: Axis) -> dict[Cell, float]:
    return {value: float(value) if along.is_numeric else index for index, value in enumerate(along.values)}


def _draw(axes: Axes, along: Axis, measure: Measure, line: _Line, dodge: float) -> None:
    """Lines are moved a little apart, so that equal values do not hide each other."""
    places = _places(along)
    shift = dodge * (0.05 * float(np.ptp(list(places.values()))) if along.is_numeric else 0.6)
    points = sorted(line.points, key=lambda point: places[point.values[along.key]])
    x = np.array([places[point.values[along.key]] + shift for point in points])
    estimates = [point.estimates[measure.key] or (None, None, None) for point in points]
    mean, low, high = np.array([estimate[:3] for estimate in estimates], dtype=float).T
    axes.vlines(x, low, high, color=line.look["color"], linewidth=1, alpha=0.45)
    unjoined: dict[str, Any] = line.look | {"linestyle": ""}
    axes.plot(x, mean, **(line.look if along.is_numeric else unjoined))
    if measure.finished_only:
        partial = np.array([point.finished < len(point.runs) for point in points])
        axes.plot(x[partial], mean[partial], markerfacecolor="white", **unjoined)


def _label(axes: Axes, along: Axis, measure: Measure) -> None:
    axes.set(title=measure.label, xlabel=along.key if along.key != "strategy" else "")
    axes.tick_params(labelsize=8)
    places = _places(along)
    first, last = min(places.values()), max(places.values())
    if along.is_numeric and last > first:
        axes.set_xlim(first - 0.06 * (last - first), last + 0.06 * (last - first))
        axes.locator_params(
            axis="x", nbins=_MOST_TICKS - 1, integer=all(type(value) is int for value in places)
        )
    else:
        texts = list(map(tick_text, places))
        slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if sum(map(len, texts)) > 24 else {}
        axes.set_xticks(list(places.values()), texts, **slant)
        axes.set_xlim(first - 0.5, last + 0.5)
        axes.grid(axis="x", visible=False)
    low, high = axes.get_ylim()
    if measure.is_rate:
        axes.set_ylim(-4, 104)
    elif measure is SAFETY_LAYER:
        axes.axhline(100 * HIGH_SAFETY_LAYER_SHARE, color=MUTED, linewidth=0.8, linestyle=":")
        top = max(high, 200 * HIGH_SAFETY_LAYER_SHARE)
        axes.set_ylim(-0.04 * top, 1.04 * top)
    elif measure.least < 0:
        axes.axhline(0, color=MUTED, linewidth=0.8)
        axes.set_ylim(min(low, -1), max(high, 1))
    elif measure.key != "mean_trip_s":
        axes.set_ylim(-0.04 * max(high, 1), 1.04 * max(high, 1))

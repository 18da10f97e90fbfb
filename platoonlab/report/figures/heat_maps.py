"""Draws one measure over two varied keys at once."""

import textwrap
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from numpy.typing import NDArray

from platoonbase.text import number
from platoonlab.report.drawing import DANGER, DANGER_TINT
from platoonlab.report.figures.lines import PlotSpec, label_categories
from platoonlab.study.axes import axis_label, each_setting, setting_words, tick_texts
from platoonlab.study.design import Axis, Cell
from platoonlab.study.estimates import Mark

_MOST_WRITTEN_COLUMNS = 7
_MOST_TICKS = 16
_MOST_WORDED_COLUMNS = 4
_UNSAFE_SIGNS = {"unsafe": "", "minus_unsafe": "‡", "baseline_unsafe": "†"}


def heat_height_in(spec: PlotSpec, upward: Sequence[Axis], marks: Sequence[Mark]) -> float:
    """Compute the height. A cell has a line for its mean, and one for each count of unsafe runs."""
    lines = 1 + max(len(spec.unsafe_counts(mark)) for mark in marks)
    return min(max((0.12 + 0.12 * lines) * len(list(each_setting(upward))), 1.2), 2.4 + 1.2 * lines)


def heat_figure(spec: PlotSpec, across: Axis, upward: Sequence[Axis], marks: Sequence[Mark]) -> Figure:
    """Draw a heat map, with a row for each setting of the `upward` keys."""
    columns = across.ordered().values
    rows = list(each_setting([axis.ordered() for axis in upward]))
    means, partial = np.full((len(rows), len(columns)), np.nan), set()
    unsafe, signs = {}, {}
    for mark in marks:
        cell = (
            rows.index({axis.key: mark.values[axis.key] for axis in upward}),
            columns.index(mark.values[across.key]),
        )
        if mark.is_unsafe:
            unsafe[cell] = mark
        signs[cell] = "".join(_UNSAFE_SIGNS[kind] for kind in spec.unsafe_counts(mark))
        # A mean of the safe runs alone gets no shade, so that it cannot look like the best.
        if mark.y and not (cell in unsafe and spec.measure.of_trip):
            means[cell] = mark.y.mean
            partial |= {cell} if mark.left_out else set()
    figure = Figure()
    axes = figure.add_axes((0, 0, 1, 1), xlabel=axis_label(across))
    # Lightness rises all the way, so the scale survives a grey print.
    shades, scale = colormaps["cividis"].with_extremes(bad="white"), _scale(spec, means)
    edges = np.arange(len(columns) + 1) - 0.5, np.arange(len(rows) + 1) - 0.5
    mesh = axes.pcolormesh(*edges, means, cmap=shades, norm=scale, edgecolors="white", linewidth=0.6)
    axes.grid(visible=False)
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0)
    places = _thinned(len(columns))
    label_categories(axes, places, [tick_texts(across)[columns[place]] for place in places])
    places = _thinned(len(rows))
    axes.set_yticks(places, [textwrap.fill(_row_text(rows[place], upward), 26) for place in places])
    axes.set_ylabel(axis_label(upward[0]) if len(upward) == 1 else "")
    is_written = len(columns) <= _MOST_WRITTEN_COLUMNS and len(rows) <= _MOST_TICKS
    for (row, column), mean in np.ndenumerate(means):
        if (row, column) in unsafe:
            mark = unsafe[row, column]
            text = _unsafe_text(spec, mark, is_written, is_worded=len(columns) <= _MOST_WORDED_COLUMNS)
            _draw_unsafe_cell(axes, (column, row), text, is_shaded=not np.isnan(mean))
            continue
        text = "–" if np.isnan(mean) else _mean_text(spec, float(mean)) * is_written
        text += "*" * ((row, column) in partial) + signs.get((row, column), "")
        colour = "white" if scale(mean) < 0.5 else "black"
        axes.text(column, row, text, ha="center", va="center", color=colour, size=8)
    notes = ["* some left out"] * any(mark.y and mark.left_out for mark in marks)
    for kind, title in spec.unsafe_titles.items():
        if any(mark.unsafe[kind] for mark in marks):
            notes.append(f"{_UNSAFE_SIGNS[kind] or 'Red:'} {title[0].lower()}{title[1:]}")
    label = "\n".join([spec.y_label.replace("\n", " "), *notes])
    height_in = heat_height_in(spec, upward, marks)
    bar = axes.inset_axes((0, 1 + 0.06 / height_in, 1, 0.07 / height_in))
    figure.colorbar(mesh, bar, location="top").set_label(
        "\n".join(textwrap.fill(line, 36) for line in label.splitlines())
    )
    bar.locator_params(nbins=5)
    if np.isnan(means).all():
        bar.set_xticks([])
    return figure


def _mean_text(spec: PlotSpec, mean: float) -> str:
    return number(mean, f".{min(spec.measure.digits, 1)}f").replace("-", "−")


def _unsafe_text(spec: PlotSpec, mark: Mark, is_written: bool, is_worded: bool) -> str:
    counts = spec.unsafe_counts(mark)
    if not is_written:
        return "".join(_UNSAFE_SIGNS[kind] or "×" for kind in counts)
    lines = [_mean_text(spec, mark.y.mean) + "*" * bool(mark.left_out)] if mark.y else []
    lines += (
        f"{count}/{mark.seeds}{' unsafe' * is_worded}{_UNSAFE_SIGNS[kind]}" for kind, count in counts.items()
    )
    return "\n".join(lines)


def _draw_unsafe_cell(axes: Axes, place: tuple[int, int], text: str, is_shaded: bool) -> None:
    corner = (place[0] - 0.47, place[1] - 0.47)
    axes.add_patch(Rectangle(corner, 0.94, 0.94, fill=not is_shaded, facecolor=DANGER_TINT, edgecolor=DANGER))
    backing = {"facecolor": DANGER_TINT, "linewidth": 0, "pad": 0.5} if is_shaded else None
    axes.text(*place, text, ha="center", va="center", color=DANGER, size=8, bbox=backing)


def _thinned(count: int) -> range:
    return range(0, count, -(-count // _MOST_TICKS))


def _row_text(setting: Mapping[str, Cell], upward: Sequence[Axis]) -> str:
    return (
        tick_texts(upward[0])[setting[upward[0].key]] if len(upward) == 1 else setting_words(setting, upward)
    )


def _scale(spec: PlotSpec, means: NDArray[np.float64]) -> Normalize:
    if spec.measure.is_rate and not spec.compared:
        return Normalize(0, 100)
    if np.isnan(means).all():
        return Normalize(0, 1)
    low, high = float(np.nanmin(means)), float(np.nanmax(means))
    return Normalize(low, max(high, low + 10**-spec.measure.digits))

"""One measure over two varied keys at once."""

import textwrap
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from numpy.typing import NDArray

from platoonlab.report.figures.lines import Frame, Mark, label_categories
from platoonlab.report.page import number
from platoonlab.study.design import Axis, Cell
from platoonlab.study.figures import each_setting
from platoonlab.study.key_words import axis_label, setting_words, tick_texts

_MOST_WRITTEN_COLUMNS = 7
_MOST_TICKS = 16


def heat_height_in(rows: int) -> float:
    return min(max(0.24 * rows, 1.2), 3.6)


def heat_figure(frame: Frame, across: Axis, upward: Sequence[Axis], marks: Sequence[Mark]) -> Figure:
    """A row for each setting of the `upward` keys. Only the frame's measure and label are used."""
    columns = _ordered(across).values
    rows = list(each_setting([_ordered(axis) for axis in upward]))
    means, partial = np.full((len(rows), len(columns)), np.nan), set()
    for mark in marks:
        cell = (
            rows.index({axis.key: mark.values[axis.key] for axis in upward}),
            columns.index(mark.values[across.key]),
        )
        if mark.y:
            means[cell] = mark.y.mean
            partial |= {cell} if mark.left_out else set()
    figure = Figure()
    axes = figure.add_axes((0, 0, 1, 1), xlabel=axis_label(across))
    # Lightness rises all the way, so the scale survives a grey print.
    shades, scale = colormaps["cividis"].with_extremes(bad="white"), _scale(frame, means)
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
        digits = min(frame.measure.digits, 1)
        text = number(None if np.isnan(mean) else float(mean), f".{digits}f").replace("-", "−")
        text = (text if is_written or np.isnan(mean) else "") + "*" * ((row, column) in partial)
        colour = "white" if scale(mean) < 0.5 else "black"
        axes.text(column, row, text, ha="center", va="center", color=colour, size=8)
    label = frame.y_label.replace("\n", " ") + "\n* some left out" * bool(partial)
    bar = axes.inset_axes((0, 1 + 0.06 / heat_height_in(len(rows)), 1, 0.07 / heat_height_in(len(rows))))
    figure.colorbar(mesh, bar, location="top").set_label(
        "\n".join(textwrap.fill(line, 36) for line in label.splitlines())
    )
    bar.locator_params(nbins=5)
    return figure


def _ordered(axis: Axis) -> Axis:
    return axis.model_copy(update={"values": sorted(axis.values, key=float)}) if axis.is_numeric else axis


def _thinned(count: int) -> range:
    return range(0, count, -(-count // _MOST_TICKS))


def _row_text(setting: Mapping[str, Cell], upward: Sequence[Axis]) -> str:
    return (
        tick_texts(upward[0])[setting[upward[0].key]] if len(upward) == 1 else setting_words(setting, upward)
    )


def _scale(frame: Frame, means: NDArray[np.float64]) -> Normalize:
    if frame.measure.is_rate and not frame.compared:
        return Normalize(0, 100)
    low, high = float(np.nanmin(means)), float(np.nanmax(means))
    return Normalize(low, max(high, low + 10**-frame.measure.digits))

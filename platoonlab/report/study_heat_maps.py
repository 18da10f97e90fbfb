"""The main measures over two varied keys at once."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from numpy.typing import NDArray

from platoonlab.report.drawing import INK, MUTED
from platoonlab.report.page import number
from platoonlab.report.study_lines import having, tick_text
from platoonlab.study.design import Axis, Cell, settings_text
from platoonlab.study.estimates import COLLIDED, FINISHED, LEAST_GAP, SAFETY_LAYER, SAVING, Measure, Point

_SHADES = {
    SAVING: "RdBu",
    SAFETY_LAYER: "Purples",
    FINISHED: "Oranges_r",
    LEAST_GAP: "Blues",
    COLLIDED: "Reds",
}
_MOST_WRITTEN_COLUMNS = 8


def heat_figure(
    across: Axis, up: Axis, held: Sequence[Mapping[str, Cell]], points: Sequence[Point]
) -> Figure:
    """A row of maps for each of the `held` settings. A column shares one scale."""
    row_in = 0.95 + 0.26 * min(len(up.values), 12)
    figure = Figure(figsize=(12, 0.2 + row_in * len(held)), layout="constrained")
    grid = figure.subplots(len(held), len(_SHADES), squeeze=False, sharey=True)
    for column, measure in enumerate(_SHADES):
        means = np.array([_means(across, up, having(points, setting), measure) for setting in held])
        for row, setting in enumerate(held):
            axes = grid[row, column]
            _shade(axes, means[row], _scale(measure, means), measure)
            shown = settings_text({key: tick_text(value) for key, value in setting.items()})
            axes.set_title(
                f"{shown if column == 0 else ''}\n{measure.label}".lstrip("" if shown else "\n"), size=9
            )
            texts = list(map(tick_text, _ordered(across)))
            is_slanted = sum(map(len, texts)) > 24
            axes.set_xticks(
                range(len(texts)), texts, rotation=30 * is_slanted, ha="right" if is_slanted else "center"
            )
            axes.set_yticks(range(len(up.values)), list(map(tick_text, _ordered(up))))
            axes.set(xlabel=across.key if row == len(held) - 1 else "", ylabel=up.key if column == 0 else "")
        if len(across.values) > _MOST_WRITTEN_COLUMNS:
            figure.colorbar(grid[0, column].collections[0], ax=grid[:, column], location="bottom")
    return figure


def _ordered(axis: Axis) -> list[Cell]:
    return sorted(axis.values, key=float) if axis.is_numeric else axis.values


def _means(across: Axis, up: Axis, points: Sequence[Point], measure: Measure) -> list[list[float]]:
    found = {
        (point.values[across.key], point.values[up.key]): point.estimates[measure.key] for point in points
    }
    return [
        [estimate.mean if (estimate := found[x, y]) else np.nan for x in _ordered(across)]
        for y in _ordered(up)
    ]


def _scale(measure: Measure, means: NDArray[np.float64]) -> Normalize:
    largest = (
        100.0
        if measure.is_rate or measure is SAFETY_LAYER
        else float(np.abs(np.nan_to_num(means)).max()) or 1.0
    )
    return Normalize(-largest if measure is SAVING else 0, largest)


def _shade(axes: Axes, means: NDArray[np.float64], scale: Normalize, measure: Measure) -> None:
    shades = colormaps[_SHADES[measure]].with_extremes(bad="#eceff3")
    rows, columns = means.shape
    edges = np.arange(columns + 1) - 0.5, np.arange(rows + 1) - 0.5
    axes.pcolormesh(*edges, means, cmap=shades, norm=scale, edgecolors="white", linewidth=1)
    axes.grid(visible=False)
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0, labelsize=8)
    if columns <= _MOST_WRITTEN_COLUMNS:
        for (y, x), mean in np.ndenumerate(means):
            is_dark = sum(shades(scale(mean))[:3]) < 1.6
            text = number(None if np.isnan(mean) else float(mean), f".{min(measure.digits, 1)}f")
            colour = MUTED if np.isnan(mean) else "white" if is_dark else INK
            axes.text(x, y, text, ha="center", va="center", color=colour, size=7.5, in_layout=False)

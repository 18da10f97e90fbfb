"""Figures against time. All have the same margins, so that they line up under the replay's cursor."""

from collections.abc import Sequence
from typing import Literal

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

LEFT, RIGHT = 0.065, 0.985
"""Where time begins and ends, as shares of a figure's width."""

_WIDTH_IN, _BELOW_IN, _ABOVE_IN = 11.0, 0.45, 0.32


def time_figure(label: str, until_s: float, height_in: float = 2.7) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(_WIDTH_IN, height_in))
    plot_in = height_in - _BELOW_IN - _ABOVE_IN
    axes = figure.add_axes((LEFT, _BELOW_IN / height_in, RIGHT - LEFT, plot_in / height_in))
    axes.set(xlabel="Time (s)", ylabel=label, xlim=(0, until_s))
    return figure, axes


def line_key(label: str, colour: str, style: Literal["-", "--"] = "-") -> Line2D:
    return Line2D([], [], color=colour, linestyle=style, linewidth=1.8, label=label)


def legend_above(axes: Axes, handles: Sequence[Artist]) -> None:
    axes.legend(
        handles=handles,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=max(1, len(handles)),
        borderaxespad=0.1,
        columnspacing=1.4,
        handlelength=1.6,
    )

"""Figures against time. All have the same margins, so that they line up under the replay's cursor."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from numpy.typing import NDArray

from orchestrator.record.reading import RunRecord
from orchestrator.scoring.headlines import harm_text, is_unsafe
from platoonlab.report.drawing import DANGER, Dashes, Plot, stroke
from platoonlab.report.fault_spans import Span, fault_spans

LEFT, RIGHT = 0.065, 0.985
"""Where time begins and ends, as shares of a figure's width."""

_WIDTH_IN, _BELOW_IN, _ABOVE_IN = 11.0, 0.45, 0.32
_FAULT_COLOUR = "#f4e8fb"
_FAULT_LABEL = "Fault"
_HARM_ID = "harm"


class Timeline(NamedTuple):
    until_s: float
    faults: Sequence[Span]
    harms_s: Sequence[float] = ()
    """When the fleet collided or ran a red light."""
    harm: str = ""
    """The same in words. Empty for a safe run."""


def timeline_of(record: RunRecord, until_s: float) -> Timeline:
    harm = harm_text(record.summary["fleet"])
    events = record.events() if harm else []
    harms_s = [event["t"] for event in events if event["type"] in ("collision", "red_violation")]
    return Timeline(until_s, fault_spans(record.settings, until_s), harms_s, harm)


def with_unsafe_column(plot: Plot, record: RunRecord) -> Plot:
    """So that a figure's CSV tells of an unsafe run as the figure does."""
    cell = {"unsafe": int(is_unsafe(record.summary["fleet"]))}
    return plot._replace(rows=lambda: [{**row, **cell} for row in plot.rows()])


def mark_harm(axes: Axes, harm: str, times_s: Sequence[float] = ()) -> None:
    """Draw a red line at each time. `legend_above` then says that the run was unsafe."""
    if harm:
        look: dict[str, Any] = {"color": DANGER, "linewidth": stroke(1), "gid": _HARM_ID}
        axes.vlines(times_s, 0, 1, transform=axes.get_xaxis_transform(), label=f"Unsafe run: {harm}", **look)


def time_figure(label: str, timeline: Timeline, height_in: float = 2.7) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(_WIDTH_IN, height_in))
    plot_in = height_in - _BELOW_IN - _ABOVE_IN
    axes = figure.add_axes((LEFT, _BELOW_IN / height_in, RIGHT - LEFT, plot_in / height_in))
    axes.set(xlabel="Time (s)", ylabel=label, xlim=(0, timeline.until_s))
    for from_s, end_s in timeline.faults:
        axes.axvspan(from_s, end_s, color=_FAULT_COLOUR, linewidth=0, zorder=0, label=_FAULT_LABEL)
    mark_harm(axes, timeline.harm, timeline.harms_s)
    return figure, axes


def car_rows(t_s: NDArray[np.float64], columns: Mapping[str, NDArray[np.float64]]) -> list[dict[str, Any]]:
    """A row for each tick and car, from arrays with a row a tick and a column a car."""
    cars = next(iter(columns.values())).shape[1]
    cells = [np.round(values, 4).ravel().tolist() for values in columns.values()]
    return [
        {"t_s": t, "vehicle": car}
        | {name: None if math.isnan(value) else value for name, value in zip(columns, row, strict=True)}
        for (t, car), *row in zip(itertools.product(t_s.tolist(), range(cars)), *cells, strict=True)
    ]


def line_key(label: str, colour: str, style: Dashes = "-") -> Line2D:
    return Line2D([], [], color=colour, linestyle=style, linewidth=stroke(1.8), label=label)


def legend_above(axes: Axes, handles: Sequence[Artist]) -> None:
    if any(patch.get_label() == _FAULT_LABEL for patch in axes.patches):
        handles = [*handles, Patch(color=_FAULT_COLOUR, label=_FAULT_LABEL)]
    harms = [str(lines.get_label()) for lines in axes.collections if lines.get_gid() == _HARM_ID]
    look: dict[str, Any] = {"color": DANGER, "marker": "|", "markersize": stroke(10), "linestyle": ""}
    handles = [*(Line2D([], [], label=label, **look) for label in harms), *handles]
    axes.legend(
        handles=handles,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=max(1, len(handles)),
        borderaxespad=0.1,
        columnspacing=1.4,
        handlelength=1.6,
    )

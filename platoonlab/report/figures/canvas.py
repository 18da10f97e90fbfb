"""Draws with matplotlib: our style, a diagram as a figure, and a figure as the bytes of a file."""

import contextlib
import io
import warnings
from collections.abc import Iterator
from typing import Any

import matplotlib.style
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from platoonlab.report.drawing import DANGER, FAULT_COLOUR, FRAME, GRID, HALOED, INK, MUTED, Diagram, Line

_PAGE_STROKE_PT = 1.2
_STYLE = {
    "font.size": 9,
    "font.family": ["DejaVu Sans", "sans-serif"],
    "text.color": INK,
    "text.parse_math": False,  # a label may be the user's own text
    "axes.edgecolor": FRAME,
    "axes.labelcolor": INK,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": GRID,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "legend.frameon": False,
    "lines.linewidth": _PAGE_STROKE_PT,
    "path.simplify_threshold": 0.3,
    "savefig.dpi": 200,
    "svg.fonttype": "none",
    "svg.hashsalt": "platoonlab",
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
}
_NO_DATE = {"svg": {"Date": None}, "pdf": {"CreationDate": None}, "png": {}}


@contextlib.contextmanager
def house_style() -> Iterator[None]:
    """Draw in our style, whatever the user's matplotlibrc says, and without changing their notebook's."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def image_bytes(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, metadata=_NO_DATE[kind])
    return buffer.getvalue()


def figure_of(diagram: Diagram) -> Figure:
    """Draw a diagram in the style in force. `fit_column` then lays it out."""
    figure = Figure()
    axes = figure.add_axes((0, 0, 1, 1), xlabel=diagram.x_label, ylabel=diagram.y_label)
    for from_s, end_s in diagram.faults:
        axes.axvspan(from_s, end_s, color=FAULT_COLOUR, linewidth=0, zorder=0)
    if diagram.harms_s:
        upright = axes.get_xaxis_transform()
        axes.vlines(diagram.harms_s, 0, 1, transform=upright, color=DANGER, linewidth=_stroke(1))
    for line in diagram.lines:
        axes.plot(line.x, line.y, **_look(line))
    axes.set(xlim=diagram.x_limits, ylim=diagram.y_limits)
    axes.legend(handles=[_handle(key) for key in diagram.keys])
    return figure


def _handle(key: Line) -> Artist:
    return Patch(color=key.colour, label=key.label) if key.marker == "s" else Line2D([], [], **_look(key))


def _look(line: Line) -> dict[str, Any]:
    return {
        "color": line.colour,
        "alpha": line.opacity,
        "label": line.label,
        "linewidth": _stroke(line.width_pt),
        "linestyle": line.dashes if line.width_pt else "",
        "drawstyle": "steps-post" if line.is_stepped else "default",
        "solid_capstyle": "butt" if line.is_bar else "projecting",
        "marker": line.marker,
        "markersize": _stroke(line.marker_pt),
        "markeredgecolor": "white" if line.marker in HALOED else line.colour,
        "clip_on": line.is_clipped,
    }


def _stroke(on_page_pt: float) -> float:
    """Scale the width of a line or a marker from a page to the style in force."""
    return float(on_page_pt * matplotlib.rcParams["lines.linewidth"] / _PAGE_STROKE_PT)

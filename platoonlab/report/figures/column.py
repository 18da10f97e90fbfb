"""The look of a figure in a paper: a column wide, in type that needs no scaling."""

import contextlib
import textwrap
from collections.abc import Iterator
from typing import cast

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text
from matplotlib.transforms import Bbox

from platoonlab.report.figures.canvas import house_style

COLUMN_IN = 3.4

_DPI = 300
_TEXT_PT, _SMALL_PT = 9, 8
_EDGE_IN = 0.03
_KEY_EM, _KEY_PAD_EM, _KEY_GAP_EM = 2.6, 0.4, 1.0
_STYLE = {
    # STIX matches the Times of most papers. Both come with matplotlib, so every machine draws the same.
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "font.size": _TEXT_PT,
    "figure.dpi": _DPI,
    "savefig.dpi": _DPI,
    **dict.fromkeys(("xtick.labelsize", "ytick.labelsize", "legend.fontsize"), _SMALL_PT),
    **dict.fromkeys(
        ("text.color", "axes.labelcolor", "axes.edgecolor", "xtick.color", "ytick.color"), "black"
    ),
    **dict.fromkeys(("axes.linewidth", "grid.linewidth", "xtick.major.width", "ytick.major.width"), 0.5),
    **dict.fromkeys(("xtick.major.size", "ytick.major.size", "xtick.major.pad", "ytick.major.pad"), 2.5),
    "axes.labelpad": 2.5,
    "lines.linewidth": 0.8,
    "lines.markersize": 4,
    "lines.markeredgewidth": 0.7,
}


@contextlib.contextmanager
def column_style() -> Iterator[None]:
    with house_style(), matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        yield


def fit_column(figure: Figure, width_in: float, plot_height_in: float) -> None:
    """Lay out a figure of one plot. It grows in height by whatever its labels and its legend need."""
    axes = figure.axes[0]
    renderer = cast(RendererBase, FigureCanvasAgg(figure).get_renderer())  # type: ignore[no-untyped-call]
    legend_in = _move_legend(axes, renderer, width_in)
    axes.set_ylabel(_wrapped(axes.get_ylabel(), renderer, plot_height_in + 0.2, _TEXT_PT))
    axes.set_xlabel(_wrapped(axes.get_xlabel(), renderer, 0.7 * width_in, _TEXT_PT))
    _close_lines(figure)
    left_in, below_in, right_in, above_in = 0.45, 0.35, 0.05, 0.05
    # The ticks depend on the room, and the room on the ticks.
    for _ in range(3):
        height_in = below_in + plot_height_in + above_in + legend_in
        figure.set_size_inches(width_in, round(height_in, 2))
        plot_width_in = max(width_in - left_in - right_in, 0.25 * width_in)
        plot = Bbox.from_bounds(left_in, below_in, plot_width_in, plot_height_in)
        axes.set_position(plot.transformed(figure.dpi_scale_trans + figure.transFigure.inverted()))
        inked = cast(Bbox, axes.get_tightbbox(renderer, bbox_extra_artists=axes.child_axes))
        needed_in = (np.array(inked.extents) / _DPI - plot.extents) * (-1, -1, 1, 1) + _EDGE_IN
        spare_in = (left_in, below_in, right_in, above_in) - needed_in
        if spare_in.min() > -0.01 and spare_in.max() < 0.12:
            break
        left_in, below_in, right_in, above_in = needed_in


def _move_legend(axes: Axes, renderer: RendererBase, width_in: float) -> float:
    """Move the legend to the top of the figure, in as many columns as fit. Return its height in inches."""
    if not (old := axes.get_legend()):
        return 0.0
    old.remove()
    em_in = _SMALL_PT / 72
    key_in, room_in = (_KEY_EM + _KEY_PAD_EM + _KEY_GAP_EM) * em_in, width_in + _KEY_GAP_EM * em_in - 0.1
    if not (
        texts := [_wrapped(text.get_text(), renderer, room_in - key_in, _SMALL_PT) for text in old.texts]
    ):
        return 0.0
    widths_in = [key_in + _width_in(text, renderer, _SMALL_PT) for text in texts]

    def fits(columns: int) -> bool:
        rows, longer = divmod(len(texts), columns)
        starts = [column * rows + min(column, longer) for column in range(columns + 1)]
        return sum(max(widths_in[starts[at] : starts[at + 1]]) for at in range(columns)) <= room_in

    fitting = [columns for columns in range(1, len(texts) + 1) if fits(columns)] or [1]
    legend = axes.figure.legend(
        [handle for handle in old.legend_handles if handle],
        texts,
        loc="upper center",
        ncols=min(fitting, key=lambda columns: -(-len(texts) // columns)),
        handlelength=_KEY_EM,
        handletextpad=_KEY_PAD_EM,
        columnspacing=_KEY_GAP_EM,
        labelspacing=0.2,
        borderpad=0.2,
        borderaxespad=0.1,
    )
    _close_lines(legend)
    return legend.get_window_extent(renderer).height / _DPI


def _close_lines(artist: Artist) -> None:
    """Set lines of text closer together. The font's own spacing leaves room for tall formulas."""
    for text in artist.findobj(Text):
        if "\n" in text.get_text():
            text.set_linespacing(1.1)


def _wrapped(text: str, renderer: RendererBase, room_in: float, size_pt: float) -> str:
    lines = text
    for letters in range(len(text) - 1, 8, -2):
        if _width_in(lines, renderer, size_pt) <= room_in:
            break
        lines = "\n".join(textwrap.fill(line, letters, break_on_hyphens=False) for line in text.splitlines())
    return lines


def _width_in(text: str, renderer: RendererBase, size_pt: float) -> float:
    font = FontProperties(size=size_pt)
    return (
        max(renderer.get_text_width_height_descent(line, font, False)[0] for line in text.split("\n")) / _DPI
    )

"""The look that all figures share, the axes against time, and how a figure gets into a page or a file."""

import base64
import contextlib
import io
import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import cycle, product
from typing import Any, Literal, NamedTuple

import matplotlib.style
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from numpy.typing import NDArray

from agents.strategy_table import BASELINE, DEFAULT_STRATEGY, STRATEGIES
from orchestrator.record.reading import RunRecord
from orchestrator.scores import harm_text, is_unsafe
from platoonlab.explanation.facts import HARMS

INK, MUTED, GRID = "#1c2430", "#667085", "#e6e9ee"
DANGER, DANGER_TINT = "#c62828", "#fdecea"
SIGNAL_COLOURS = {"green": "#2e9e5b", "amber": "#f2b01e", "red": "#e0453a", "unknown": "#8a8f98"}
# Okabe and Ito's colours, which stay apart for readers with colour blindness.
PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a4c93", "#7a5c3e")
_COMPARED = sorted(
    (name for name in STRATEGIES if name != BASELINE), key=lambda name: name != DEFAULT_STRATEGY
)
STRATEGY_COLOURS = {BASELINE: "#7b8494", **dict(zip(_COMPARED, cycle(PALETTE)))}
_PAGE_STROKE_PT = 1.2
_STYLE = {
    "font.size": 9,
    "font.family": ["DejaVu Sans", "sans-serif"],
    "text.color": INK,
    "text.parse_math": False,  # a label may be the user's own text
    "axes.edgecolor": "#aab2bf",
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
_MEDIA_TYPES = {"svg": "image/svg+xml", "png": "image/png"}
LEFT, RIGHT = 0.065, 0.985
"""Where time begins and ends, as shares of a figure's width."""
_WIDTH_IN, _BELOW_IN, _ABOVE_IN = 11.0, 0.45, 0.32
_FAULT_COLOUR = "#f4e8fb"
_FAULT_LABEL = "Fault"
_HARM_ID = "harm"


Dashes = Literal["-", "--", ":", "-."]
DASHES: tuple[Dashes, ...] = ("-", "--", ":", "-.")
STRATEGY_DASHES: dict[str, Dashes] = {BASELINE: ":", **dict(zip(_COMPARED, cycle(("-", "--", "-."))))}


class Chart(NamedTuple):
    """A figure that has been drawn for a page."""

    title: str
    caption: str
    source: str
    """The image itself, as a data URL."""


class Plot(NamedTuple):
    """A figure that is yet to be drawn, for a page or for files."""

    name: str
    """The stem of its files."""
    title: str
    caption: str
    draw: Callable[[], Figure]
    rows: Callable[[], Sequence[Mapping[str, Any]]]
    """The numbers that it shows."""
    height_in: float = 1.7
    """Of the plot itself, in a paper's column."""


@contextlib.contextmanager
def house_style() -> Iterator[None]:
    """Draw in our style, whatever the user's matplotlibrc says, and without changing their notebook's."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def stroke(on_page_pt: float) -> float:
    """Scale the width of a line or a marker from a page to the style in force."""
    return float(on_page_pt * matplotlib.rcParams["lines.linewidth"] / _PAGE_STROKE_PT)


def image_bytes(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, metadata=_NO_DATE[kind])
    return buffer.getvalue()


def data_url(image: bytes, kind: str) -> str:
    return f"data:{_MEDIA_TYPES[kind]};base64,{base64.b64encode(image).decode()}"


def chart(title: str, caption: str, figure: Figure) -> Chart:
    return Chart(title, caption, data_url(image_bytes(figure, "svg"), "svg"))


Span = tuple[float, float]


def fault_spans(settings: Mapping[str, Any], until_s: float) -> list[Span]:
    """Return when faults were in force, from a run's saved scenario. Spans that overlap are joined."""
    spans: list[Span] = []
    for fault in sorted(settings.get("faults") or (), key=lambda fault: fault.get("at_s", 0.0)):
        at_s = fault.get("at_s", 0.0)
        end_s = at_s + (fault.get("for_s") or math.inf)
        if spans and at_s <= spans[-1][1]:
            spans[-1] = spans[-1][0], at_s if fault.get("clear") else max(end_s, spans[-1][1])
        elif not fault.get("clear"):
            spans.append((at_s, end_s))
    return [(from_s, min(end_s, until_s)) for from_s, end_s in spans if from_s < min(end_s, until_s)]


class TimeAxis(NamedTuple):
    """What every figure against time shows of a run: its length, its faults, and its unsafe moments."""

    until_s: float
    faults: Sequence[Span]
    harms_s: Sequence[float] = ()
    """When the fleet collided or ran a red light."""
    harm: str = ""
    """The same in words. Empty for a safe run."""


def timeline_of(record: RunRecord, until_s: float) -> TimeAxis:
    harm = harm_text(record.summary["fleet"])
    events = record.events() if harm else []
    harms_s = [event["t"] for event in events if event["type"] in HARMS]
    return TimeAxis(until_s, fault_spans(record.settings, until_s), harms_s, harm)


def with_unsafe_column(plot: Plot, record: RunRecord) -> Plot:
    """Add a column to a figure's CSV that marks an unsafe run, as the figure does."""
    cell = {"unsafe": int(is_unsafe(record.summary["fleet"]))}
    return plot._replace(rows=lambda: [{**row, **cell} for row in plot.rows()])


def mark_harm(axes: Axes, harm: str, times_s: Sequence[float] = ()) -> None:
    """Draw a red line at each time. `legend_above` then says that the run was unsafe."""
    if harm:
        look: dict[str, Any] = {"color": DANGER, "linewidth": stroke(1), "gid": _HARM_ID}
        axes.vlines(times_s, 0, 1, transform=axes.get_xaxis_transform(), label=f"Unsafe run: {harm}", **look)


def time_figure(label: str, timeline: TimeAxis, height_in: float = 2.7) -> tuple[Figure, Axes]:
    """Start a figure against time. All have the same margins, to line up under the replay's cursor."""
    figure = Figure(figsize=(_WIDTH_IN, height_in))
    plot_in = height_in - _BELOW_IN - _ABOVE_IN
    axes = figure.add_axes((LEFT, _BELOW_IN / height_in, RIGHT - LEFT, plot_in / height_in))
    axes.set(xlabel="Time (s)", ylabel=label, xlim=(0, timeline.until_s))
    for from_s, end_s in timeline.faults:
        axes.axvspan(from_s, end_s, color=_FAULT_COLOUR, linewidth=0, zorder=0, label=_FAULT_LABEL)
    mark_harm(axes, timeline.harm, timeline.harms_s)
    return figure, axes


def car_rows(t_s: NDArray[np.float64], columns: Mapping[str, NDArray[np.float64]]) -> list[dict[str, Any]]:
    """Return a row for each tick and car, from arrays with a row for each tick and a column for each car."""
    cars = next(iter(columns.values())).shape[1]
    cells = [np.round(values, 4).ravel().tolist() for values in columns.values()]
    return [
        {"t_s": t, "vehicle": car}
        | {name: None if math.isnan(value) else value for name, value in zip(columns, row, strict=True)}
        for (t, car), *row in zip(product(t_s.tolist(), range(cars)), *cells, strict=True)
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

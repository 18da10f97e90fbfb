"""The colours that all figures share, and a diagram as plain data, which a page and a paper both draw."""

import base64
import math
from collections.abc import Callable, Mapping, Sequence
from itertools import cycle, product
from typing import Any, Generic, Literal, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from agents.strategy_table import BASELINE, DEFAULT_STRATEGY, STRATEGIES
from orchestrator.record.reading import RunRecord
from orchestrator.scores import harm_text, is_unsafe
from platoonlab.explanation.facts import HARMS

INK, MUTED, FRAME, GRID = "#1c2430", "#667085", "#aab2bf", "#e6e9ee"
DANGER, DANGER_TINT = "#c62828", "#fdecea"
SIGNAL_COLOURS = {"green": "#2e9e5b", "amber": "#f2b01e", "red": "#e0453a", "unknown": "#8a8f98"}
# Okabe and Ito's colours, which stay apart for readers with colour blindness.
PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a4c93", "#7a5c3e")
_COMPARED = sorted(
    (name for name in STRATEGIES if name != BASELINE), key=lambda name: name != DEFAULT_STRATEGY
)
STRATEGY_COLOURS = {BASELINE: "#7b8494", **dict(zip(_COMPARED, cycle(PALETTE)))}
_MEDIA_TYPES = {"svg": "image/svg+xml", "png": "image/png"}
LEFT, RIGHT = 0.065, 0.985
"""Where time begins and ends, as shares of a figure's width."""
FAULT_COLOUR = "#f4e8fb"

Dashes = Literal["-", "--", ":", "-."]
DASHES: tuple[Dashes, ...] = ("-", "--", ":", "-.")
STRATEGY_DASHES: dict[str, Dashes] = {BASELINE: ":", **dict(zip(_COMPARED, cycle(("-", "--", "-."))))}
Marker = Literal["o", "v", "^", ">", "d", "P", "X", "x", "|", "s"]
"""By matplotlib's names. The square is for the key to an area."""
HALOED: tuple[Marker, ...] = ("v", "^", ">", "d", "P", "X")
"""These have a white edge, to stand out from the lines below them."""
Span = tuple[float, float]
Drawn = TypeVar("Drawn", covariant=True)


class Line(NamedTuple):
    """A curve, a set of markers, or both. In a legend it is a key, and its points do not count."""

    x: ArrayLike
    y: ArrayLike
    """With several columns, a curve for each. NaN leaves a gap."""
    colour: str
    width_pt: float = 0.0
    """On a page, as is `marker_pt`. At 0 there are only markers."""
    dashes: Dashes = "-"
    marker: Marker | None = None
    marker_pt: float = 8.0
    opacity: float = 1.0
    label: str = ""
    is_stepped: bool = False
    """Whether each value holds until the next."""
    is_bar: bool = False
    """Whether it ends exactly at its points, where a curve juts out by half its width."""
    is_clipped: bool = True


class Diagram(NamedTuple):
    """Lines on one pair of axes. A limit that is None follows from the lines."""

    x_label: str
    y_label: str
    lines: Sequence[Line]
    """The last is on top."""
    keys: Sequence[Line]
    x_limits: tuple[float | None, float | None] = (None, None)
    y_limits: tuple[float | None, float | None] = (None, None)
    faults: Sequence[Span] = ()
    harms_s: Sequence[float] = ()
    page_height_in: float = 2.7


class Chart(NamedTuple):
    """A figure that has been drawn for a page."""

    title: str
    caption: str
    source: str
    """The image itself, as a data URL."""


class Plot(NamedTuple, Generic[Drawn]):
    """A figure that is yet to be drawn, for a page or for files."""

    name: str
    """The stem of its files."""
    title: str
    caption: str
    draw: Callable[[], Drawn]
    """Returns a Diagram, or for a study a matplotlib figure."""
    rows: Callable[[], Sequence[Mapping[str, Any]]]
    """The numbers that it shows."""
    height_in: float = 1.7
    """Of the plot itself, in a paper's column."""


def data_url(image: bytes, kind: str) -> str:
    return f"data:{_MEDIA_TYPES[kind]};base64,{base64.b64encode(image).decode()}"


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


def with_unsafe_column(plot: Plot[Diagram], record: RunRecord) -> Plot[Diagram]:
    """Add a column to a figure's CSV that marks an unsafe run, as the figure does."""
    cell = {"unsafe": int(is_unsafe(record.summary["fleet"]))}
    return plot._replace(rows=lambda: [{**row, **cell} for row in plot.rows()])


def time_diagram(label: str, timeline: TimeAxis, lines: Sequence[Line], keys: Sequence[Line]) -> Diagram:
    """Put lines against time, with the faults shaded and a red line at each unsafe moment."""
    fault_keys = [marker_key("Fault", FAULT_COLOUR, "s")] if timeline.faults else []
    return Diagram(
        "Time (s)",
        label,
        lines,
        [*harm_keys(timeline.harm), *keys, *fault_keys],
        x_limits=(0, timeline.until_s),
        faults=timeline.faults,
        harms_s=timeline.harms_s,
    )


def car_rows(t_s: NDArray[np.float64], columns: Mapping[str, NDArray[np.float64]]) -> list[dict[str, Any]]:
    """Return a row for each tick and car, from arrays with a row for each tick and a column for each car."""
    cars = next(iter(columns.values())).shape[1]
    cells = [np.round(values, 4).ravel().tolist() for values in columns.values()]
    return [
        {"t_s": t, "vehicle": car}
        | {name: None if math.isnan(value) else value for name, value in zip(columns, row, strict=True)}
        for (t, car), *row in zip(product(t_s.tolist(), range(cars)), *cells, strict=True)
    ]


def line_key(label: str, colour: str, dashes: Dashes = "-") -> Line:
    return Line((), (), colour, 1.8, dashes, label=label)


def marker_key(label: str, colour: str, marker: Marker, size_pt: float = 8.0) -> Line:
    return Line((), (), colour, marker=marker, marker_pt=size_pt, label=label)


def harm_keys(harm: str) -> list[Line]:
    return [marker_key(f"Unsafe run: {harm}", DANGER, "|", 10)] if harm else []


def shades(anchors: Sequence[str], shares: ArrayLike) -> list[str]:
    """Return the colour at each share of the way along evenly spaced `anchors`."""
    channels = np.transpose([list(bytes.fromhex(anchor[1:])) for anchor in anchors])
    mixed = [np.interp(np.ravel(shares), np.linspace(0, 1, len(anchors)), levels) for levels in channels]
    return [f"#{levels.tobytes().hex()}" for levels in np.rint(mixed).astype(np.uint8).T]

"""The look that all figures share, and how one gets into a page or a file."""

import base64
import contextlib
import io
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import matplotlib.style
from matplotlib.figure import Figure

INK, MUTED, GRID = "#1c2430", "#667085", "#e6e9ee"
DANGER, DANGER_TINT = "#c62828", "#fdecea"
SIGNAL_COLOURS = {"green": "#2e9e5b", "amber": "#f2b01e", "red": "#e0453a", "unknown": "#8a8f98"}
# Okabe and Ito's colours, which stay apart for readers with colour blindness.
PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a4c93", "#7a5c3e")
STRATEGY_COLOURS = {"baseline": "#7b8494", "paper": PALETTE[1], "robust": PALETTE[0], "custom": PALETTE[2]}
Dashes = Literal["-", "--", ":", "-."]
DASHES: tuple[Dashes, ...] = ("-", "--", ":", "-.")
STRATEGY_DASHES: dict[str, Dashes] = {"baseline": ":", "paper": "--", "robust": "-", "custom": "-."}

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


class Chart(NamedTuple):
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
    """Whatever the user's own matplotlibrc says, and without changing it for their notebook."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def stroke(on_page_pt: float) -> float:
    """The width of a line or a marker in the style in force, given what it is on a page."""
    return float(on_page_pt * matplotlib.rcParams["lines.linewidth"] / _PAGE_STROKE_PT)


def image_bytes(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, metadata=_NO_DATE[kind])
    return buffer.getvalue()


def data_url(image: bytes, kind: str) -> str:
    return f"data:{_MEDIA_TYPES[kind]};base64,{base64.b64encode(image).decode()}"


def chart(title: str, caption: str, figure: Figure) -> Chart:
    return Chart(title, caption, data_url(image_bytes(figure, "svg"), "svg"))

"""Draws a diagram for a page, as SVG. Lengths are in points, from the top left corner."""

import html
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from platoonlab.report.drawing import (
    DANGER,
    FAULT_COLOUR,
    FRAME,
    GRID,
    HALOED,
    INK,
    LEFT,
    MUTED,
    RIGHT,
    Chart,
    Diagram,
    Line,
    Plot,
    data_url,
    shades,
)

_PT_PER_IN = 72
_WIDTH_PT, _ABOVE_PT, _BELOW_PT = 792, 23, 32
_KEY_PT, _KEY_GAP_PT, _KEY_ROW_PT = 22, 11, 14
"""From a key's start to its label, between two keys, and between two rows of them."""
_TOLERANCE_PT = 0.2
_LONGEST_STRETCH = 64
"""Thinning keeps one point in so many, which bounds its rounds."""
_SPLIT_RIGHT, _MAP_LEFT, _MAP_RIGHT = 0.515, 0.62, 0.91
"""Where a diagram ends that has a heat map beside it, and the map's edges, as shares of the width."""
_MOST_CELLS_NAMED = 12
# ColorBrewer's OrRd, reversed.
_HEAT = ("#7f0000", "#b30000", "#d7301f", "#ef6548", "#fc8d59", "#fdbb84", "#fdd49e", "#fee8c8", "#fff7ec")
_DASHES = {"-": (), "--": (3.7, 1.6), ":": (1, 1.65), "-.": (6.4, 1.6, 1, 1.6)}
"""In widths of the line."""
_SHAPES = {
    "o": "M-3 0a3 3 0 0 0 6 0a3 3 0 0 0-6 0",
    "v": "M-3-3h6L0 3z",
    "^": "M-3 3h6L0-3z",
    ">": "M-3-3v6L3 0z",
    "d": "M0-4.2L2.5 0 0 4.2-2.5 0z",
    "P": "M-1-3h2v2h2v2h-2v2h-2v-2h-2v-2h2z",
    "X": "M-1.5-3L0-1.5 1.5-3 3-1.5 1.5 0 3 1.5 1.5 3 0 1.5-1.5 3-3 1.5-1.5 0-3-1.5z",
    "x": "M-3-3L3 3M-3 3L3-3",
    "|": "M0-3v6",
    "s": "M-5.4-2.4h10.8v4.8h-10.8z",
}
"""The markers, at a size of 6 pt."""


class HeatMap(NamedTuple):
    x_label: str
    y_label: str
    shade_label: str
    columns: Sequence[str]
    rows: Sequence[str]
    percent: Mapping[tuple[int, int], float]
    """By row and column. The other cells are grey."""


class _Axis(NamedTuple):
    label: str
    low: float
    high: float
    low_pt: float
    high_pt: float
    names: Sequence[str] = ()
    """Of the cells along a heat map."""

    def place(self, values: Any) -> Any:
        return self.low_pt + (values - self.low) * ((self.high_pt - self.low_pt) / (self.high - self.low))

    def ticks(self) -> list[tuple[float, str]]:
        """Return the places and labels of some cells, or of up to ten round values that are 18 pt apart."""
        if self.names:
            stride = math.ceil(len(self.names) / _MOST_CELLS_NAMED)
            return [(self.place(at + 0.5), name) for at, name in enumerate(self.names)][::stride]
        least = (self.high - self.low) / min(9, abs(self.high_pt - self.low_pt) // 18)
        power = math.floor(math.log10(least))
        factor = next(factor for factor in (1, 2, 2.5, 5, 10) if factor * 10.0**power >= least * (1 - 1e-9))
        step, decimals = factor * 10.0**power, max(0, (factor == 2.5) - (factor == 10) - power)
        values = step * np.arange(math.ceil(self.low / step - 1e-9), math.floor(self.high / step + 1e-9) + 1)
        return [(self.place(at), f"{at:.{decimals}f}".replace("-", "\N{MINUS SIGN}")) for at in values]


def chart(plot: Plot[Diagram]) -> Chart:
    return Chart(plot.title, plot.caption, svg_url(plot.draw()))


def svg_url(diagram: Diagram, beside: HeatMap | None = None) -> str:
    """Return a diagram as a data URL. Alone, it reaches from LEFT to RIGHT, like the replay's cursor."""
    left_pt, right_pt = LEFT * _WIDTH_PT, (_SPLIT_RIGHT if beside else RIGHT) * _WIDTH_PT
    legend, added_pt = _legend(diagram.keys, left_pt, _MAP_LEFT * _WIDTH_PT if beside else _WIDTH_PT)
    top_pt, height_pt = _ABOVE_PT + added_pt, diagram.page_height_in * _PT_PER_IN + added_pt
    points = [_points(line) for line in diagram.lines]
    known = np.concatenate([np.empty(0, complex), *(each[np.isfinite(each)] for each in points)])
    x = _Axis(diagram.x_label, *_limits(known.real, *diagram.x_limits), left_pt, right_pt)
    y = _Axis(diagram.y_label, *_limits(known.imag, *diagram.y_limits), height_pt - _BELOW_PT, top_pt)
    parts = [
        '<rect width="100%" height="100%" fill="white"/>',
        f'<clipPath id="plot">{_box(left_pt, right_pt, y, INK)}</clipPath>',
        *(_box(x.place(from_s), x.place(end_s), y, FAULT_COLOUR) for from_s, end_s in diagram.faults),
        _rules(GRID, (f"M{at:g} {top_pt}V{y.low_pt:g}" for at, _ in x.ticks())),
        _rules(GRID, (f"M{left_pt:g} {at:g}H{right_pt:g}" for at, _ in y.ticks())),
        _rules(DANGER, (f"M{x.place(t_s):g} {top_pt}V{y.low_pt:g}" for t_s in diagram.harms_s), 1),
        *_frame(x, y),
    ]
    for line, at in zip(diagram.lines, points, strict=True):
        places, clip = x.place(at.real) + 1j * y.place(at.imag), ' clip-path="url(#plot)"' * line.is_clipped
        parts.append(f'<g class="line"{clip}>{_curve(line, places)}{_markers(line, places)}</g>')
    if beside:
        parts += _heat_map(beside, y)
    svg = (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{_WIDTH_PT}pt" height="{height_pt:g}pt" '
        f'viewBox="0 0 {_WIDTH_PT} {height_pt:g}" font-family="DejaVu Sans, sans-serif" font-size="9" '
        f'stroke-linejoin="round">{"".join(parts)}{legend}</svg>'
    )
    return data_url(svg.encode(errors="replace"), "svg")


def _text(text: str, x: float, y: float, anchor: str = "middle", colour: str = INK, more: str = "") -> str:
    """Write a text, centred in height on `y`. All text passes through here, since some is the user's."""
    look = f'text-anchor="{anchor}" fill="{colour}" {more}'
    return f'<text x="{x:g}" y="{y:g}" dy=".36em" {look}>{html.escape(text)}</text>'


def _upright_label(y: _Axis, x_pt: float) -> str:
    return _text(y.label, -(y.low_pt + y.high_pt) / 2, x_pt, more='transform="rotate(-90)"')


def _box(left_pt: float, right_pt: float, y: _Axis, fill: str) -> str:
    size = f'width="{right_pt - left_pt:g}" height="{y.low_pt - y.high_pt:g}" shape-rendering="crispEdges"'
    return f'<rect x="{left_pt:g}" y="{y.high_pt:g}" {size} fill="{fill}"/>'


def _rules(colour: str, paths: Iterable[str], width_pt: float = 0.8) -> str:
    return f'<path d="{"".join(paths)}" fill="none" stroke="{colour}" stroke-width="{width_pt}"/>'


def _frame(x: _Axis, y: _Axis) -> Iterator[str]:
    """Yield both axes, with their ticks and labels."""
    yield _rules(FRAME, [f"M{x.low_pt:g} {y.high_pt:g}V{y.low_pt:g}H{x.high_pt:g}"])
    for at, label in x.ticks():
        yield _rules(MUTED, [f"M{at:g} {y.low_pt:g}v3.5"]) + _text(label, at, y.low_pt + 11, "middle", MUTED)
    for at, label in y.ticks():
        yield _rules(MUTED, [f"M{x.low_pt:g} {at:g}h-3.5"]) + _text(label, x.low_pt - 7, at, "end", MUTED)
    yield _text(x.label, (x.low_pt + x.high_pt) / 2, y.low_pt + 24)
    yield _upright_label(y, max(5, x.low_pt - 16 - max(_text_pt(label) for _, label in y.ticks())))


def _legend(keys: Sequence[Line], left_pt: float, right_pt: float) -> tuple[str, int]:
    """Set keys in as many rows as they need. Return them, and the height of the rows after the first."""
    drawn, at_pt, added_pt = "", left_pt, 0
    for key in keys:
        width_pt = _KEY_PT + _text_pt(key.label)
        if at_pt > left_pt and at_pt + width_pt > right_pt:
            at_pt, added_pt = left_pt, added_pt + _KEY_ROW_PT
        middle = np.array([complex(at_pt + 8, 13 + added_pt)])
        drawn += _markers(key, middle) + _curve(key, middle + np.array([-7.2, 7.2]))
        drawn += _text(key.label, at_pt + _KEY_PT, 13 + added_pt, "start")
        at_pt += width_pt + _KEY_GAP_PT
    return drawn, added_pt


def _text_pt(text: str) -> float:
    """Estimate the width of a text in DejaVu Sans at 9 pt. The fonts that stand in for it are narrower."""
    return sum(
        3.2 if letter in " .,:-()fijlrtI" else 8.8 if letter in "mwMW%" else 6.5 if letter.isupper() else 5.6
        for letter in text
    )


def _points(line: Line) -> NDArray[np.complex128]:
    """Return a line's points as x + iy, one curve after the other, with NaN after each."""
    x, y = np.asarray(line.x, float), np.asarray(line.y, float)
    if line.is_stepped:
        x, y = x.repeat(2)[1:], y.repeat(2, axis=0)[:-1]
    curves = np.atleast_2d(x + 1j * y.T)
    return np.append(curves, np.full((len(curves), 1), complex(math.nan, math.nan)), axis=1).ravel()


def _limits(values: NDArray[np.float64], low: float | None, high: float | None) -> tuple[float, float]:
    """Fill in the limits that are None, with a margin around the values."""
    least, most = (float(values.min()), float(values.max())) if values.size else (0.0, 0.0)
    margin = 0.05 * (most - least if most - least > 1e-9 * abs(most) else abs(most) or 1)
    low, high = least - margin if low is None else low, most + margin if high is None else high
    return low, high if high > low else low + 1


def _markers(line: Line, places: NDArray[np.complex128]) -> str:
    if not line.marker:
        return ""
    scale, edge = line.marker_pt / 6, "white" if line.marker in HALOED else line.colour
    look = f'd="{_SHAPES[line.marker]}" fill="{line.colour}" stroke="{edge}" stroke-width="{1 / scale:.2f}"'
    data = places[:: 1 + line.is_stepped]  # not the corners of the steps
    return "".join(
        f'<path transform="translate({at.real:g} {at.imag:g}) scale({scale:.2f})" {look}/>'
        for at in data[np.isfinite(data)]
    )


def _curve(line: Line, places: NDArray[np.complex128]) -> str:
    """Write a line's path in steps of whole tenths of a point, which take the fewest digits."""
    known = np.flatnonzero(np.isfinite(places))
    if not known.size or not line.width_pt:
        return ""
    starts = np.diff(known, prepend=-2) > 1
    kept = _thinned(places[known], starts | np.append(starts[1:], True))
    steps = np.diff(np.rint(10 * places[known[kept]]), prepend=0)
    cells = np.where(starts[kept], "m", " "), steps.real.astype(int), steps.imag.astype(int)
    path = "".join(map("{}{} {}".format, *(each.tolist() for each in cells)))
    dashes = " ".join(f"{10 * line.width_pt * each:g}" for each in _DASHES[line.dashes])
    ends = f'stroke-dasharray="{dashes}"' if dashes else "" if line.is_bar else 'stroke-linecap="square"'
    look = f'stroke="{line.colour}" stroke-width="{10 * line.width_pt:g}" opacity="{line.opacity}" {ends}'
    return f'<path d="{path}" transform="scale(.1)" fill="none" {look}/>'


def _thinned(points: NDArray[np.complex128], is_end: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Choose points whose line passes all others within the tolerance, as Douglas and Peucker do.

    Each round adds the point that strays furthest in every stretch at once.
    """
    numbers = np.arange(len(points))
    is_kept = is_end | (numbers % _LONGEST_STRETCH == 0)
    while True:
        kept = np.flatnonzero(is_kept)
        astray_pt = np.abs(points - np.interp(numbers, kept, points[kept]))
        worst_pt = np.maximum.reduceat(astray_pt, kept)[is_kept.cumsum() - 1]
        if not (is_added := (astray_pt == worst_pt) & (astray_pt > _TOLERANCE_PT)).any():
            return kept
        is_kept |= is_added


def _heat_map(heat: HeatMap, beside: _Axis) -> Iterator[str]:
    """Yield a heat map as tall as the axis `beside` it, and its scale."""
    left_pt, right_pt = _MAP_LEFT * _WIDTH_PT, _MAP_RIGHT * _WIDTH_PT
    x = _Axis(heat.x_label, 0, len(heat.columns), left_pt, right_pt, heat.columns)
    y = beside._replace(label=heat.y_label, low=len(heat.rows), high=0, names=heat.rows)
    yield _box(left_pt, right_pt, y, "#eceff3")
    colours = shades(_HEAT, [percent / 100 for percent in heat.percent.values()])
    for ((row, column), percent), colour in zip(heat.percent.items(), colours, strict=True):
        band = y._replace(low_pt=y.place(row + 1), high_pt=y.place(row))
        yield _box(x.place(column), x.place(column + 1), band, colour)
        if max(len(heat.rows), len(heat.columns)) <= _MOST_CELLS_NAMED:
            middle, ink = (x.place(column + 0.5), y.place(row + 0.5)), "white" if percent < 35 else INK
            yield _text(f"{percent:.0f}", *middle, colour=ink, more='font-size="7"')
    yield from _frame(x, y)
    scale = beside._replace(label=heat.shade_label, low=0, high=100)
    stops = (f'<stop offset="{at / (len(_HEAT) - 1)}" stop-color="{each}"/>' for at, each in enumerate(_HEAT))
    yield f'<linearGradient id="heat" x2="0" y1="1" y2="0">{"".join(stops)}</linearGradient>'
    yield _box(right_pt + 8, right_pt + 18, scale, "url(#heat)") + _upright_label(scale, right_pt + 50)
    yield from (_text(label, right_pt + 23, at, "start", MUTED) for at, label in scale.ticks())

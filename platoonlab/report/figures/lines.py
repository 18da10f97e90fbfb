"""Draws one measure with its intervals, against a varied key or another measure."""

import statistics
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import ScaledTranslation

from orchestrator.scores import HIGH_SAFETY_LAYER_SHARE
from platoonlab.report.drawing import DANGER, DANGER_TINT, DASHES, PALETTE, STRATEGY_COLOURS
from platoonlab.study.axes import KeyRoles, axis_label, each_setting, quantity, setting_words, tick_texts
from platoonlab.study.design import Axis, Cell
from platoonlab.study.estimates import Mark
from platoonlab.study.measures import SAFETY_LAYER, STRING_GAIN, Measure

_MARKERS = "os^DvPX*<>"
# Those of the strategies come last, so that in one paper a colour means one thing.
_PLAIN_COLOURS = ("#000000", *(PALETTE[place] for place in (4, 5, 3, 2, 6, 0, 1)))
_DODGE_PT, _WIDEST_DODGE_PT = 1.6, 8.0
_LETTERS_ACROSS = 48
_MOST_VALUE_TICKS = 7
_GUIDE: dict[str, Any] = {"color": "#555555", "linewidth": 0.6, "zorder": 1.5}
_CROSS: dict[str, Any] = {
    "marker": "x",
    "linestyle": "",
    "color": DANGER,
    "markersize": 8,
    "markeredgewidth": 0.9,
}
_HOLLOW: dict[str, Any] = {"linestyle": "", "markerfacecolor": "white"}
_BAND_ROW = 0.078
"""The height of a row of the band that counts unsafe runs, as a share of the plot's."""
_COUNT_WIDTH = 0.095
"""The share of the plot's width that `10/10` needs."""


class PlotSpec(NamedTuple):
    """What a figure shows: its measure, what goes along the bottom, and how lines are told apart."""

    measure: Measure
    along: Axis | None
    """The key whose values a line joins. It goes along the bottom unless a measure does."""
    against: Measure | None
    split: KeyRoles
    sides: tuple[str, str] | None = None
    """For a difference, in words: what is taken from, and what is taken away."""

    @property
    def compared(self) -> str:
        return " minus ".join(self.sides or ())

    @property
    def measures(self) -> list[Measure]:
        return [self.measure, *filter(None, [self.against])]

    @property
    def unsafe_titles(self) -> dict[str, str]:
        """The counts of `Mark.unsafe` that bear on this figure, each with its words."""
        titles = {"unsafe": "Unsafe runs"}
        if self.sides:
            titles = {
                "unsafe": f"Unsafe runs of {self.sides[0]}",
                "minus_unsafe": f"Unsafe runs of {self.sides[1]}",
            }
        if any(measure.is_saving for measure in self.measures):
            titles["baseline_unsafe"] = "Unsafe runs of the baseline"
        return titles

    def unsafe_counts(self, mark: Mark) -> dict[str, int]:
        """Return a mark's counts of unsafe runs that bear on this figure, and are not zero."""
        return {kind: mark.unsafe[kind] for kind in self.unsafe_titles if mark.unsafe[kind]}

    @property
    def y_label(self) -> str:
        if not self.compared:
            return self.measure.label
        return f"{self.measure.difference_label},\n{self.compared}"


class _Line(NamedTuple):
    label: str
    look: dict[str, Any]
    marks: list[Mark]


def line_figure(spec: PlotSpec, marks: Sequence[Mark]) -> Figure:
    figure = Figure()
    axes = figure.add_axes((0, 0, 1, 1), ylabel=spec.y_label)
    drawn = [mark for mark in marks if mark.y]
    lines = [
        line for line in _lines(spec, marks) if any(mark.y or spec.unsafe_counts(mark) for mark in line.marks)
    ]
    for index, line in enumerate(lines):
        _draw(axes, spec, line, index - (len(lines) - 1) / 2, len(lines))
    if spec.against:
        axes.set_xlabel(spec.against.label)
        axes.locator_params(axis="x", nbins=6)
    elif spec.along:
        _label_key(axes, spec.along)
    if drawn:
        _scale_measure(axes, spec)
    else:
        axes.set_yticks([])
        axes.grid(visible=False)
        if spec.against:
            axes.set_xticks([])
        nothing = f"No safe {'pair' if spec.compared else 'run'} to count"
        axes.text(0.5, 0.5, nothing, transform=axes.transAxes, ha="center", va="center", color=DANGER)
    _draw_unsafe_band(axes, spec, lines)
    keys = [Line2D([], [], label=_key_text(line), **line.look) for line in lines if line.label]
    if any(mark.is_unsafe for mark in drawn):
        is_partial = any(measure.of_trip for measure in spec.measures)
        label = "mean of the safe runs only" if is_partial else "includes unsafe runs"
        keys.append(Line2D([], [], label=label, **_CROSS))
    if any(mark.left_out and not mark.is_unsafe for mark in drawn):
        label = f"some {'pairs' if spec.compared else 'runs'} left out"
        keys.append(Line2D([], [], label=label, marker="o", color="black", **_HOLLOW))
    axes.legend(keys, [""] * len(keys))
    # Set afterwards, since matplotlib would drop a user's label that begins with an underscore.
    for text, key in zip(axes.get_legend().texts, keys, strict=True):  # type: ignore[union-attr]
        text.set_text(key.get_label())
    return figure


def _key_text(line: _Line) -> str:
    unsafe, runs = sum(mark.unsafe["unsafe"] for mark in line.marks), sum(mark.seeds for mark in line.marks)
    return line.label + f" ({unsafe}/{runs} unsafe)" * bool(unsafe)


def _draw_unsafe_band(axes: Axes, spec: PlotSpec, lines: Sequence[_Line]) -> None:
    """Count the unsafe runs above the plot: a row for each line that has any, and a column for each value."""
    rows: list[tuple[str, _Line | None]] = []
    for kind in spec.unsafe_titles:
        if having := [line for line in lines if any(mark.unsafe[kind] for mark in line.marks)]:
            rows += [(kind, line) for line in (None, *having)]
    if not rows:
        return
    band = axes.inset_axes((0, 1.03, 1, _BAND_ROW * len(rows)), facecolor=DANGER_TINT)
    band.set(xticks=[], yticks=[], xlim=(0, 1), ylim=(len(rows) - 0.5, -0.5))
    band.spines[:].set_visible(False)
    band.grid(visible=False)
    columns = _band_columns(axes, band, spec)
    is_roomy = np.diff(sorted(columns.values())).min(initial=1) >= _COUNT_WIDTH
    look: dict[str, Any] = {"color": DANGER, "size": 8, "va": "center_baseline"}
    for row, (kind, line) in enumerate(rows):
        if line is None:
            title = textwrap.shorten(spec.unsafe_titles[kind], _LETTERS_ACROSS, placeholder="…")
            band.text(0.01, row, title, weight="bold", **look)
            continue
        if line.label:
            band.plot(-0.04, row, clip_on=False, color=line.look["color"], marker=line.look["marker"])
        for mark in (mark for mark in line.marks if mark.unsafe[kind]):
            column = columns[mark.values[spec.along.key]] if spec.along else 0.5
            band.text(
                column, row, f"{mark.unsafe[kind]}" + f"/{mark.seeds}" * bool(is_roomy), ha="center", **look
            )


def _band_columns(axes: Axes, band: Axes, spec: PlotSpec) -> dict[Cell, float]:
    """Return where each value of the key goes in the band, as a share of the width."""
    if not spec.along:
        return {}
    places = _places(spec.along)
    if not spec.against:
        to_share = axes.transData + axes.transAxes.inverted()
        return {value: to_share.transform((place, 0))[0] for value, place in places.items()}
    # A run that does not count has no place along a measure, so the band gets the key as an axis of its own.
    columns = {value: (at + 0.5) / len(places) for at, value in enumerate(sorted(places, key=float))}
    shown = list(columns)[:: -(-len(columns) // _MOST_VALUE_TICKS)]
    band.set_xticks([columns[value] for value in shown], [tick_texts(spec.along)[value] for value in shown])
    band.set_xlabel(axis_label(spec.along), size=8)
    band.xaxis.tick_top()
    band.xaxis.set_label_position("top")
    return columns


def _colours(axes: Sequence[Axis]) -> Sequence[str]:
    for axis in axes:
        if axis.key == "strategy":
            return [STRATEGY_COLOURS[str(value)] for value in axis.values]
        if axis.is_numeric and len(axis.values) > 2:
            ranks = np.argsort(np.argsort(axis.values))
            return [to_hex(colormaps["viridis"](0.8 * rank / ranks.max())) for rank in ranks]
    return _PLAIN_COLOURS


def _lines(spec: PlotSpec, marks: Sequence[Mark]) -> Iterator[_Line]:
    """Group the marks into lines. Each has a marker of its own, so that none depends on colour."""
    split, markers = spec.split, iter(_MARKERS)
    is_joined = spec.along is not None and spec.along.is_numeric
    told_by = sorted([*split.by_colour, *split.by_style], key=lambda axis: not axis.names_drivers)
    for hue, coloured in enumerate(each_setting(split.by_colour)):
        for style, styled in enumerate(each_setting(split.by_style)):
            setting = coloured | styled
            look = {
                "color": _colours(split.by_colour)[hue],
                "linestyle": DASHES[(style if split.by_style else hue) % len(DASHES)] if is_joined else "",
                "marker": next(markers),
                "linewidth": 1,
            }
            own = [mark for mark in marks if setting.items() <= mark.values.items()]
            yield _Line(setting_words(setting, told_by), look, own)


def _places(along: Axis) -> dict[Cell, float]:
    scale = quantity(along.key).scale
    return {value: scale * float(value) if along.is_numeric else at for at, value in enumerate(along.values)}


def _draw(axes: Axes, spec: PlotSpec, line: _Line, dodge: float, lines: int) -> None:
    key, places = (spec.along.key, _places(spec.along)) if spec.along else ("", {})
    marks = sorted(line.marks, key=lambda mark: places[mark.values[key]] if places else 0)
    # A value without a mean breaks the line: joining its neighbours would claim one.
    y, low, high = np.array([(mark.y or [None] * 3)[:3] for mark in marks], dtype=float).T
    bar: dict[str, Any] = {"color": line.look["color"], "linewidth": 0.6}
    if spec.against:
        x, left, right = np.array([(mark.x or [None] * 3)[:3] for mark in marks], dtype=float).T
        axes.hlines(y, left, right, **bar)
        shift_pt = 0.0
    else:
        x = np.array([places[mark.values[key]] for mark in marks])
        # Lines are moved a little apart on the page, so that equal values do not hide each other.
        is_joined = bool(line.look["linestyle"])
        shift_pt = dodge * (
            min(_DODGE_PT, _WIDEST_DODGE_PT / lines) if is_joined else min(9, 130 / len(places) / lines)
        )
    artists = [axes.vlines(x, low, high, **bar), *axes.plot(x, y, **line.look)]
    if (partial := np.array([mark.left_out > 0 for mark in marks])).any():
        artists += axes.plot(x[partial], y[partial], **(line.look | _HOLLOW))
    if (unsafe := np.array([mark.is_unsafe for mark in marks])).any():
        artists += axes.plot(x[unsafe], y[unsafe], zorder=1.9, **_CROSS)
    for artist in artists:
        artist.set_transform(
            axes.transData + ScaledTranslation(shift_pt / 72, 0, axes.figure.dpi_scale_trans)
        )


def _label_key(axes: Axes, along: Axis) -> None:
    axes.set_xlabel(axis_label(along))
    places, texts = _places(along), tick_texts(along)
    spots = sorted(places.values())
    if not along.is_numeric or len(spots) == 1:
        label_categories(axes, list(places.values()), [texts[value] for value in places])
        axes.set_xlim(spots[0] - 0.5, spots[-1] + 0.5)
        axes.grid(axis="x", visible=False)
        return
    # Such as 1, 10, 100 and 1000, which would crowd at the left.
    is_logarithmic = spots[0] > 0 and statistics.median(spots) < 0.1 * spots[-1]
    spread = np.log(spots) if is_logarithmic else np.array(spots)
    margin = 0.05 * np.ptp(spread)
    ends = np.array([spread[0] - margin, spread[-1] + margin])
    if is_logarithmic:
        axes.set_xscale("log")
        axes.minorticks_off()
    axes.set_xlim(*(np.exp(ends) if is_logarithmic else ends))
    if is_logarithmic or (len(spots) <= _MOST_VALUE_TICKS and np.diff(spread).min() > 0.09 * np.ptp(spread)):
        shown = sorted(places, key=float)[:: -(-len(spots) // _MOST_VALUE_TICKS)]
        axes.set_xticks([places[value] for value in shown], [texts[value] for value in shown])
    else:
        axes.locator_params(
            axis="x", nbins=6, steps=[1, 2, 5, 10], integer=all(spot % 1 == 0 for spot in spots)
        )


def label_categories(axes: Axes, places: Sequence[float], texts: Sequence[str]) -> None:
    """Label the bottom ticks. Texts are wrapped if their words have room, and else turned upright."""
    letters = _LETTERS_ACROSS // len(texts)
    if all(len(word) <= letters for text in texts for word in text.split()):
        axes.set_xticks(places, [textwrap.fill(text, max(1, letters)) for text in texts])
    else:
        wrap = 20 if len(texts) <= 8 else 60
        axes.set_xticks(places, [textwrap.fill(text, wrap) for text in texts], rotation=90)


def _scale_measure(axes: Axes, spec: PlotSpec) -> None:
    measure, (low, high) = spec.measure, axes.get_ylim()
    axes.locator_params(axis="y", nbins=6, steps=[1, 2, 5, 10])
    if spec.compared or measure.least < 0:
        axes.axhline(0, **_GUIDE)
        least = max(0.04 * max(-low, high), 10**-measure.digits)
        axes.set_ylim(min(low, -least), max(high, least))
    elif measure.is_rate:
        axes.set_ylim(-4, 104)
    elif measure.key == SAFETY_LAYER.key:
        axes.axhline(100 * HIGH_SAFETY_LAYER_SHARE, linestyle=":", **_GUIDE)
        top = max(high, 120 * HIGH_SAFETY_LAYER_SHARE)
        axes.set_ylim(-0.04 * top, top)
    elif measure.key == STRING_GAIN.key:
        axes.axhline(1, linestyle=":", **_GUIDE)
        axes.set_ylim(min(low, 0.95), max(high, 1.05))
    elif not measure.of_trip or low < 0.25 * high:
        # A trip's time or fuel is never near zero, and would look flat on an axis from there.
        top = max(1.02 * high, 10 ** (1 - measure.digits))
        axes.set_ylim(-0.04 * top, top)

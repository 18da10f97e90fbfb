"""Which figures of a study answer a request, each with its name, its words and its data."""

import functools
import hashlib
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from platoonbase.errors import InputError
from platoonlab.report.drawing import Plot
from platoonlab.report.figures.heat_maps import heat_figure, heat_height_in
from platoonlab.report.figures.lines import Frame, Mark, line_figure
from platoonlab.study.design import Axis, Cell, Design, cell_text
from platoonlab.study.differences import Contrast, paired_points
from platoonlab.study.estimates import Point
from platoonlab.study.figures import Split, main_axis, slug, split_others, varied
from platoonlab.study.intervals import estimate_cells
from platoonlab.study.key_words import quantity, setting_words, value_texts
from platoonlab.study.measures import Measure

_MOST_HEAT_ROWS = 16
_LONGEST_STEM, _LONGEST_VALUE_SLUG = 150, 30


class View(NamedTuple):
    """How a measure is to be shown."""

    against: Axis | Measure | None = None
    """None leaves the choice to us."""
    heat: Axis | None = None
    contrast: Contrast | None = None
    only: Mapping[str, Cell] = {}


class StudyData(NamedTuple):
    folder: Path
    design: Design
    points: Sequence[Point]

    def has(self, measure: Measure) -> bool:
        """Also if only unsafe runs measured it, since its figure then shows where they are."""
        return any(
            measure.counts(row) or measure.is_withheld(row) for point in self.points for row in point.runs
        )


def plots_of(study: StudyData, measure: Measure, view: View) -> list[Plot]:
    """One, or several where the other keys have too many values for one. Each has a mean or an unsafe run."""
    axes = _open_axes(study.design, view)
    against = view.against if isinstance(view.against, Measure) else None
    marks = [mark for mark in _marks(study, measure, against, view) if _has(mark, view.only)]
    along = _along(study, axes, view, marks)
    if view.heat and along:
        up = _open(view.heat, axes)
        held = [axis for axis in varied(axes) if axis not in (along, up)]
        inside = list(_fitting(held, _MOST_HEAT_ROWS // len(up.values)))
        split = Split([], [*inside, up], [axis for axis in held if axis not in inside])
    else:
        # A law keeps the look that it has where its reference is drawn too.
        whole = {axis.key: axis for axis in study.design.axes}
        split = split_others(along, [whole[axis.key] for axis in varied(axes)])
    frame = Frame(measure, along, against, split, _sides(view.contrast) if view.contrast else None)
    by_figure = defaultdict(list)
    for mark in marks:
        by_figure[tuple((axis.key, mark.values[axis.key]) for axis in split.by_figure)].append(mark)
    return [
        _plot(study.design, frame, view._replace(only={**view.only, **dict(held)}), own)
        for held, own in by_figure.items()
        if any(mark.y or frame.unsafe_counts(mark) for mark in own)
    ]


def _open_axes(design: Design, view: View) -> list[Axis]:
    """With the values that are left to show."""
    left: dict[str, Sequence[Cell]] = {key: [value] for key, value in view.only.items()}
    if view.contrast:
        left[view.contrast.axis.key] = view.contrast.values
    return [axis.model_copy(update={"values": list(left.get(axis.key, axis.values))}) for axis in design.axes]


def _open(axis: Axis, axes: Sequence[Axis]) -> Axis:
    return next(each for each in axes if each.key == axis.key)


def _has(mark: Mark, setting: Mapping[str, Cell]) -> bool:
    return setting.items() <= mark.values.items()


def _fitting(axes: Sequence[Axis], room: int) -> Iterator[Axis]:
    for axis in axes:
        if len(axis.values) <= room:
            room //= len(axis.values)
            yield axis


def _marks(study: StudyData, measure: Measure, against: Measure | None, view: View) -> Iterator[Mark]:
    """Where a measure goes along the bottom, both means are of the same runs."""

    def counts(row: Any) -> bool:
        return measure.counts(row) and (not against or against.counts(row))

    if view.contrast:
        for paired in paired_points(view.contrast, study.points):
            pairs = [pair for pair in paired.pairs if all(map(counts, pair))]
            x = against.midpoint(pairs) if against else None
            yield Mark(
                paired.values,
                x,
                measure.difference(pairs),
                paired.seeds - len(pairs),
                paired.seeds,
                paired.unsafe_cells(),
            )
    else:
        for point in study.points:
            runs = list(filter(counts, point.runs))
            x = against.estimate(runs) if against else None
            yield Mark(
                point.values,
                x,
                measure.estimate(runs),
                len(point.runs) - len(runs),
                len(point.runs),
                point.unsafe_cells(),
            )


def _along(study: StudyData, axes: Sequence[Axis], view: View, marks: Sequence[Mark]) -> Axis | None:
    if isinstance(view.against, Measure):
        numeric = [axis for axis in varied(axes) if axis.is_numeric]
        return max(numeric, key=lambda axis: _reach(axis, marks), default=None)
    if view.against:
        return _open(view.against, axes)
    if view.contrast and not view.heat and not varied(axes):
        return _open(view.contrast.axis, axes)
    if not view.heat:
        return main_axis(axes)
    if others := [axis for axis in varied(axes) if axis.key != view.heat.key]:
        return main_axis(others)
    raise InputError(f"{study.folder}: a heat map needs two varied keys, and there is one. Drop --heat.")


def _reach(axis: Axis, marks: Sequence[Mark]) -> float:
    """How far this key moves the measure along the bottom, with the other keys held."""
    lines: dict[frozenset[tuple[str, Cell]], list[float]] = {}
    for mark in marks:
        if mark.x:
            held = frozenset(item for item in mark.values.items() if item[0] != axis.key)
            lines.setdefault(held, []).append(mark.x.mean)
    return math.fsum(max(line) - min(line) for line in lines.values()) / max(1, len(lines))


def _sides(contrast: Contrast) -> tuple[str, str]:
    first = setting_words({contrast.axis.key: contrast.values[0]}, [contrast.axis])
    return first if len(contrast.values) == 1 else "each", value_texts(contrast.axis)[contrast.reference]


def _plot(design: Design, frame: Frame, view: View, marks: Sequence[Mark]) -> Plot:
    bottom = frame.against.words if frame.against else quantity(frame.along.key).words if frame.along else ""
    over = f"over {bottom} and {quantity(view.heat.key).words}" if view.heat else f"against {bottom}"
    notes = [frame.compared, over, *[f"with {setting_words(view.only, design.axes)}"] * bool(view.only)]
    plot = Plot(
        _stem(design, frame, view),
        frame.measure.words,
        ", ".join(filter(None, notes)),
        functools.partial(line_figure, frame, marks),
        lambda: [_row(frame, view, mark) for mark in marks],
    )
    if view.heat and frame.along:
        upward = frame.split.by_style
        draw = functools.partial(heat_figure, frame, frame.along, upward, marks)
        return plot._replace(draw=draw, height_in=heat_height_in(frame, upward, marks))
    return plot


def _row(frame: Frame, view: View, mark: Mark) -> dict[str, Any]:
    row: dict[str, Any] = dict(mark.values)
    if view.contrast:
        row |= {"key": view.contrast.axis.key, "minus": view.contrast.reference}
    row |= {"measure": frame.measure.key, **estimate_cells(mark.y, "pairs" if view.contrast else "runs")}
    row["left_out"] = mark.left_out
    if frame.against:
        cells = estimate_cells(mark.x)
        row |= {
            "against": frame.against.key,
            **{f"x_{name}": cells[name] for name in ("mean", "low", "high")},
        }
    return row | dict(mark.unsafe)


def _stem(design: Design, frame: Frame, view: View) -> str:
    bottom = frame.against.key if frame.against else frame.along.key if frame.along else ""
    if view.heat:
        # The fuel saving's has the name of the sheet that it replaced.
        parts = [
            "heat",
            bottom,
            view.heat.key,
            *[frame.measure.key] * (frame.measure.key != "fuel_saving_pct"),
        ]
    else:
        parts = [frame.measure.key, "vs", bottom]
    if contrast := view.contrast:
        own = _value_slug(contrast.axis, contrast.values[0]) if len(contrast.values) == 1 else "each"
        named = [] if contrast.axis.key in ("strategy", bottom) else [contrast.axis.key]
        parts += [*named, own, "minus", _value_slug(contrast.axis, contrast.reference)]
    for axis in (axis for axis in design.axes if axis.key in view.only):
        parts += [*[axis.key] * (axis.key != "strategy"), _value_slug(axis, view.only[axis.key])]
    stem = slug("-".join(parts))
    if len(stem) > _LONGEST_STEM:
        return f"{stem[: _LONGEST_STEM - 9]}-{hashlib.sha256(stem.encode()).hexdigest()[:8]}"
    return stem


def _value_slug(axis: Axis, value: Cell) -> str:
    """Its place in the list, where the values' own letters would not tell the files apart."""
    slugs = [slug(cell_text(each))[:_LONGEST_VALUE_SLUG] for each in axis.values]
    is_telling = all(slugs) and len({each.lower() for each in slugs}) == len(slugs)
    return slugs[axis.values.index(value)] if is_telling else f"value{axis.values.index(value) + 1}"

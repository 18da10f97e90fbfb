"""Chooses a study's figures and tables, unasked or for a request, and gives each its name and its data."""

import functools
import hashlib
import itertools
import math
import statistics
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from matplotlib.figure import Figure

from platoonbase.errors import InputError
from platoonbase.text import number
from platoonlab.report.drawing import Plot
from platoonlab.report.figures.heat_maps import heat_figure, heat_height_in
from platoonlab.report.figures.lines import PlotSpec, line_figure
from platoonlab.report.figures.paper_tables import PaperTable, study_grid
from platoonlab.report.figures.request import PlotRequest, StudyNames
from platoonlab.study.axes import (
    KeyRoles,
    heat_axes,
    main_axis,
    quantity,
    setting_words,
    slug,
    split_others,
    value_texts,
    varied,
)
from platoonlab.study.design import DRIVER_KEYS, Axis, Cell, Design, cell_text
from platoonlab.study.estimates import (
    Contrast,
    Mark,
    StudyData,
    lane_measures,
    paired_points,
    saving_of,
    savings_of,
    usual_contrasts,
)
from platoonlab.study.measures import COLLIDED, LEAST_GAP, STRING_GAIN, Measure, usual_measures

_MOST_HEAT_ROWS = 16
_LONGEST_STEM, _LONGEST_VALUE_SLUG = 150, 30
_MOST_LINE_FIGURES, _MOST_OF_OTHER_KINDS = 24, 4


class PlotView(NamedTuple):
    """How a measure is to be shown."""

    against: Axis | Measure | None = None
    """None leaves the choice to us."""
    heat: Axis | None = None
    contrast: Contrast | None = None
    only: Mapping[str, Cell] = {}


class UsualPlots(NamedTuple):
    """The figures that a study gets unasked, by the sections of its report."""

    driving: list[Plot[Figure]]
    radio: list[Plot[Figure]]
    heat_maps: list[Plot[Figure]]
    differences: list[Plot[Figure]]
    flat: list[str]
    """Each measure that did not change, with its value."""
    undrawn: int

    def all(self) -> list[Plot[Figure]]:
        return [*self.driving, *self.radio, *self.heat_maps, *self.differences]


def usual_plots(study: StudyData) -> UsualPlots:
    saving, changing = saving_of(study.points), changing_measures(study)
    flat = [_flat_text(study, measure) for measure in _drawn_unasked(study) if measure not in changing]
    headlines = [measure for measure in (saving, LEAST_GAP, COLLIDED) if measure in changing]
    lines = {measure: plots_of(study, measure, PlotView()) for measure in changing}
    heat_maps = [
        plots_of(study, measure, PlotView(across, up))
        for measure in dict.fromkeys([saving, *headlines])
        for across, up in heat_axes(study.design.axes)
        if changing
    ]
    differences = [
        plots_of(study, measure, PlotView(contrast=contrast))
        for contrast in usual_contrasts(study.design)
        for measure in headlines
    ]
    kept = _first(lines.values(), _MOST_LINE_FIGURES)
    sections = (
        [plot for measure in lines if measure.topic != "radio" for plot in lines[measure] if plot in kept],
        [plot for measure in lines if measure.topic == "radio" for plot in lines[measure] if plot in kept],
        _first(heat_maps, _MOST_OF_OTHER_KINDS),
        _first(differences, _MOST_OF_OTHER_KINDS),
    )
    undrawn = sum(map(len, (*lines.values(), *heat_maps, *differences))) - sum(map(len, sections))
    return UsualPlots(*sections, flat, undrawn)


def requested_plots(study: StudyData, request: PlotRequest) -> Sequence[Plot[Figure] | PaperTable]:
    if request.labels:
        study = study._replace(design=StudyNames(study).labelled(request))
    if not request.names and not request.study_options():
        return usual_plots(study).all()
    names = StudyNames(study)
    if not names.measures:
        raise InputError(f"{study.folder}: no run is done yet. Run the study with this folder as --out.")
    measures, view = list(dict.fromkeys(map(names.measure, request.names))), _view(names, request)
    if request.table:
        headlines = [each for each in (saving_of(study.points), STRING_GAIN, LEAST_GAP) if study.has(each)]
        if not measures and not headlines:
            raise InputError(
                f"{study.folder}: no run has a saving, a string gain or a least gap. Name a measure for the "
                "table: --list shows them."
            )
        return [_table_of(study, measures or headlines, view, is_named=bool(measures))]
    if not measures:
        changing = [each for each in changing_measures(study) if each != view.against]
        return [plot for each in changing for plot in plots_of(study, each, view)]
    plots = {measure.key: plots_of(study, measure, view) for measure in measures}
    for key in (key for key in plots if not plots[key]):
        raise InputError(
            f"{study.folder}: none of the chosen {'pairs of ' * bool(view.contrast)}runs counts for '{key}'. "
            "See in results.csv which finished and what they measured, and choose others."
        )
    return list(itertools.chain(*plots.values()))


def changing_measures(study: StudyData) -> list[Measure]:
    """Return the usual measures whose means differ between combinations."""
    return [measure for measure in _drawn_unasked(study) if _flat_value(study, measure) is None]


def plots_of(study: StudyData, measure: Measure, view: PlotView) -> list[Plot[Figure]]:
    """Plot a measure: once, or several times where the other keys have too many values for one figure.

    A figure with neither a mean nor an unsafe run is left out.
    """
    axes = _shown_axes(study.design, view)
    measure = study.titled(measure)
    against = study.titled(view.against) if isinstance(view.against, Measure) else None
    marks = _marks(study, view, measure, against)
    along = _along(study, axes, view, marks)
    if view.heat and along:
        up = _axis_like(view.heat, axes)
        held = [axis for axis in varied(axes) if axis not in (along, up)]
        inside = list(_fitting(held, _MOST_HEAT_ROWS // len(up.values)))
        split = KeyRoles([], [*inside, up], [axis for axis in held if axis not in inside])
    else:
        # A law keeps the look that it has where its reference is drawn too.
        whole = {axis.key: axis for axis in study.design.axes}
        split = split_others(along, [whole[axis.key] for axis in varied(axes)])
    spec = PlotSpec(measure, along, against, split, _sides(view.contrast) if view.contrast else None)
    by_figure = defaultdict(list)
    for mark in marks:
        by_figure[tuple((axis.key, mark.values[axis.key]) for axis in split.by_figure)].append(mark)
    return [
        _plot(study.design, spec, view._replace(only={**view.only, **dict(held)}), own)
        for held, own in by_figure.items()
        if any(mark.y or spec.unsafe_counts(mark) for mark in own)
    ]


def _marks(study: StudyData, view: PlotView, measure: Measure, against: Measure | None = None) -> list[Mark]:
    points = paired_points(view.contrast, study.points) if view.contrast else study.points
    return [point.mark(measure, against) for point in points if view.only.items() <= point.values.items()]


def _table_of(study: StudyData, measures: Sequence[Measure], view: PlotView, is_named: bool) -> PaperTable:
    """Make one table of several measures, with the values of one key as its columns."""
    if view.heat or isinstance(view.against, Measure):
        raise InputError(
            f"{study.folder}: a table's columns are a key's values. Give --against a key, and no --heat."
        )
    axes = _shown_axes(study.design, view)
    conditions = [axis for axis in varied(axes) if not axis.names_drivers]
    across = _axis_like(view.against, axes) if view.against else main_axis(conditions) if conditions else None
    down = [axis for axis in varied(axes) if axis != across] or [axis for axis in axes[:1] if axis != across]
    sides = _sides(view.contrast) if view.contrast else None
    specs = [PlotSpec(study.titled(each), across, None, KeyRoles([], down, []), sides) for each in measures]
    marks = [_marks(study, view, spec.measure) for spec in specs]
    rows = [
        mark.row(spec.measure, contrast=view.contrast)
        for spec, own in zip(specs, marks, strict=True)
        for mark in own
    ]
    subject = ["table", *(each.key for each in measures if is_named), *(("vs", across.key) if across else ())]
    held = setting_words(view.only, study.design.axes)
    return PaperTable(_stem(study.design, subject, view, across), study_grid(specs, marks, held), rows)


def _drawn_unasked(study: StudyData) -> list[Measure]:
    savings = savings_of(study.points)[: None if study.design.energy else 1]
    lanes = lane_measures(study.design, study.points)
    return list(
        filter(study.has, [*savings, *usual_measures(study.design, "driving", "radio", "traffic"), *lanes])
    )


def _flat_value(study: StudyData, measure: Measure) -> float | None:
    """Return a measure's one value if its means differ by less than their last digit, and else None.

    A single collision or stop is a change. So is a run left out as unsafe, which one number would hide.
    """
    if any(map(measure.is_withheld, study.rows)):
        return None
    means = [estimate.mean for point in study.points if (estimate := point.estimates[measure.key])]
    is_count = all(isinstance(value, int) for value in measure.values(study.rows))
    is_flat = max(means) - min(means) < (1e-9 if is_count else 10**-measure.digits)
    return statistics.fmean(means) if is_flat else None


def _flat_text(study: StudyData, measure: Measure) -> str:
    value = number(_flat_value(study, measure), f".{measure.digits}f")
    unit = measure.unit if measure.unit.startswith("%") else f" {measure.unit}".rstrip()
    has_gaps = any(point.runs and not point.estimates[measure.key] for point in study.points)
    return f"{measure.words} ({value}{unit}{', where measured' * has_gaps})"


def _view(names: StudyNames, request: PlotRequest) -> PlotView:
    if request.of and not request.difference:
        raise InputError(f"{names.source}: --of names the key of a difference. Add --difference A B.")
    view = PlotView(
        names.axis_or_measure(request.against) if request.against else None,
        names.axis(request.heat) if request.heat else None,
        names.contrast(request.difference, request.of) if request.difference else None,
        names.setting(request.only),
    )
    if view.heat and isinstance(view.against, Measure):
        raise InputError(f"{names.source}: a heat map is over two varied keys. Give --against a key.")
    taken = (view.against, view.heat, view.contrast and view.contrast.axis)
    keys = [*(axis.key for axis in taken if isinstance(axis, Axis)), *view.only]
    for key in (key for key in keys if keys.count(key) > 1):
        raise InputError(
            f"{names.source}: {key} is in two of --against, --heat, --difference and --only. Keep it in one."
        )
    return view


def _first(groups: Iterable[Sequence[Plot[Figure]]], most: int) -> list[Plot[Figure]]:
    """Take at most `most` plots: every group's first before any one's second."""
    return [plot for row in itertools.zip_longest(*groups) for plot in row if plot][:most]


def _shown_axes(design: Design, view: PlotView) -> list[Axis]:
    """Return the axes with only the values that the view shows."""
    left: dict[str, Sequence[Cell]] = {key: [value] for key, value in view.only.items()}
    if view.contrast:
        left[view.contrast.axis.key] = view.contrast.values
    return [axis.model_copy(update={"values": list(left.get(axis.key, axis.values))}) for axis in design.axes]


def _axis_like(axis: Axis, axes: Sequence[Axis]) -> Axis:
    return next(each for each in axes if each.key == axis.key)


def _fitting(axes: Sequence[Axis], room: int) -> Iterator[Axis]:
    for axis in axes:
        if len(axis.values) <= room:
            room //= len(axis.values)
            yield axis


def _along(study: StudyData, axes: Sequence[Axis], view: PlotView, marks: Sequence[Mark]) -> Axis | None:
    """Choose the key whose values a line joins."""
    if isinstance(view.against, Measure):
        numeric = [axis for axis in varied(axes) if axis.is_numeric]
        return max(numeric, key=lambda axis: _spread(axis, marks), default=None)
    if view.against:
        return _axis_like(view.against, axes)
    if view.contrast and not view.heat and not varied(axes):
        return _axis_like(view.contrast.axis, axes)
    if not view.heat:
        return main_axis(axes)
    if others := [axis for axis in varied(axes) if axis.key != view.heat.key]:
        return main_axis(others)
    raise InputError(f"{study.folder}: a heat map needs two varied keys, and there is one. Drop --heat.")


def _spread(axis: Axis, marks: Sequence[Mark]) -> float:
    """Compute how far a key moves the measure along the bottom, with the other keys held."""
    lines: dict[frozenset[tuple[str, Cell]], list[float]] = {}
    for mark in marks:
        if mark.x:
            held = frozenset(item for item in mark.values.items() if item[0] != axis.key)
            lines.setdefault(held, []).append(mark.x.mean)
    return math.fsum(max(line) - min(line) for line in lines.values()) / max(1, len(lines))


def _sides(contrast: Contrast) -> tuple[str, str]:
    first = setting_words({contrast.axis.key: contrast.values[0]}, [contrast.axis])
    return first if len(contrast.values) == 1 else "each", value_texts(contrast.axis)[contrast.reference]


def _plot(design: Design, spec: PlotSpec, view: PlotView, marks: Sequence[Mark]) -> Plot[Figure]:
    bottom = spec.against.words if spec.against else quantity(spec.along.key).words if spec.along else ""
    over = f"over {bottom} and {quantity(view.heat.key).words}" if view.heat else f"against {bottom}"
    notes = [spec.compared, over, *[f"with {setting_words(view.only, design.axes)}"] * bool(view.only)]
    across = spec.against or spec.along
    subject = [spec.measure.key, "vs", across.key if across else ""]
    if view.heat:
        subject = ["heat", subject[-1], view.heat.key, spec.measure.key]
    plot = Plot(
        _stem(design, subject, view, across),
        spec.measure.words,
        ", ".join(filter(None, notes)),
        functools.partial(line_figure, spec, marks),
        lambda: [mark.row(spec.measure, spec.against, view.contrast) for mark in marks],
    )
    if view.heat and spec.along:
        upward = spec.split.by_style
        draw = functools.partial(heat_figure, spec, spec.along, upward, marks)
        return plot._replace(draw=draw, height_in=heat_height_in(spec, upward, marks))
    return plot


def _stem(design: Design, subject: Sequence[str], view: PlotView, across: Axis | Measure | None) -> str:
    """Name the files of a figure or a table."""
    parts, bottom = list(subject), across and across.key
    if contrast := view.contrast:
        own = _value_slug(contrast.axis, contrast.values[0]) if len(contrast.values) == 1 else "each"
        named = [] if contrast.axis.key in (*DRIVER_KEYS, bottom) else [contrast.axis.key]
        parts += [*named, own, "minus", _value_slug(contrast.axis, contrast.reference)]
    for axis in (axis for axis in design.axes if axis.key in view.only):
        parts += [*[axis.key] * (not axis.names_drivers), _value_slug(axis, view.only[axis.key])]
    stem = slug("-".join(parts))
    if len(stem) > _LONGEST_STEM:
        return f"{stem[: _LONGEST_STEM - 9]}-{hashlib.sha256(stem.encode()).hexdigest()[:8]}"
    return stem


def _value_slug(axis: Axis, value: Cell) -> str:
    """Name a value in a file's name. If its letters would not tell the files apart, use its place."""
    slugs = [slug(cell_text(each))[:_LONGEST_VALUE_SLUG] for each in axis.values]
    is_telling = all(slugs) and len({each.lower() for each in slugs}) == len(slugs)
    return slugs[axis.values.index(value)] if is_telling else f"value{axis.values.index(value) + 1}"

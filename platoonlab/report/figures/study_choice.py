"""The figures that a study gets unasked, and those that a request names."""

import itertools
import statistics
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from platoonbase.errors import InputError
from platoonlab.report.drawing import Plot
from platoonlab.report.figures.request import Names, Request
from platoonlab.report.figures.study_plots import StudyData, View, plots_of
from platoonlab.report.page import number
from platoonlab.study.design import Axis
from platoonlab.study.differences import usual_contrasts
from platoonlab.study.estimates import estimate_points, saving_of, savings_of
from platoonlab.study.figures import heat_axes
from platoonlab.study.folder import read_design, read_scores
from platoonlab.study.measures import (
    COLLIDED,
    LEAST_GAP,
    RADIO,
    Measure,
    all_measures,
    reported_measures,
)
from platoonlab.study.results import result_rows

_MOST_LINE_FIGURES, _MOST_OF_OTHER_KINDS = 24, 4


class UsualPlots(NamedTuple):
    driving: list[Plot]
    radio: list[Plot]
    heat_maps: list[Plot]
    differences: list[Plot]
    flat: list[str]
    """Each measure that did not change, with its value."""
    undrawn: int

    def all(self) -> list[Plot]:
        return [*self.driving, *self.radio, *self.heat_maps, *self.differences]


def read_study(folder: Path) -> StudyData:
    design = read_design(folder)
    return StudyData(folder, design, estimate_points(design, result_rows(design, read_scores(folder))))


def names_of(study: StudyData) -> Names:
    had = list(filter(study.has, all_measures(study.design)))
    lacking = [measure for measure in all_measures(study.design) if measure not in had]
    return Names(str(study.folder), study.design.axes, had, lacking)


def flat_value(study: StudyData, measure: Measure) -> float | None:
    """If the means differ by less than their last digit. A single collision or stop is a change.

    So is a run left out as unsafe: one number for the others would hide it.
    """
    if any(measure.is_withheld(row) for point in study.points for row in point.runs):
        return None
    means = [estimate.mean for point in study.points if (estimate := point.estimates[measure.key])]
    is_count = all(isinstance(value, int) for point in study.points for value in measure.values(point.runs))
    is_flat = max(means) - min(means) < (1e-9 if is_count else 10**-measure.digits)
    return statistics.fmean(means) if is_flat else None


def changing_measures(study: StudyData) -> list[Measure]:
    measured = filter(study.has, reported_measures(study.design, savings_of(study.points)))
    return [measure for measure in measured if flat_value(study, measure) is None]


def usual_plots(study: StudyData) -> UsualPlots:
    saving, changing = saving_of(study.points), changing_measures(study)
    flat = [
        _flat_text(study, measure)
        for measure in reported_measures(study.design, savings_of(study.points))
        if measure not in changing and study.has(measure)
    ]
    headlines = [measure for measure in (saving, LEAST_GAP, COLLIDED) if measure in changing]
    lines = {measure: plots_of(study, measure, View()) for measure in changing}
    heat_maps = [
        plots_of(study, measure, View(across, up))
        for measure in dict.fromkeys([saving, *headlines])
        for across, up in heat_axes(study.design.axes)
        if changing
    ]
    differences = [
        plots_of(study, measure, View(contrast=contrast))
        for contrast in usual_contrasts(study.design)
        for measure in headlines
    ]
    kept = _first(lines.values(), _MOST_LINE_FIGURES)
    usual = UsualPlots(
        [plot for measure in lines if measure not in RADIO for plot in lines[measure] if plot in kept],
        [plot for measure in lines if measure in RADIO for plot in lines[measure] if plot in kept],
        _first(heat_maps, _MOST_OF_OTHER_KINDS),
        _first(differences, _MOST_OF_OTHER_KINDS),
        flat,
        0,
    )
    return usual._replace(
        undrawn=sum(map(len, (*lines.values(), *heat_maps, *differences))) - len(usual.all())
    )


def requested_plots(study: StudyData, request: Request) -> list[Plot]:
    if not request.names and not request.study_options():
        return usual_plots(study).all()
    names = names_of(study)
    if not names.measures:
        raise InputError(f"{study.folder}: no run is done yet. Run the study with this folder as --out.")
    measures = list(dict.fromkeys(map(names.measure, request.names))) or changing_measures(study)
    view = _view(names, request)
    if not request.names:
        return [plot for each in measures if each != view.against for plot in plots_of(study, each, view)]
    plots = {measure.key: plots_of(study, measure, view) for measure in measures}
    for key in (key for key in plots if not plots[key]):
        raise InputError(
            f"{study.folder}: none of the chosen {'pairs of ' * bool(view.contrast)}runs counts for '{key}'. "
            "See in results.csv which finished and what they measured, and choose others."
        )
    return list(itertools.chain(*plots.values()))


def _view(names: Names, request: Request) -> View:
    if request.of and not request.difference:
        raise InputError(f"{names.source}: --of names the key of a difference. Add --difference A B.")
    view = View(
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


def _first(groups: Iterable[Sequence[Plot]], most: int) -> list[Plot]:
    """Every group's first before any one's second."""
    return [plot for row in itertools.zip_longest(*groups) for plot in row if plot][:most]


def _flat_text(study: StudyData, measure: Measure) -> str:
    value = number(flat_value(study, measure), f".{measure.digits}f")
    unit = measure.unit if measure.unit.startswith("%") else f" {measure.unit}".rstrip()
    has_gaps = any(point.runs and not point.estimates[measure.key] for point in study.points)
    return f"{measure.words} ({value}{unit}{', where measured' * has_gaps})"

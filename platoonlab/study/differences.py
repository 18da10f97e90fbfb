"""Paired differences: two values of one varied key, compared run against run with the same seed."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from agents.strategy_table import BASELINE
from platoonlab.study.design import Axis, Cell, Design
from platoonlab.study.estimates import Point
from platoonlab.study.intervals import estimate_cells
from platoonlab.study.labels import chooses_controller
from platoonlab.study.measures import Measure, Pair, estimated_measures


class Contrast(NamedTuple):
    """A comparison within one key: each of the `values` minus the `reference`."""

    axis: Axis
    values: Sequence[Cell]
    reference: Cell


class PairedPoint(NamedTuple):
    """A combination, with its runs paired by seed with those of the reference."""

    values: Mapping[str, Cell]
    """The combination from which the reference is taken away."""
    pairs: Sequence[Pair]
    seeds: int
    """How many seeds either side has run."""
    own: Point
    reference: Point

    def unsafe_cells(self) -> dict[str, int]:
        """Count the unsafe runs of each side, and the seeds with an unsafe baseline, for a row of a CSV."""
        seeds = {row["seed"] for row in (*self.own.runs, *self.reference.runs) if row["baseline_unsafe"]}
        return {
            "unsafe": self.own.unsafe,
            "minus_unsafe": self.reference.unsafe,
            "baseline_unsafe": len(seeds),
        }


def usual_contrasts(design: Design) -> list[Contrast]:
    """Compare the values of each key that holds names with its first. Strategies and laws come first."""
    contrasts = []
    for axis in sorted(design.axes, key=lambda axis: not chooses_controller(axis.key)):
        values = axis.values
        if axis.key == "strategy" and len(values) > 2:
            values = [value for value in values if value != BASELINE]  # savings are against it already
        if len(values) > 1 and all(isinstance(value, str) for value in values):
            reference = BASELINE if axis.key == "strategy" and BASELINE in values else values[0]
            contrasts.append(Contrast(axis, [value for value in values if value != reference], reference))
    return contrasts


def paired_points(contrast: Contrast, points: Sequence[Point]) -> list[PairedPoint]:
    key = contrast.axis.key
    by_values = {frozenset(point.values.items()): point for point in points}
    paired = []
    for point in (point for point in points if point.values[key] in contrast.values):
        reference = by_values[frozenset({**point.values, key: contrast.reference}.items())]
        own, other = ({row["seed"]: row for row in side.runs} for side in (point, reference))
        pairs = [(row, other[seed]) for seed, row in own.items() if seed in other]
        paired.append(PairedPoint(point.values, pairs, len(own.keys() | other.keys()), point, reference))
    return paired


def difference_rows(design: Design, points: Sequence[Point]) -> list[dict[str, Any]]:
    """Build differences.csv."""
    measures = estimated_measures(design)
    return [
        _difference_row(contrast, point, measure)
        for contrast in usual_contrasts(design)
        for point in paired_points(contrast, points)
        for measure in measures
    ]


def _difference_row(contrast: Contrast, point: PairedPoint, measure: Measure) -> dict[str, Any]:
    estimate = measure.difference(point.pairs)
    return {
        **point.values,
        "key": contrast.axis.key,
        "minus": contrast.reference,
        "measure": measure.key,
        **estimate_cells(estimate, "pairs"),
        "left_out": point.seeds - (estimate.runs if estimate else 0),
        **point.unsafe_cells(),
    }

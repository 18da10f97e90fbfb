"""Estimates each measure over the seeds of a combination, and its difference from another, seed by seed.

Different combinations are never pooled.
"""

import statistics
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from agents.strategy_table import BASELINE
from orchestrator.scores import HIGH_SAFETY_LAYER_SHARE, digits_for, is_unsafe
from platoonlab.jobs.worker import JobResult
from platoonlab.study.axes import chooses_controller
from platoonlab.study.design import Axis, Cell, Design, RunId, read_design, read_run_results
from platoonlab.study.intervals import Estimate, interval_cells
from platoonlab.study.measures import (
    SAFETY_LAYER,
    Measure,
    Pair,
    estimated_measures,
    main_savings,
    usual_measures,
)
from platoonlab.study.results import Row, result_rows


class Contrast(NamedTuple):
    """A comparison within one key: each of the `values` minus the `reference`."""

    axis: Axis
    values: Sequence[Cell]
    reference: Cell


class Mark(NamedTuple):
    """The estimate of one measure at one combination: a point of a figure, or a row of a CSV."""

    values: Mapping[str, Cell]
    x: Estimate | None
    """Only if a measure goes along the bottom."""
    y: Estimate | None
    left_out: int
    """Runs or pairs that did not count."""
    seeds: int
    unsafe: Mapping[str, int]
    """How many runs were unsafe, by their column in the CSV: its own, the reference's, the baseline's."""

    @property
    def is_unsafe(self) -> bool:
        """Whether any of its runs was unsafe. An unsafe baseline only leaves a run out."""
        return any(count for kind, count in self.unsafe.items() if kind != "baseline_unsafe")

    def row(
        self, measure: Measure, against: Measure | None = None, contrast: Contrast | None = None
    ) -> dict[str, Any]:
        row: dict[str, Any] = dict(self.values)
        if contrast:
            row |= {"key": contrast.axis.key, "minus": contrast.reference}
        row |= {"measure": measure.key, **interval_cells(self.y, measure.csv_digits)}
        row |= {"pairs" if contrast else "runs": self.y.runs if self.y else 0, "left_out": self.left_out}
        if against:
            row |= {"against": against.key, **interval_cells(self.x, against.csv_digits, "x_")}
        return row | dict(self.unsafe)


class Point(NamedTuple):
    """One combination, with its runs and its estimates."""

    values: Mapping[str, Cell]
    runs: Sequence[Row]
    """With those that failed, since the harm that they did counts."""
    estimates: Mapping[str, Estimate | None]

    @property
    def unsafe(self) -> int:
        return sum(map(is_unsafe, self.runs))

    @property
    def baseline_unsafe(self) -> int:
        return sum(row["baseline_unsafe"] for row in self.runs)

    @property
    def finished_safely(self) -> int:
        return sum(row["status"] == "completed" and not row["unsafe"] for row in self.runs)

    @property
    def finished(self) -> int:
        return sum(row["status"] == "completed" for row in self.runs)

    @property
    def failed(self) -> int:
        return sum(row["status"] == "failed" for row in self.runs)

    @property
    def unpaired(self) -> int:
        """How many runs finished while their baseline did not."""
        return sum(
            row["status"] == "completed" and row["baseline_fuel_ml"] is None and not row["baseline_unsafe"]
            for row in self.runs
        )

    def mark(self, measure: Measure, against: Measure | None = None) -> Mark:
        """Estimate a measure. Against another one, both means are of the same runs."""
        runs = [row for row in self.runs if _counts(row, measure, against)]
        x, seeds = against.estimate(runs) if against else None, len(self.runs)
        unsafe = {"unsafe": self.unsafe, "baseline_unsafe": self.baseline_unsafe}
        return Mark(self.values, x, measure.estimate(runs), seeds - len(runs), seeds, unsafe)

    def high_safety_layer_shares(self) -> tuple[float, float] | None:
        """Return the mean shares of the fleet and of its worst car, or None unless the latter is high.

        As for a single run, one car's share decides, since it would vanish in a large fleet's.
        """
        fleet = self.estimates[SAFETY_LAYER.key]
        worst = [share for row in self.runs if (share := row["worst_car_safety_layer_share"]) is not None]
        if fleet and worst and statistics.fmean(worst) > HIGH_SAFETY_LAYER_SHARE:
            return fleet.mean / 100, statistics.fmean(worst)
        return None


class PairedPoint(NamedTuple):
    """A combination, with its runs paired by seed with those of the reference."""

    values: Mapping[str, Cell]
    """The combination from which the reference is taken away."""
    pairs: Sequence[Pair]
    seeds: int
    """How many seeds either side has run."""
    own: Point
    reference: Point

    def mark(self, measure: Measure, against: Measure | None = None) -> Mark:
        """Estimate a measure's difference. Against another one, both means are of the same pairs."""
        pairs = [pair for pair in self.pairs if all(_counts(row, measure, against) for row in pair)]
        x, own, other = against.midpoint(pairs) if against else None, self.own, self.reference
        spoiled = {row["seed"] for row in (*own.runs, *other.runs) if row["baseline_unsafe"]}
        unsafe = {"unsafe": own.unsafe, "minus_unsafe": other.unsafe, "baseline_unsafe": len(spoiled)}
        return Mark(self.values, x, measure.difference(pairs), self.seeds - len(pairs), self.seeds, unsafe)


class StudyData(NamedTuple):
    """A study's folder as it is read back, with all that follows from its runs."""

    folder: Path
    design: Design
    results: Mapping[RunId, JobResult]
    rows: list[Row]
    points: Sequence[Point]

    def titled(self, measure: Measure) -> Measure:
        return measure._replace(title=self.design.titles.get(measure.key, ""))

    def has(self, measure: Measure) -> bool:
        """Whether any run measured this. Unsafe runs count too, since the figure shows where they are."""
        return any(measure.counts(row) or measure.is_withheld(row) for row in self.rows)


def read_study(folder: Path) -> StudyData:
    design, journal = read_design(folder), read_run_results(folder)
    # The journal also keeps runs of settings that the study has since lost.
    results = {run: journal[run] for run in design.runs() if run in journal}
    design.digits = {name: digits_for(run.get(name) for run in results.values()) for name in design.measures}
    rows = result_rows(design, results)
    return StudyData(folder, design, results, rows, estimate_points(design, rows))


def savings_of(points: Sequence[Point]) -> list[Measure]:
    """Return the savings to go by: of fuel, then of FASTSim's cars."""
    return main_savings([row for point in points for row in point.runs])


def saving_of(points: Sequence[Point]) -> Measure:
    return savings_of(points)[0]


def estimate_points(design: Design, rows: Sequence[Row]) -> list[Point]:
    """Make a point of each combination, also of those with no run yet."""
    by_values = defaultdict(list)
    for row in rows:
        by_values[tuple(row[axis.key] for axis in design.axes)].append(row)
    measures, points = estimated_measures(design), []
    for combination in design.combinations:
        own = by_values[tuple(combination.values[axis.key] for axis in design.axes)]
        estimates = {measure.key: measure.estimate(own) for measure in measures}
        points.append(Point(combination.values, own, estimates))
    return points


def estimate_rows(design: Design, points: Sequence[Point]) -> list[dict[str, Any]]:
    """Build estimates.csv: a row for each combination and measure."""
    measures = estimated_measures(design)
    return [point.mark(measure).row(measure) for point in points for measure in measures]


def worst_runs(rows: Sequence[Row], most: int) -> list[Row]:
    """Choose the worst runs: unsafe, failed, unfinished, then by least gap. The most harm comes first.

    Where there are too many of a kind, each combination's worst is chosen before any one's second.
    """

    def badness(row: Row) -> tuple[float, ...]:
        kind = 3 if is_unsafe(row) else {"failed": 2, "timeout": 1}.get(row["status"], 0)
        gap_m = float("inf") if row["min_gap_m"] is None else row["min_gap_m"]
        return kind, row["collisions"] or 0, row["red_violations"] or 0, -gap_m

    ranked, seen = [], set()
    for row in sorted(rows, key=badness, reverse=True):
        ranked.append((-badness(row)[0], row["scenario_file"] in seen, row))
        seen.add(row["scenario_file"])
    chosen = [row for *_, row in sorted(ranked, key=lambda entry: entry[:2])[:most]]
    return sorted(chosen, key=badness, reverse=True)


def usual_contrasts(design: Design) -> list[Contrast]:
    """Compare the values of each key that holds names with its first. Those of controllers come first."""
    contrasts = []
    for axis in sorted(design.axes, key=lambda axis: not chooses_controller(axis.key)):
        equipped = {each.values[axis.key] for each in design.combinations if each.strategy != BASELINE}
        values = [value for value in axis.values if value in equipped]
        if len(values) < 2:  # or else the baseline is left out, since savings are against it already
            values = sorted(axis.values, key=equipped.__contains__)
        if len(values) > 1 and all(isinstance(value, str) for value in values):
            contrasts.append(Contrast(axis, values[1:], values[0]))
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
        point.mark(measure).row(measure, contrast=contrast)
        for contrast in usual_contrasts(design)
        for point in paired_points(contrast, points)
        for measure in measures
    ]


def _counts(row: Row, measure: Measure, against: Measure | None) -> bool:
    return measure.counts(row) and (not against or against.counts(row))


def lane_measures(design: Design, points: Sequence[Point]) -> list[Measure]:
    """Return the usual measures of changing lanes, if any run did."""
    return usual_measures(design, "lanes") * any(
        row["lane_changes"] for point in points for row in point.runs
    )

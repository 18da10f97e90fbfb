"""What the seeds of each combination say together. Runs of different combinations are never pooled."""

import statistics
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from agents.strategy_table import BASELINE
from orchestrator.scores import HIGH_SAFETY_LAYER_SHARE, is_unsafe
from platoonlab.study.axes import names_controller, varied
from platoonlab.study.design import Axis, Cell, Design, cell_text
from platoonlab.study.intervals import Estimate, estimate_cells
from platoonlab.study.measures import SAFETY_LAYER, Measure, Pair, estimated_measures, main_savings
from platoonlab.study.results import Row

# JOINED platoonlab/study/estimates.py:


class Point(NamedTuple):
    values: Mapping[str, Cell]
    runs: Sequence[Row]
    """Those that failed too: they did not finish, and what harm they did counts."""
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
        """Runs that finished, with a baseline that has not."""
        return sum(
            row["status"] == "completed" and row["baseline_fuel_ml"] is None and not row["baseline_unsafe"]
            for row in self.runs
        )

    def unsafe_cells(self) -> dict[str, int]:
        """For a row of a CSV."""
        return {"unsafe": self.unsafe, "baseline_unsafe": self.baseline_unsafe}

    def high_safety_layer_shares(self) -> tuple[float, float] | None:
        """The means of the fleet's share and of the worst car's, if that is high.

        As for a single run, a car's share decides, since it would vanish in a large fleet's.
        """
        fleet = self.estimates[SAFETY_LAYER.key]
        worst = [share for row in self.runs if (share := row["worst_car_safety_layer_share"]) is not None]
        if fleet and worst and statistics.fmean(worst) > HIGH_SAFETY_LAYER_SHARE:
            return fleet.mean / 100, statistics.fmean(worst)
        return None


def savings_of(points: Sequence[Point]) -> list[Measure]:
    return main_savings([row for point in points for row in point.runs])


def saving_of(points: Sequence[Point]) -> Measure:
    return savings_of(points)[0]


def estimate_points(design: Design, rows: Sequence[Row]) -> list[Point]:
    """One for each combination, also for those with no run yet."""
    by_values = defaultdict(list)
    for row in rows:
        by_values[tuple(row[axis.key] for axis in design.axes)].append(row)
    measures, points = estimated_measures(design), []
    for combination in design.combinations:
        own = by_values[tuple(combination.values[axis.key] for axis in design.axes)]
        estimates = {measure.key: measure.estimate(own) for measure in measures}
        points.append(Point(combination.values, own, estimates))
    return points


def estimate_rows(points: Sequence[Point]) -> list[dict[str, Any]]:
    """For estimates.csv: a row for each combination and measure."""
    return [
        {
            **point.values,
            "measure": key,
            **estimate_cells(estimate),
            "left_out": len(point.runs) - (estimate.runs if estimate else 0),
            **point.unsafe_cells(),
        }
        for point in points
        for key, estimate in point.estimates.items()
    ]


# JOINED platoonlab/study/estimates.py: Paired differences: two values of one varied key, run against run with the same seed.


class Contrast(NamedTuple):
    """Each of the `values` of a key, minus the `reference`."""

    axis: Axis
    values: Sequence[Cell]
    reference: Cell


class PairedPoint(NamedTuple):
    values: Mapping[str, Cell]
    """The combination from which the reference is taken away."""
    pairs: Sequence[Pair]
    seeds: int
    """Those that either side has run."""
    own: Point
    reference: Point

    def unsafe_cells(self) -> dict[str, int]:
        """For a row of a CSV: the unsafe runs of each side, and the seeds with an unsafe baseline."""
        seeds = {row["seed"] for row in (*self.own.runs, *self.reference.runs) if row["baseline_unsafe"]}
        return {
            "unsafe": self.own.unsafe,
            "minus_unsafe": self.reference.unsafe,
            "baseline_unsafe": len(seeds),
        }


def usual_contrasts(design: Design) -> list[Contrast]:
    """Of each key whose values are names, against the first listed. Strategies and laws come first."""
    contrasts = []
    for axis in sorted(design.axes, key=lambda axis: not names_controller(axis.key)):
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


def difference_row(contrast: Contrast, point: PairedPoint, measure: Measure) -> dict[str, Any]:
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


def difference_rows(design: Design, points: Sequence[Point]) -> list[dict[str, Any]]:
    """For differences.csv."""
    measures = estimated_measures(design)
    return [
        difference_row(contrast, point, measure)
        for contrast in usual_contrasts(design)
        for point in paired_points(contrast, points)
        for measure in measures
    ]


# JOINED platoonlab/study/estimates.py: Where, along each varied key, a strategy first becomes unsafe and where it has lost half its saving.


class Walk(NamedTuple):
    """One key, from its mildest value outward, with every other key held."""

    key: str
    held: Mapping[str, Cell]
    points: Sequence[Point]
    measure: Measure
    """The saving that it goes by."""

    def saving(self, point: Point) -> float | None:
        estimate = point.estimates[self.measure.key]
        return estimate.mean if estimate else None

    def first_unsafe(self) -> Point | None:
        return next((point for point in self.points if point.unsafe), None)

    def first_saving(self) -> float | None:
        """None unless there is a saving to lose."""
        saving = self.saving(self.points[0])
        return saving if saving and saving > 0 and not mostly_lost(self.points[0]) else None

    def half_saving_lost(self) -> Point | None:
        """A fleet that mostly fails to arrive safely has lost its saving, whatever its other runs used."""
        if (first := self.first_saving()) is None:
            return None
        for point in self.points[1:]:
            saving = self.saving(point)
            if mostly_lost(point) or (saving is not None and saving <= first / 2):
                return point
        return None

    def place(self, point: Point) -> str:
        return cell_text(point.values[self.key])


def mostly_lost(point: Point) -> bool:
    """Whether most runs were unsafe or did not finish."""
    return 2 * point.finished_safely < len(point.runs)


def walks(design: Design, points: Sequence[Point]) -> Iterator[Walk]:
    """Along each key that holds numbers, and then along the others, with controllers last."""
    saving = saving_of(points)
    for axis in sorted(
        varied(design.axes[1:]), key=lambda axis: (not axis.is_numeric, names_controller(axis.key))
    ):
        lines: dict[tuple[tuple[str, Cell], ...], dict[Cell, Point]] = defaultdict(dict)
        for point in points:
            if point.runs:
                held = tuple((key, value) for key, value in point.values.items() if key != axis.key)
                lines[held][point.values[axis.key]] = point
        for held, line in lines.items():
            for order in _outward(axis):
                if on_the_way := [line[value] for value in order if value in line]:
                    yield Walk(axis.key, dict(held), on_the_way, saving)


def worst_runs(rows: Sequence[Row], most: int) -> list[Row]:
    """Unsafe, failed, unfinished, then the closest calls; within each, the most harm first.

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


def _outward(axis: Axis) -> list[list[Cell]]:
    """Numbers go away from the scenario's own value: loss upward, range downward.

    Other values have no order, so each is set against the first.
    """
    if not axis.is_numeric:
        return [[axis.values[0], value] for value in axis.values[1:]]
    ordered = sorted(axis.values, key=float)
    usual = float(axis.values[0]) if axis.usual is None else axis.usual
    start = ordered.index(min(ordered, key=lambda value: abs(float(value) - usual)))
    return [order for order in (ordered[start:], ordered[start::-1]) if len(order) > 1]

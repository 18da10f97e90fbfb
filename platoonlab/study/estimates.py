"""Estimates each measure over the seeds of a combination. Different combinations are never pooled."""

import statistics
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from orchestrator.scores import HIGH_SAFETY_LAYER_SHARE, is_unsafe
from platoonlab.study.design import Cell, Design
from platoonlab.study.intervals import Estimate, estimate_cells
from platoonlab.study.measures import SAFETY_LAYER, Measure, estimated_measures, main_savings
from platoonlab.study.results import Row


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

    def unsafe_cells(self) -> dict[str, int]:
        """Return the counts of unsafe runs for a row of a CSV."""
        return {"unsafe": self.unsafe, "baseline_unsafe": self.baseline_unsafe}

    def high_safety_layer_shares(self) -> tuple[float, float] | None:
        """Return the mean shares of the fleet and of its worst car, or None unless the latter is high.

        As for a single run, one car's share decides, since it would vanish in a large fleet's.
        """
        fleet = self.estimates[SAFETY_LAYER.key]
        worst = [share for row in self.runs if (share := row["worst_car_safety_layer_share"]) is not None]
        if fleet and worst and statistics.fmean(worst) > HIGH_SAFETY_LAYER_SHARE:
            return fleet.mean / 100, statistics.fmean(worst)
        return None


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


def estimate_rows(points: Sequence[Point]) -> list[dict[str, Any]]:
    """Build estimates.csv: a row for each combination and measure."""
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

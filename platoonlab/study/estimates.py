"""What the seeds of each combination say together. Runs of different combinations are never pooled."""

import statistics
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from orchestrator.scoring.headlines import HIGH_SAFETY_LAYER_SHARE
from orchestrator.scoring.headlines import is_unsafe as is_unsafe
from platoonlab.study.design import Cell, Design
from platoonlab.study.intervals import Estimate, estimate_cells
from platoonlab.study.measures import SAFETY_LAYER, Measure, estimated_measures, main_savings
from platoonlab.study.results import Row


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
    points = []
    for combination in design.combinations:
        own = by_values[tuple(combination.values[axis.key] for axis in design.axes)]
        estimates = {measure.key: measure.estimate(own) for measure in estimated_measures(design)}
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

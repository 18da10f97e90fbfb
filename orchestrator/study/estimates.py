"""What the seeds of each combination say together. Runs of different combinations are never pooled."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from orchestrator.study.design import Cell, Design
from orchestrator.study.intervals import Estimate, mean_interval, rate_interval
from orchestrator.study.results import Row


class Measure(NamedTuple):
    key: str
    label: str
    digits: int
    of_run: Callable[[Row], float | None]
    """None where the run says nothing about it."""
    is_rate: bool = False
    """Then `of_run` is true or false, and the estimate is in per cent."""
    finished_only: bool = False
    least: float = 0.0
    most: float = float("inf")

    def estimate(self, rows: Sequence[Row]) -> Estimate | None:
        counted = [row for row in rows if row["status"] == "completed" or not self.finished_only]
        values = [value for value in map(self.of_run, counted) if value is not None]
        if not values:
            return None
        found = rate_interval(sum(map(bool, values)), len(values)) if self.is_rate else mean_interval(values)
        if found.low is None or found.high is None:
            return found
        scale = 100 if self.is_rate else 1
        low, high = max(self.least, scale * found.low), min(self.most, scale * found.high)
        return Estimate(scale * found.mean, low, high, found.runs)


def _saving_percent(row: Row) -> float | None:
    return None if row["fuel_saving"] is None else float(100 * row["fuel_saving"])


SAVING = Measure(
    "fuel_saving_pct", "Fuel saving (%)", 1, _saving_percent, finished_only=True, least=-float("inf")
)
FINISHED = Measure(
    "finished_pct", "Runs finished (%)", 0, lambda row: row["status"] == "completed", is_rate=True
)
LEAST_GAP = Measure("min_gap_m", "Least gap (m)", 2, lambda row: row["min_gap_m"])
COLLIDED = Measure(
    "collision_pct", "Collision rate (% of runs)", 0, lambda row: row["collisions"], is_rate=True
)
MEASURES = (
    SAVING,
    Measure("mean_trip_s", "Mean trip (s)", 1, lambda row: row["mean_trip_s"], finished_only=True),
    Measure("stops", "Stops", 1, lambda row: row["stops"], finished_only=True),
    FINISHED,
    LEAST_GAP,
    COLLIDED,
    Measure(
        "red_violation_pct", "Red violations (% of runs)", 0, lambda row: row["red_violations"], is_rate=True
    ),
    Measure(
        "disagreement_pct",
        "Disagreement (% of time)",
        1,
        lambda row: 100 * row["disagreement_s"] / row["sim_s"],
        most=100,
    ),
)


class Point(NamedTuple):
    values: Mapping[str, Cell]
    scored: Sequence[Row]
    failed: int
    """Runs that broke. They count in no measure."""
    estimates: Mapping[str, Estimate | None]

    @property
    def unsafe(self) -> int:
        return sum(map(is_unsafe, self.scored))

    @property
    def finished(self) -> int:
        return sum(row["status"] == "completed" for row in self.scored)


def is_unsafe(row: Row) -> bool:
    """A car that refuses to drive on times out, and harms nobody."""
    return bool(row["collisions"] or row["red_violations"])


def estimate_points(design: Design, rows: Sequence[Row]) -> list[Point]:
    """One for each combination, also for those with no run yet."""
    by_values = defaultdict(list)
    for row in rows:
        by_values[tuple(row[axis.key] for axis in design.axes)].append(row)
    points = []
    for combination in design.combinations:
        own = by_values[tuple(combination.values[axis.key] for axis in design.axes)]
        scored = [row for row in own if row["status"] != "failed"]
        estimates = {measure.key: measure.estimate(scored) for measure in MEASURES}
        points.append(Point(combination.values, scored, len(own) - len(scored), estimates))
    return points


def estimate_rows(points: Sequence[Point]) -> list[dict[str, Any]]:
    """For estimates.csv: a row for each combination and measure."""
    return [
        {
            **point.values,
            "measure": key,
            **{
                name: None if value is None else round(value, 4)
                for name, value in zip(Estimate._fields, estimate or (None, None, None, 0), strict=True)
            },
        }
        for point in points
        for key, estimate in point.estimates.items()
    ]

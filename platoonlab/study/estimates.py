"""What the seeds of each combination say together. Runs of different combinations are never pooled."""

import math
import statistics
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from orchestrator.scoring.headlines import HIGH_SAFETY_LAYER_SHARE
from platoonlab.study.design import Cell, Design
from platoonlab.study.intervals import Estimate, mean_interval, rate_interval
from platoonlab.study.results import Row
from platoonlab.study.scores import BY_FASTSIM, CORRECTED, FUEL, Consumption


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


def _percent_of(key: str) -> Callable[[Row], float | None]:
    return lambda row: None if row[key] is None else float(100 * row[key])


def _saving(of: Consumption) -> Measure:
    """Nothing saves more than all, but there is no limit to what can be wasted."""
    key, label = f"{of.saving_key}_pct", f"{of.label} saving (%)"
    return Measure(key, label, 1, _percent_of(of.saving_key), finished_only=True, least=-math.inf, most=100)


def _amount(key: str, label: str, digits: int) -> Measure:
    return Measure(key, label, digits, lambda row: row[key], finished_only=True)


SAVING = _saving(FUEL)
SAVINGS = (SAVING, *map(_saving, CORRECTED))
FASTSIM_SAVINGS = tuple(map(_saving, BY_FASTSIM))
SAFETY_LAYER = Measure(
    "safety_layer_pct", "Safety layer (% of time)", 1, _percent_of("safety_layer_share"), most=100
)
FINISHED = Measure(
    "finished_pct", "Runs finished (%)", 0, lambda row: row["status"] == "completed", is_rate=True
)
LEAST_GAP = Measure("min_gap_m", "Least gap (m)", 2, lambda row: row["min_gap_m"])
COLLIDED = Measure(
    "collision_pct", "Collision rate (% of runs)", 0, lambda row: row["collisions"], is_rate=True
)
MEASURES = (
    *SAVINGS,
    SAFETY_LAYER,
    _amount("mean_trip_s", "Mean trip (s)", 1),
    _amount("stops", "Stops", 1),
    Measure("breakups", "Splits by lost messages", 1, lambda row: row["breakups"]),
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
        lambda row: 100 * row["disagreement_s"] / row["sim_s"] if row["sim_s"] else None,
        most=100,
    ),
)
"""Those that every study draws."""

_AMOUNTS = (
    _amount("fuel_ml", "Fuel (mL)", 1),
    _amount("corrected_fuel_ml", "Corrected fuel (mL)", 1),
    _amount("wheel_energy_kj", "Wheel energy (kJ)", 0),
)
_FASTSIM_AMOUNTS = tuple(_amount(each.key, f"{each.label} energy (MJ)", 2) for each in BY_FASTSIM)


def measures_of(design: Design) -> tuple[Measure, ...]:
    return (*MEASURES, *_AMOUNTS, *((*FASTSIM_SAVINGS, *_FASTSIM_AMOUNTS) if design.energy else ()))


class Point(NamedTuple):
    values: Mapping[str, Cell]
    runs: Sequence[Row]
    """Those that failed too: they did not finish, and what harm they did counts."""
    estimates: Mapping[str, Estimate | None]

    @property
    def unsafe(self) -> int:
        return sum(map(is_unsafe, self.runs))

    @property
    def finished(self) -> int:
        return sum(row["status"] == "completed" for row in self.runs)

    @property
    def failed(self) -> int:
        return sum(row["status"] == "failed" for row in self.runs)

    @property
    def unpaired(self) -> int:
        """Runs that finished, with a baseline that has not."""
        return sum(row["status"] == "completed" and row["baseline_fuel_ml"] is None for row in self.runs)

    def high_safety_layer_shares(self) -> tuple[float, float] | None:
        """The means of the fleet's share and of the worst car's, if that is high.

        As for a single run, a car's share decides, since it would vanish in a large fleet's.
        """
        fleet = self.estimates[SAFETY_LAYER.key]
        worst = [share for row in self.runs if (share := row["worst_car_safety_layer_share"]) is not None]
        if fleet and worst and statistics.fmean(worst) > HIGH_SAFETY_LAYER_SHARE:
            return fleet.mean / 100, statistics.fmean(worst)
        return None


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
        estimates = {measure.key: measure.estimate(own) for measure in measures_of(design)}
        points.append(Point(combination.values, own, estimates))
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

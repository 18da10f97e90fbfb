"""Everything that a study can estimate and plot, with its words and its unit."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from netem.fates import CAUSES
from platoonlab.study.design import Design
from platoonlab.study.intervals import Estimate, mean_interval, paired_rate_interval, rate_interval
from platoonlab.study.results import Row
from platoonlab.study.scores import (
    BY_FASTSIM,
    CORRECTED,
    CORRECTED_BY_FASTSIM,
    FUEL,
    OF_OTHERS,
    Consumption,
)
from v2x.messages import MESSAGE_NAMES

Pair = tuple[Row, Row]


class Measure(NamedTuple):
    key: str
    words: str
    unit: str
    digits: int
    of_run: Callable[[Row], float | None]
    """None where the run says nothing about it."""
    column: str = ""
    """Of results.csv, if that has the same figure under another name."""
    is_rate: bool = False
    """Then `of_run` is true or false, and the estimate is in per cent."""
    of_trip: str = ""
    """For a measure that only a whole, safe trip gives: the column that is filled if the run measured it."""
    is_saving: bool = False
    """Then the baseline's trip must be whole and safe too."""
    least: float = 0.0
    most: float = math.inf

    @property
    def label(self) -> str:
        return f"{self.words} ({self.unit})" if self.unit else self.words

    @property
    def difference_unit(self) -> str:
        return "% points" if self.unit.startswith("%") else self.unit

    def counts(self, row: Row) -> bool:
        if self.of_trip and (row["status"] != "completed" or row["unsafe"]):
            return False
        return self.of_run(row) is not None

    def is_withheld(self, row: Row) -> bool:
        """Whether the run measured this, and it is left out because the run or its baseline was unsafe."""
        is_spoiled = row["unsafe"] or (self.is_saving and row["baseline_unsafe"])
        return bool(self.of_trip and is_spoiled and row[self.of_trip] is not None)

    def values(self, rows: Sequence[Row]) -> list[float]:
        """Of the runs that count."""
        return [self.of_run(row) or 0 for row in rows if self.counts(row)]

    def estimate(self, rows: Sequence[Row]) -> Estimate | None:
        if not (values := self.values(rows)):
            return None
        found = rate_interval(sum(map(bool, values)), len(values)) if self.is_rate else mean_interval(values)
        return found.scaled(100 if self.is_rate else 1, self.least, self.most)

    def difference(self, pairs: Sequence[Pair]) -> Estimate | None:
        """The first run's value minus the second's, over the pairs in which both count."""
        both = [values for values in map(self.values, pairs) if len(values) == 2]
        if not both:
            return None
        if self.is_rate:
            signs = [bool(first) - bool(second) for first, second in both]
            return paired_rate_interval(signs.count(1), signs.count(-1), len(signs)).scaled(100, -100, 100)
        widest = self.most - self.least
        return mean_interval([first - second for first, second in both]).scaled(1, -widest, widest)

    def midpoint(self, pairs: Sequence[Pair]) -> Estimate | None:
        """Of both sides together. The two runs of a seed are not independent, so each pair counts once."""
        middles = [sum(values) / 2 for values in map(self.values, pairs) if len(values) == 2]
        scale = 100 if self.is_rate else 1
        return mean_interval(middles).scaled(scale, self.least, self.most) if middles else None


def _plain(key: str, words: str, unit: str, digits: int) -> Measure:
    return Measure(key, words, unit, digits, lambda row: row[key])


def _amount(key: str, words: str, unit: str, digits: int) -> Measure:
    """Half a trip would spoil the mean. So would an unsafe one, which skips braking or waiting."""
    return _plain(key, words, unit, digits)._replace(of_trip=key)


def _share(column: str, words: str, unit: str = "%") -> Measure:
    def percent(row: Row) -> float | None:
        return None if row[column] is None else float(100 * row[column])

    key = f"{column.removesuffix('_ratio').removesuffix('_share')}_pct"
    return Measure(key, words, unit, 1, percent, column, most=100)


def _saving(of: Consumption) -> Measure:
    """Nothing saves more than all, but there is no limit to what can be wasted."""
    return _share(of.saving_key, f"{of.label} saving")._replace(
        of_trip=of.key, is_saving=True, least=-math.inf
    )


def _rate(key: str, words: str, unit: str, of_run: Callable[[Row], float | None]) -> Measure:
    return Measure(key, words, unit, 0, of_run, is_rate=True, most=100)


def _radio(kind: str = "") -> tuple[Measure, ...]:
    """Of one message type, or of all together."""
    prefix, suffix = (f"{kind.lower()}_", f", {kind}") if kind else ("", "")
    return (
        _share(f"{prefix}delivery_ratio", f"Delivery{suffix}"),
        _plain(f"{prefix}age_ms", f"Age of information{suffix}", "ms", 0),
        _plain(f"{prefix}latency_ms", f"Mean latency{suffix}", "ms", 1),
        _plain(f"{prefix}longest_silence_s", f"Longest silence{suffix}", "s", 1),
    )


def _disagreement_pct(row: Row) -> float | None:
    return 100 * row["disagreement_s"] / row["sim_s"] if row["sim_s"] else None


SAVING, _WHEEL_SAVING = map(_saving, CORRECTED)
UNCORRECTED_SAVING = _saving(FUEL)._replace(words="Uncorrected fuel saving")
SAVINGS = (SAVING, UNCORRECTED_SAVING, _WHEEL_SAVING)
"""Only the first allows for the speed at the finish. The others flatter a fleet that finishes slowly."""
FASTSIM_SAVINGS = tuple(map(_saving, CORRECTED_BY_FASTSIM))
_UNCORRECTED_FASTSIM_SAVINGS = tuple(
    _saving(each._replace(label=f"{each.label} uncorrected")) for each in BY_FASTSIM
)
SAFETY_LAYER = _share("safety_layer_share", "Safety layer", "% of time")
FINISHED = _rate("finished_pct", "Runs finished", "%", lambda row: row["status"] == "completed")
LEAST_GAP = _plain("min_gap_m", "Least gap", "m", 2)
COLLIDED = _rate("collision_pct", "Collision rate", "% of runs", lambda row: row["collisions"])
DRIVING = (
    _amount("mean_trip_s", "Mean trip", "s", 1)._replace(of_trip="sim_s"),
    _amount("stops", "Stops", "", 1),
    _plain("breakups", "Splits by lost messages", "", 1),
    FINISHED,
    LEAST_GAP,
    COLLIDED,
    _rate("red_violation_pct", "Red violations", "% of runs", lambda row: row["red_violations"]),
    Measure("disagreement_pct", "Disagreement", "% of time", 1, _disagreement_pct, most=100),
)
_CARS_PER_GREEN = _amount("cars_per_green", "Cars through each green", "", 1)
_IN_TRAFFIC = (
    *map(_saving, OF_OTHERS),
    _CARS_PER_GREEN,
    _rate(
        "collision_suffered_pct", "Collisions suffered", "% of runs", lambda row: row["collisions_suffered"]
    ),
    _plain("cut_ins", "Cut-ins", "", 1),
)

_DELIVERY, _AGE, _LATENCY, _SILENCE = _radio()
_BY_TYPE = {measure.key: measure for kind in MESSAGE_NAMES for measure in _radio(kind)}
# The age over all types is mostly that of the rare ones, so the PCM's is the one to show.
RADIO = (_DELIVERY, _BY_TYPE["pcm_age_ms"], _LATENCY, _SILENCE, _share("busy_ratio", "Channel busy ratio"))
DETECTION = (
    _plain("detection_s", "Time to detect a lie", "s", 1),
    _share("recall", "Recall of lies"),
    _share("false_alarm_share", "False alarms", "% of time")._replace(digits=2),
)

_AMOUNTS = (
    _amount("fuel_ml", "Uncorrected fuel", "mL", 1),
    _amount("corrected_fuel_ml", "Corrected fuel", "mL", 1),
    _amount("wheel_energy_kj", "Wheel energy", "kJ", 0),
)
_FASTSIM_AMOUNTS = tuple(
    _amount(each.key, f"{each.label} energy", "MJ", 2) for each in (*BY_FASTSIM, *CORRECTED_BY_FASTSIM)
)
_ON_REQUEST = (
    _plain("collisions", "Collisions", "", 1),
    _plain("red_violations", "Red-light violations", "", 1),
    _plain("min_ttc_s", "Least time to collision", "s", 2),
    _plain("max_offset_m", "Furthest from the lane's centre", "m", 2),
    _plain("rms_jerk_mps3", "RMS jerk", "m/s³", 2),
    _plain("splits", "Splits", "", 1),
    _plain("merges", "Merges", "", 1),
    _plain("fallback_s", "Time in fallback, all cars", "s", 1),
    _plain("coasting_s", "Coasting or braking, all cars", "s", 1),
    _plain("disagreement_s", "Disagreement", "s", 1),
    _share("worst_car_safety_layer_share", "Safety layer, worst car", "% of time"),
    _plain("finished", "Cars finished", "", 1),
    _plain("distance_m", "Distance driven, all cars", "m", 0),
    _plain("sim_s", "Length of the run", "s", 1),
    _AGE,
    _plain("max_age_ms", "Greatest age of information", "ms", 0),
    _plain("p50_latency_ms", "Median latency", "ms", 1),
    _plain("p95_latency_ms", "Latency, 95th percentile", "ms", 1),
    _plain("p99_latency_ms", "Latency, 99th percentile", "ms", 1),
    _plain("max_latency_ms", "Greatest latency", "ms", 1),
    _share("max_busy_ratio", "Peak channel busy ratio"),
    _plain("false_alarms", "Number of false alarms", "", 1),
    _plain("offered", "Frames offered", "", 0),
    _plain("delivered", "Frames delivered", "", 0),
    _plain("held_back", "Frames held back", "", 0),
    *(_plain(f"dropped_{cause}", f"Frames dropped: {cause.replace('_', ' ')}", "", 0) for cause in CAUSES),
    *_BY_TYPE.values(),
    _CARS_PER_GREEN,
    _amount("others_delay_s", "Others' delay", "s", 0),
    _amount("others_fuel_ml", "Others' fuel", "mL", 0),
)


def main_savings(rows: Sequence[Row]) -> list[Measure]:
    """The savings to go by, of fuel and then of FASTSim's cars: corrected, unless the study lacks that."""

    def chosen(corrected: Measure, plain: Measure) -> Measure:
        is_lacking = any(
            row.get(plain.of_trip) is not None and row[corrected.of_trip] is None for row in rows
        )
        return plain if is_lacking else corrected

    return [chosen(SAVING, UNCORRECTED_SAVING), *map(chosen, FASTSIM_SAVINGS, _UNCORRECTED_FASTSIM_SAVINGS)]


def traffic_measures(design: Design) -> tuple[Measure, ...]:
    return _IN_TRAFFIC if design.traffic else ()


def reported_measures(design: Design, savings: Sequence[Measure]) -> tuple[Measure, ...]:
    """Those that a study draws unasked, given its `main_savings`."""
    return (
        *savings[: None if design.energy else 1],
        SAFETY_LAYER,
        *DRIVING,
        *RADIO,
        *traffic_measures(design),
    )


def estimated_measures(design: Design) -> tuple[Measure, ...]:
    """Those of estimates.csv."""
    by_fastsim = (*FASTSIM_SAVINGS, *_UNCORRECTED_FASTSIM_SAVINGS, *_FASTSIM_AMOUNTS) if design.energy else ()
    return (
        *SAVINGS,
        SAFETY_LAYER,
        *DRIVING,
        *_AMOUNTS,
        *by_fastsim,
        *RADIO,
        *DETECTION,
        *traffic_measures(design),
    )


def all_measures(design: Design) -> tuple[Measure, ...]:
    return tuple(dict.fromkeys((*estimated_measures(design), *_ON_REQUEST)))

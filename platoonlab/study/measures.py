"""The measures that a study estimates and plots: each score, each saving, and the rates of some events."""

import math
import operator
from collections.abc import Callable, Sequence
from typing import NamedTuple

from orchestrator.scenario.plugins import MEASURES
from orchestrator.scores import SCORES, Score, Shown, Topic
from platoonbase.errors import InputError
from platoonlab.jobs.worker import PLUGIN_INPUTS
from platoonlab.study.design import DRIVER_KEYS, Design, RunId
from platoonlab.study.intervals import Estimate, mean_interval, paired_rate_interval, rate_interval
from platoonlab.study.results import BY_FASTSIM, CORRECTED_BY_FASTSIM, OTHER_FIELDS, Row, study_scores

Pair = tuple[Row, Row]
"""Two runs with the same seed."""


class Measure(NamedTuple):
    """A number that each run has, and how its mean over the seeds is estimated."""

    key: str
    words: str
    unit: str
    digits: int
    column: str
    """The column of results.csv that it is made from."""
    of_run: Callable[[Row], float | None] | None = None
    """Computes it, where it is not just the column's value."""
    is_rate: bool = False
    """Whether a run's value is only true or false, and the estimate is a share of the runs."""
    of_trip: str = ""
    """For a measure that only a whole, safe trip gives: the column that is filled if the run measured it."""
    is_saving: bool = False
    """Whether the baseline's trip must be whole and safe too."""
    better: str | None = "lower"
    topic: Topic = "driving"
    is_usual: bool = True
    """Whether a study's report has it unasked."""
    is_own: bool = False
    """Whether it is the user's, of which no range is known."""
    title: str = ""
    """The user's words in place of `label`, in one figure or table."""

    @property
    def least(self) -> float:
        """The least possible value. There is no limit to what can be wasted."""
        return -math.inf if self.is_saving or self.is_own else 0.0

    @property
    def most(self) -> float:
        return 100 if self._is_percent else math.inf

    @property
    def csv_digits(self) -> int:
        return max(4, self.digits + 1)

    @property
    def _is_percent(self) -> bool:
        return self.unit.startswith("%") and not self.is_own

    @property
    def label(self) -> str:
        return self.title or self.words + f" ({self.unit})" * bool(self.unit)

    @property
    def difference_label(self) -> str:
        return self._replace(unit="% points" if self.unit.startswith("%") else self.unit).label

    def value(self, row: Row) -> float | None:
        """Return a run's value in the measure's unit, or None if the run did not measure it."""
        value: float | None = self.of_run(row) if self.of_run else row[self.column]
        is_share = self._is_percent and not self.is_rate
        return float(100 * value) if is_share and value is not None else value

    def counts(self, row: Row) -> bool:
        """Whether a run is part of the mean."""
        if self.of_trip and (row["status"] != "completed" or row["unsafe"]):
            return False
        return self.value(row) is not None

    def is_withheld(self, row: Row) -> bool:
        """Whether the run measured this, and it is left out because the run or its baseline was unsafe."""
        is_spoiled = row["unsafe"] or (self.is_saving and row["baseline_unsafe"])
        return bool(self.of_trip and is_spoiled and row[self.of_trip] is not None)

    def values(self, rows: Sequence[Row]) -> list[float]:
        """Return the values of the runs that count."""
        return [self.value(row) or 0 for row in rows if self.counts(row)]

    def estimate(self, rows: Sequence[Row]) -> Estimate | None:
        """Estimate the mean and its interval. Return None if no run counts."""
        if not (values := self.values(rows)):
            return None
        found = rate_interval(sum(map(bool, values)), len(values)) if self.is_rate else mean_interval(values)
        return found.scaled(100 if self.is_rate else 1, self.least, self.most)

    def difference(self, pairs: Sequence[Pair]) -> Estimate | None:
        """Estimate the first run's value minus the second's, over the pairs in which both count."""
        both = [values for values in map(self.values, pairs) if len(values) == 2]
        if not both:
            return None
        if self.is_rate:
            signs = [bool(first) - bool(second) for first, second in both]
            return paired_rate_interval(signs.count(1), signs.count(-1), len(signs)).scaled(100, -100, 100)
        widest = self.most - self.least
        return mean_interval([first - second for first, second in both]).scaled(1, -widest, widest)

    def midpoint(self, pairs: Sequence[Pair]) -> Estimate | None:
        """Estimate the mean of both sides. A pair counts once, since its two runs are not independent."""
        middles = [sum(values) / 2 for values in map(self.values, pairs) if len(values) == 2]
        scale = 100 if self.is_rate else 1
        return mean_interval(middles).scaled(scale, self.least, self.most) if middles else None


def _measure_of(score: Score) -> Measure:
    """Make a score's measure. A share is estimated in per cent, and the mean of a count has a decimal."""
    key = score.key if score.scale == 1 else f"{score.key.removesuffix('_ratio').removesuffix('_share')}_pct"
    return Measure(
        key,
        score.label,
        score.unit,
        score.digits if score.unit and not score.is_own else max(score.digits, 1),
        score.key,
        of_trip={"counts": "", "left out": score.key, "hidden": "sim_s"}[score.if_unsafe],
        better=score.better,
        topic=score.topic,
        is_usual=Shown.STUDY in score.shown,
        is_own=score.is_own,
    )


def _saving_of(score: Score) -> Measure:
    """Make the measure of a score's saving. Of the fleet's own savings, `main_savings` chooses the usual."""
    assert score.saving
    key, label, _ = score.saving
    measure = Measure(f"{key}_pct", label, "%", 1, key, of_trip=score.key, is_saving=True, better="higher")
    return measure._replace(topic=score.topic, is_usual=score.topic == "traffic")


def _rate(key: str, words: str, count: str, topic: Topic = "driving") -> Measure:
    """Make the measure of the share of runs in which a count is above 0."""
    return Measure(key, words, "% of runs", 0, "", operator.itemgetter(count), is_rate=True, topic=topic)


def _has_finished(row: Row) -> bool:
    return bool(row["status"] == "completed")


def _disagreement_share(row: Row) -> float | None:
    return row["disagreement_s"] / row["sim_s"] if row["sim_s"] else None


SAVING = _saving_of(SCORES["corrected_fuel_ml"])
_UNCORRECTED_SAVING = _saving_of(SCORES["fuel_ml"])
FASTSIM_SAVINGS = tuple(map(_saving_of, CORRECTED_BY_FASTSIM))
SAFETY_LAYER = _measure_of(SCORES["safety_layer_share"])
STRING_GAIN = _measure_of(SCORES["string_gain"])
LEAST_GAP = _measure_of(SCORES["min_gap_m"])
COLLIDED = _rate("collision_pct", "Collision rate", "collisions")

_OF_RUNS = (
    Measure("finished_pct", "Runs finished", "%", 0, "", _has_finished, is_rate=True, better="higher"),
    COLLIDED,
    _rate("red_violation_pct", "Red violations", "red_violations"),
    Measure("disagreement_pct", "Disagreement", "% of time", 1, "", _disagreement_share),
    _rate("collision_suffered_pct", "Collisions suffered", "collisions_suffered", "traffic"),
)
"""The measures that are neither a score nor a saving."""


def all_measures(design: Design) -> list[Measure]:
    """Return every measure that can be plotted."""
    scores = study_scores(design)
    savings = [_saving_of(score) for score in scores if score.saving]
    return [*savings, *map(_measure_of, scores), *_OF_RUNS]


def check_own_names(design: Design) -> None:
    """Refuse a user's measure whose name a study has for something else, in its tables or its journal."""
    ours = all_measures(design.model_copy(update={"measures": {}, "energy": True}))
    taken = {name for each in ours for name in (each.key, each.column)} | {axis.key for axis in design.axes}
    taken |= {*DRIVER_KEYS, *RunId._fields, PLUGIN_INPUTS, *OTHER_FIELDS}
    for name in taken.intersection(design.measures):
        raise InputError(f"{MEASURES}.{name}: a study has a {name} already. Give your measure another name.")


def estimated_measures(design: Design) -> list[Measure]:
    """Return the measures of estimates.csv: the usual ones, the savings, and the amounts that are saved."""
    measures = [each for each in all_measures(design) if design.traffic or each.topic != "traffic"]
    return [measure for measure in measures if measure.is_usual or measure.of_trip]


def usual_measures(design: Design, *topics: Topic) -> list[Measure]:
    """Return the measures of these topics that a study's report has unasked, besides its main savings."""
    measures = estimated_measures(design)
    return [each for topic in topics for each in measures if each.is_usual and each.topic == topic]


def main_savings(rows: Sequence[Row]) -> list[Measure]:
    """Return the savings to go by: that of fuel, and then those of FASTSim's cars.

    They are corrected for the speed at the finish, unless the study was stored without that.
    """

    def chosen(corrected: Measure, plain: Measure) -> Measure:
        is_lacking = any(
            row.get(plain.of_trip) is not None and row[corrected.of_trip] is None for row in rows
        )
        return plain if is_lacking else corrected

    by_fastsim = map(chosen, FASTSIM_SAVINGS, map(_saving_of, BY_FASTSIM))
    return [chosen(SAVING, _UNCORRECTED_SAVING), *by_fastsim]

"""The table of scores: what is measured of a run, how it is computed, and how it is written.

To add a score, list an entry with its formula in SCORES. If the formula needs a new running total, add that
to `CarTally` or `Scorer` in scoring.py. summary.json, the terminal, the report, a study's results and
figures, and the goals of `falsify` all read this table. A run stored before a score existed has None for it.
"""

import enum
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import reduce
from typing import Any, Literal, NamedTuple

from netem.fates import CAUSES
from orchestrator.following import Role, Spread, age_statistic
from orchestrator.scoring import CarTally, Scorer
from v2x.messages import MESSAGE_NAMES, PCM

HIGH_SAFETY_LAYER_SHARE = 0.05
"""Above this, a result says more about the safety layer than about the controller under it."""

UNSAFE = "unsafe"
"""Stands in a table in place of a saving or a trip time that does not count."""
NO_VALUE = "–"

Topic = Literal["driving", "radio", "lies", "traffic", "lanes"]
"""Tables group scores by topic. Those of lies, traffic and lanes are shown only for runs that had any."""


class Shown(enum.Flag):
    """Where a score is shown unasked. Every score is in results.csv, can be plotted, and can be a goal."""

    ON_REQUEST = 0
    HEADLINE = enum.auto()
    """In the terminal, and at the top of a run's report."""
    DETAIL = enum.auto()
    """Further down in a run's report."""
    BY_CAR = enum.auto()
    """In the report's table of cars, if the score has `of_car`."""
    STUDY = enum.auto()
    """In a study's tables and figures."""


class Saving(NamedTuple):
    """The share of the baseline's amount that a run with the same seed does without."""

    key: str
    label: str
    row_label: str = "Change from baseline"
    """For the row under the amount, where strategies stand side by side."""


class Score(NamedTuple):
    """An entry of the table. Its formula is `of_car` with `combine`, or `of_fleet`, or both.

    An entry without a formula is measured elsewhere, as by the channel, and is read from the summary.
    """

    key: str
    label: str
    unit: str = ""
    """If it begins with %, the value is a share from 0 to 1, and is shown in per cent."""
    digits: int = 0
    better: Literal["lower", "higher"] | None = "lower"
    of_car: Callable[[CarTally], float | None] | None = None
    combine: Callable[[Sequence[float]], float] = sum
    """Makes the fleet's value from those of the cars that have one."""
    of_fleet: Callable[[Scorer], float | None] | None = None
    place: str = ""
    """Its dotted path in summary.json, if that is not `fleet.KEY`. The items of a list are combined."""
    if_unsafe: Literal["counts", "left out", "hidden"] = "counts"
    """Whether it counts in a study's mean if the run was unsafe or did not finish. An amount does not, since
    such a run skips braking, waiting or a part of the trip. One that is `hidden` is not even shown."""
    is_harm: bool = False
    """Whether a value above 0 is shown in red."""
    saving: Saving | None = None
    topic: Topic = "driving"
    shown: Shown = Shown.HEADLINE | Shown.BY_CAR | Shown.STUDY
    car_key: str = ""
    car_label: str = ""
    """With `car_key`, its name for a single car, if that differs."""
    why_none: Callable[[Scorer], str | None] | None = None
    """Says in a few words why a run has no value. The summary has them under `fleet.unmeasured`."""
    is_own: bool = False
    """Whether it is a user's measure. It may then be negative, and its unit is only a word."""

    @property
    def heading(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label

    @property
    def scale(self) -> int:
        return 100 if self.unit.startswith("%") and not self.is_own else 1

    @property
    def path(self) -> str:
        return self.place or f"fleet.{self.key}"

    def for_car(self) -> "Score":
        """Return the score as it is read from one of the summary's `vehicles`."""
        place = self.car_key or self.path.removeprefix("fleet.")
        return self._replace(label=self.car_label or self.label, place=place)

    def value(self, summary: Mapping[str, Any]) -> float | None:
        """Read the score from a summary. Return None if the run did not measure it."""
        found: Any = summary
        for part in self.path.split("."):
            if isinstance(found, list):
                return _combined(self, [item.get(part) for item in found])
            found = found.get(part) if found else None
        value: float | None = found
        return value

    def text(self, value: float | None, of_unsafe_run: bool = False) -> str:
        """Write a value as a table's cell."""
        if of_unsafe_run and self.if_unsafe == "hidden":
            return Harm(UNSAFE)
        text = NO_VALUE if value is None else f"{value * self.scale:z.{self.digits}f}"
        return Harm(text) if value and self.is_harm else text

    def text_of(self, summary: Mapping[str, Any]) -> str:
        """Write a run's value as a table's cell, or else the reason that it has none."""
        fleet = summary["fleet"]
        why_none: str | None = fleet.get("unmeasured", {}).get(self.key)
        return why_none or self.text(self.value(summary), is_unsafe(fleet))


class Harm(str):
    """A table's cell or a warning that tells of an unsafe run. It is shown in red."""

    __slots__ = ()
    is_harm = True


def _combined(score: Score, of_cars: Iterable[float | None]) -> float | None:
    values = [value for value in of_cars if value is not None]
    return score.combine(values) if values else None


def _rms_jerk_mps3(cars: Sequence[CarTally]) -> float:
    return math.sqrt(_per_second(sum(car.jerk_squared_integral for car in cars), cars))


def _safety_layer_share(cars: Sequence[CarTally]) -> float:
    return _per_second(sum(car.safety_layer_s for car in cars), cars)


def _per_second(total: float, cars: Sequence[CarTally]) -> float:
    driving_s = sum(car.driving_s for car in cars)
    return total / driving_s if driving_s else 0.0


def _mean_trip_s(run: Scorer) -> float | None:
    return sum(car.driving_s for car in run.cars) / len(run.cars) if run.all_finished else None


def _time_gaps_s(run: Scorer) -> Spread:
    return Spread.pooled(car.time_gap_s for car in run.following.cars)


def _of_age(role: Role, whose: str) -> Iterator[Score]:
    """Make the entries for the age of the newest PCM that followers hold from one car."""

    def entry(statistic: str, key: str, label: str, shown: Shown) -> Score:
        return Score(
            key, label, "ms", place=f"fleet.{role}_age_ms.{statistic}", shown=shown,
            of_car=lambda car: age_statistic(statistic, role, [car.as_follower]),
            of_fleet=lambda run: age_statistic(statistic, role, run.following.cars),
        )  # fmt: skip

    key, label = f"{role}_age_ms", f"Age of data from {whose}"
    yield entry("mean", key, label, Shown.HEADLINE | Shown.BY_CAR | Shown.STUDY)
    for statistic, words in (("p95", "95th percentile"), ("p99", "99th percentile"), ("max", "greatest")):
        yield entry(statistic, f"{statistic}_{key}", f"{label}, {words}", Shown.DETAIL)


_OF_A_RUN = Shown.HEADLINE | Shown.BY_CAR

_DRIVING = (
    Score("collisions", "Collisions", of_car=lambda car: car.collisions, is_harm=True, shown=_OF_A_RUN),
    Score(
        "red_violations", "Red-light violations",
        of_car=lambda car: car.red_violations, is_harm=True, shown=_OF_A_RUN,
    ),
    Score(
        "corrected_fuel_ml", "Fuel corrected for finishing speed", "mL", 1,
        of_car=lambda car: car.corrected_fuel_ml, if_unsafe="left out",
        saving=Saving("corrected_fuel_saving", "Corrected fuel saving", "Saving over baseline"),
        shown=_OF_A_RUN, car_label="Corrected fuel",
    ),
    Score(
        "fuel_ml", "Fleet fuel, uncorrected", "mL", 1,
        of_car=lambda car: car.fuel_ml, if_unsafe="left out",
        saving=Saving("fuel_saving", "Uncorrected fuel saving", "Uncorrected saving"),
        shown=_OF_A_RUN, car_label="Uncorrected fuel",
    ),
    Score(
        "wheel_energy_kj", "Wheel energy", "kJ",
        of_car=lambda car: car.wheel_energy_kj, if_unsafe="left out",
        saving=Saving("wheel_energy_saving", "Wheel energy saving", "Wheel energy saving"), shown=_OF_A_RUN,
    ),
    Score(
        "rms_jerk_mps3", "RMS jerk", "m/s³", 2,
        of_car=lambda car: _rms_jerk_mps3([car]), of_fleet=lambda run: _rms_jerk_mps3(run.cars),
        shown=_OF_A_RUN,
    ),
    Score(
        "mean_trip_s", "Mean trip", "s", 1,
        of_car=lambda car: car.driving_s if car.finished else None, of_fleet=_mean_trip_s,
        if_unsafe="hidden", car_key="trip_s", car_label="Trip",
    ),
    Score("stops", "Stops", of_car=lambda car: car.stops, if_unsafe="left out"),
    Score("min_gap_m", "Least gap", "m", 2, "higher", of_car=lambda car: car.min_gap_m, combine=min),
    Score("max_impact_mps", "Worst impact", "m/s", 1, of_car=lambda car: car.max_impact_mps, combine=max),
    Score(
        "string_gain", "String gain", "", 2,
        of_car=lambda car: car.string_gain, combine=max, why_none=lambda run: run.following.why_no_gain,
        if_unsafe="left out",
    ),
    Score(
        "mean_time_gap_s", "Mean time gap", "s", 2, None,
        of_car=lambda car: car.as_follower.time_gap_s.mean, of_fleet=lambda run: _time_gaps_s(run).mean,
        if_unsafe="left out",
    ),
    Score(
        "time_gap_spread_s", "Time gap, standard deviation", "s", 2,
        of_car=lambda car: car.as_follower.time_gap_s.deviation,
        of_fleet=lambda run: _time_gaps_s(run).deviation, if_unsafe="left out", shown=Shown.DETAIL,
    ),
    *_of_age("front", "the car ahead"),
    *_of_age("leader", "the leader"),
    Score(
        "safety_layer_share", "Driven by the safety layer", "%", 1,
        of_car=lambda car: _safety_layer_share([car]),
        of_fleet=lambda run: _safety_layer_share([car for car in run.cars if not car.is_human]),
        car_label="Safety layer",
    ),
    Score(
        "worst_car_safety_layer_share", "Safety layer, worst car", "% of time", 1,
        place="vehicles.safety_layer_share", combine=max, shown=Shown.ON_REQUEST,
    ),
    Score("splits", "Splits", better=None, of_fleet=lambda run: run.platoons.splits, shown=Shown.HEADLINE),
    Score("breakups", "Splits by lost messages", of_fleet=lambda run: run.platoons.breakups),
    Score("merges", "Merges", better=None, of_fleet=lambda run: run.platoons.merges, shown=Shown.HEADLINE),
    Score(
        "lane_changes", "Lane changes", better=None,
        of_car=lambda car: car.lane_changes, topic="lanes", shown=Shown.HEADLINE | Shown.STUDY,
    ),
    Score(
        "changed_together_share", "Lane changes made together", "%", 0, "higher",
        of_fleet=lambda run: run.lane_changes.together_share, topic="lanes",
        shown=Shown.HEADLINE | Shown.STUDY,
    ),
    Score(
        "cars_per_green", "Cars through each green", "", 1, "higher",
        of_fleet=lambda run: run.greens.cars_per_green, if_unsafe="left out",
    ),
    Score(
        "min_ttc_s", "Least time to collision", "s", 2, "higher",
        of_car=lambda car: car.min_ttc_s, combine=min, shown=Shown.DETAIL | Shown.BY_CAR,
    ),
    Score(
        "max_offset_m", "Furthest from the lane's centre", "m", 2,
        of_car=lambda car: car.max_offset_m, combine=max, shown=Shown.DETAIL,
    ),
    Score(
        "fallback_s", "Time in fallback, all cars", "s", 1,
        of_car=lambda car: car.fallback_s, shown=Shown.DETAIL | Shown.BY_CAR, car_label="In fallback",
    ),
    Score(
        "disagreement_s", "Members disagreed on their platoon", "s", 1,
        of_fleet=lambda run: run.disagreement_s, shown=Shown.DETAIL,
    ),
    Score(
        "coasting_s", "Coasting or braking, all cars", "s", 1, None,
        of_car=lambda car: car.coasting_s, shown=Shown.DETAIL,
    ),
    Score(
        "finished", "Cars finished", better="higher",
        of_fleet=lambda run: sum(car.finished for car in run.cars), shown=Shown.ON_REQUEST,
    ),
    Score(
        "distance_m", "Distance driven, all cars", "m", better=None,
        of_car=lambda car: car.distance_m, shown=Shown.ON_REQUEST,
    ),
    Score("sim_s", "Length of the run", "s", 1, None, place="timing.sim_s", shown=Shown.ON_REQUEST),
)  # fmt: skip

_TRAFFIC = (
    Score(
        "collisions_suffered", "Collisions suffered",
        of_car=lambda car: car.collisions_suffered, topic="traffic", shown=Shown.HEADLINE,
    ),
    Score("cut_ins", "Cut-ins", of_fleet=lambda run: run.cut_ins, topic="traffic"),
    Score(
        "others_delay_s", "Others' delay", "s", if_unsafe="left out",
        saving=Saving("others_delay_saving", "Others' delay saving"), topic="traffic", shown=Shown.HEADLINE,
    ),
    Score(
        "others_fuel_ml", "Others' fuel", "mL", if_unsafe="left out",
        saving=Saving("others_fuel_saving", "Others' fuel saving"), topic="traffic", shown=Shown.HEADLINE,
    ),
)  # fmt: skip


def _radio(
    key: str,
    label: str,
    unit: str = "",
    digits: int = 0,
    better: Literal["lower", "higher"] | None = "lower",
    *,
    at: str = "",
    shown: Shown = Shown.ON_REQUEST,
) -> Score:
    """Make the entry of one of the channel's statistics. `at` is its path within the summary's `channel`."""
    return Score(key, label, unit, digits, better, place=f"channel.{at or key}", topic="radio", shown=shown)


def _of_message_type(name: str) -> list[Score]:
    # The age over all types is mostly that of the rare ones, so the PCM's is the one to show.
    age_shown = Shown.STUDY if name == PCM.name else Shown.ON_REQUEST
    key, at = name.lower(), f"by_type.{name}"
    return [
        _radio(f"{key}_delivery_ratio", f"Delivery, {name}", "%", 1, "higher", at=f"{at}.delivery_ratio"),
        _radio(f"{key}_age_ms", f"Age of information, {name}", "ms", at=f"{at}.age_ms.mean", shown=age_shown),
        _radio(f"{key}_latency_ms", f"Mean latency, {name}", "ms", 1, at=f"{at}.latency_ms.mean"),
        _radio(f"{key}_longest_silence_s", f"Longest silence, {name}", "s", 1, at=f"{at}.longest_silence_s"),
    ]


_RADIO = (
    _radio("delivery_ratio", "Delivery within range", "%", 1, "higher", shown=Shown.HEADLINE | Shown.STUDY),
    _radio("age_ms", "Age of information", "ms", at="age_ms.mean"),
    _radio("max_age_ms", "Greatest age of information", "ms", at="age_ms.max"),
    _radio("latency_ms", "Mean latency", "ms", 1, at="latency_ms.mean", shown=Shown.STUDY),
    _radio("p50_latency_ms", "Median latency", "ms", 1, at="latency_ms.p50"),
    _radio("p95_latency_ms", "Latency, 95th percentile", "ms", 1, at="latency_ms.p95"),
    _radio("p99_latency_ms", "Latency, 99th percentile", "ms", 1, at="latency_ms.p99"),
    _radio("max_latency_ms", "Greatest latency", "ms", 1, at="latency_ms.max"),
    _radio("longest_silence_s", "Longest silence", "s", 1, shown=Shown.STUDY),
    _radio("busy_ratio", "Channel busy ratio", "%", 1, at="busy_ratio.mean", shown=Shown.STUDY),
    _radio("max_busy_ratio", "Peak channel busy ratio", "%", 1, at="busy_ratio.max"),
    *(score for name in MESSAGE_NAMES for score in _of_message_type(name)),
    _radio("offered", "Frames offered", better=None),
    _radio("delivered", "Frames delivered", better=None),
    _radio("held_back", "Frames held back"),
    *(
        _radio(f"dropped_{cause}", f"Frames dropped: {cause.replace('_', ' ')}", at=f"dropped.{cause}")
        for cause in CAUSES
    ),
)

_LIES = tuple(
    score._replace(place=f"detection.{score.key}", topic="lies")
    for score in (
        Score("lies", "Lies told", better=None, shown=Shown.HEADLINE),
        Score("detected", "Lies detected", better="higher", shown=Shown.HEADLINE),
        Score("detection_s", "Mean time to detect a lie", "s", 1),
        Score("recall", "Recall of lies", "%", 1, "higher"),
        Score("false_alarms", "False alarms", shown=Shown.HEADLINE),
        Score("false_alarm_share", "Time with a false alarm", "%", 2),
    )
)

SCORES = {score.key: score for score in (*_DRIVING, *_TRAFFIC, *_RADIO, *_LIES)}
"""Every score by its key, in the order of all tables."""


def own_score(name: str, look: Mapping[str, Any], digits: int) -> Score:
    """Make the entry of a user's measure, from the keys of its `MeasureLook`."""
    return Score(
        name, look["label"] or name, look["unit"], digits, look["better"],
        if_unsafe="left out" if look["safe_runs_only"] else "counts",
        shown=Shown.HEADLINE | Shown.STUDY, is_own=True,
    )  # fmt: skip


def digits_for(values: Iterable[float | None]) -> int:
    """Choose how many decimals show a user's measure: none for counts, and else four figures."""
    known = [value for value in values if value]
    if all(isinstance(value, int) for value in known):
        return 0
    return max(0, 3 - math.floor(math.log10(max(map(abs, known)))))


def scores_of(summaries: Sequence[Mapping[str, Any]]) -> list[Score]:
    """Return the scores of some runs: ours, and then the user's own measures."""
    looks = {name: look for summary in summaries for name, look in summary.get("measures", {}).items()}
    digits = {name: digits_for(summary["fleet"].get(name) for summary in summaries) for name in looks}
    return [*SCORES.values(), *(own_score(name, look, digits[name]) for name, look in looks.items())]


def fleet_scores(run: Scorer) -> dict[str, Any]:
    """Compute the fleet's value of every score that has a formula."""
    values = {}
    for score in SCORES.values():
        if score.of_fleet:
            values[score.path] = score.of_fleet(run)
        elif score.of_car:
            values[score.path] = _combined(score, map(score.of_car, run.cars))
    reasons = {key: why for key, score in SCORES.items() if score.why_none and (why := score.why_none(run))}
    fleet: dict[str, Any] = _nested(values)["fleet"]
    return fleet | {"unmeasured": reasons}


def car_scores(car: CarTally) -> dict[str, Any]:
    return _nested({each.for_car().path: each.of_car(car) for each in SCORES.values() if each.of_car})


def _nested(by_path: Mapping[str, float | None]) -> dict[str, Any]:
    """Round values, and put each at its dotted path."""
    top: dict[str, Any] = {}
    for path, value in rounded(by_path).items():
        *sections, name = path.split(".")
        reduce(lambda section, key: section.setdefault(key, {}), sections, top)[name] = value
    return top


def rounded(values: Mapping[str, Any]) -> dict[str, Any]:
    """Round values for JSON. An infinite one, such as the gap of a car with none ahead, becomes None."""
    return {
        key: (round(value, 4) if math.isfinite(value) else None) if isinstance(value, float) else value
        for key, value in values.items()
    }


def is_unsafe(fleet: Mapping[str, Any]) -> bool:
    """Whether the fleet caused a collision or ran a red light. A timeout alone is safe."""
    return bool(fleet.get("collisions") or fleet.get("red_violations"))


def harm_text(fleet: Mapping[str, Any]) -> str:
    """Say what made a run unsafe, such as `2 collisions, 1 red-light violation`. Empty for a safe run."""
    counts = {"collision": fleet["collisions"], "red-light violation": fleet["red_violations"]}
    return ", ".join(f"{count} {name}{'s' * (count > 1)}" for name, count in counts.items() if count)


def values_of(summary: Mapping[str, Any]) -> dict[str, Any]:
    """Return a run's status, and every score by its key."""
    return {"status": summary["status"], **{each.key: each.value(summary) for each in scores_of([summary])}}


def saved_share(key: str, run: Mapping[str, Any], baseline: Mapping[str, Any]) -> float | None:
    """Compute a saving from two runs, as `values_of` gives them. None unless both fleets finished safely."""
    if any(each["status"] != "completed" or is_unsafe(each) for each in (run, baseline)):
        return None
    own, base = run.get(key), baseline.get(key)
    return float(1 - own / base) if own is not None and base else None


def safety_layer_warnings(fleet: Mapping[str, Any], vehicles: Sequence[Mapping[str, Any]]) -> list[str]:
    """Warn if the safety layer drove much of any one car's trip. In a large fleet's share it would vanish."""
    worst = max(vehicles, key=lambda car: car["safety_layer_share"])
    if worst["safety_layer_share"] <= HIGH_SAFETY_LAYER_SHARE:
        return []
    return [
        f"The safety layer drove {fleet['safety_layer_share']:.0%} of the fleet's time, and "
        f"{worst['safety_layer_share']:.0%} of car {worst['vehicle']}'s, so these figures are partly its "
        "own. Set robust.safety_layer=false to see what the controller does alone."
    ]

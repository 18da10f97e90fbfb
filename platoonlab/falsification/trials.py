"""The faults that a search tries, and how a run with them went."""

import difflib
import math
import operator
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from netem.faults import Fault, JammedZone, Lie
from orchestrator.plan import RunPlan
from orchestrator.scores import SCORES
from orchestrator.sensors import StopLines
from orchestrator.simulation import Snapshot
from platoonbase.errors import InputError
from platoonbase.settings import Settings
from platoonlab.falsification.bounds import Kind
from v2x.messages import Colour

# JOINED platoonlab/falsification/trials.py: What counts as failing: an event, or a score that passes a limit.


COLLISION, RED_VIOLATION, ERROR = EVENTS = ("collision", "red_violation", "error")

_SPELLINGS = {"collisions": COLLISION, "violation": RED_VIOLATION, "red_violations": RED_VIOLATION}
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_THRESHOLD = re.compile(r"(?:fleet\.)?(\w+)\s*([<>]=?)\s*(\S+?)\s*(%?)")


class Threshold(NamedTuple):
    score: str
    comparison: str
    limit: float

    def __str__(self) -> str:
        return f"{self.score} {self.comparison} {self.limit:.12g}"

    def is_passed(self, value: float) -> bool:
        return bool(_COMPARISONS[self.comparison](value, self.limit))

    def margin(self, value: float) -> float:
        return value - self.limit if self.comparison.startswith("<") else self.limit - value


class Goals(NamedTuple):
    """Any one of them is a find."""

    events: tuple[str, ...]
    thresholds: tuple[Threshold, ...]

    def texts(self) -> list[str]:
        """As `read_goals` takes them."""
        return [*self.events, *map(str, self.thresholds)]

    def passed(self, scores: Mapping[str, Any]) -> dict[str, Any] | None:
        """The first threshold that a run's scores pass, as a failure."""
        for threshold in self.thresholds:
            if (value := scores.get(threshold.score)) is not None and threshold.is_passed(value):
                return {"type": "threshold", "goal": str(threshold), "score": threshold.score, "value": value}
        return None


def read_goals(texts: str | Sequence[str] | None) -> Goals:
    listed = [texts] if isinstance(texts, str) else texts or EVENTS
    goals = dict.fromkeys(_read_goal(str(text)) for text in listed)
    return Goals(
        tuple(event for event in EVENTS if event in goals),
        tuple(goal for goal in goals if isinstance(goal, Threshold)),
    )


def _read_goal(text: str) -> str | Threshold:
    tidy = text.strip().lower()
    if (event := _SPELLINGS.get(tidy, tidy)) in EVENTS:
        return event
    if not (match := _THRESHOLD.fullmatch(tidy)):
        raise InputError(
            f"--goal {text[:80]!r}: give {', '.join(EVENTS)}, or a score and its limit in quotes, "
            "such as 'min_gap_m<1'."
        )
    score, comparison, number, percent = match.groups()
    if score not in SCORES:
        nearest = difflib.get_close_matches(score, SCORES, n=1)
        cure = f"Did you mean '{nearest[0]}'?" if nearest else f"The scores are: {', '.join(SCORES)}."
        raise InputError(f"--goal {text[:80]!r}: there is no score {score[:60]}. {cure}")
    try:
        limit = float(f"{number}e-2" if percent else number)
    except ValueError:
        limit = math.nan
    if not math.isfinite(limit):
        raise InputError(
            f"--goal {text[:80]!r}: the limit must be a plain number with a decimal point; "
            "the unit is in the score's name."
        )
    return Threshold(score, comparison, limit)


# JOINED platoonlab/falsification/trials.py: How near each car of a run comes to failing.


GAP, TIME_TO_COLLISION, TIME_TO_RED = "gap_m", "ttc_s", "red_s"
AMPLE_S = 4.0
"""A longer time says nothing of how near a failure is."""


class Margins:
    """The least gap is often that of a standing queue, so the time to collision is kept too.

    A car's time to red is how much later or sooner it would have had to reach a line to cross it on red.
    """

    def __init__(self, plan: RunPlan) -> None:
        self._lines = StopLines(plan)
        self._crossed_s: dict[tuple[int, int], float] = {}
        self.least: dict[str, tuple[float, float]] = {}
        """The value and its time, by `measure/vehicle`."""

    def add(self, snapshot: Snapshot) -> None:
        t_s, cars = snapshot.t_s, snapshot.cars
        self._crossed_s |= dict.fromkeys(self._lines.crossings(cars), t_s)
        for (vehicle, signal), crossed_s in list(self._crossed_s.items()):
            if snapshot.colours[signal] is Colour.RED or t_s - crossed_s > AMPLE_S:
                self._note(TIME_TO_RED, vehicle, min(AMPLE_S, t_s - crossed_s), crossed_s)
                del self._crossed_s[vehicle, signal]
        for vehicle, (car, gap_m) in enumerate(zip(cars, snapshot.gaps_m, strict=True)):
            if math.isfinite(gap_m):
                closing_mps = snapshot.road.closing_mps(vehicle)
                self._note(GAP, vehicle, gap_m, t_s)
                self._note(TIME_TO_COLLISION, vehicle, _time_s(gap_m, closing_mps), t_s)
            line_m, signal = self._lines.next[vehicle]
            if math.isfinite(line_m):
                speed_mps = car.speed_mps if snapshot.colours[signal] is Colour.RED else 0.0
                self._note(TIME_TO_RED, vehicle, _time_s(line_m - car.s_m, speed_mps), t_s)

    def _note(self, measure: str, vehicle: int, value: float, t_s: float) -> None:
        name, value = f"{measure}/{vehicle}", round(max(0.0, value), 3)
        if name not in self.least or value < self.least[name][0]:
            self.least[name] = value, t_s


def _time_s(distance_m: float, speed_mps: float) -> float:
    return distance_m / speed_mps if speed_mps > 0 and distance_m < AMPLE_S * speed_mps else AMPLE_S


# JOINED platoonlab/falsification/trials.py:


_KEY_OF: dict[Kind, str] = {
    "lie": "lie",
    "loss": "loss",
    "latency": "latency_ms",
    "corrupt": "corrupt",
    "duplicate": "duplicate",
    "jam": "jam",
}


class Effect(NamedTuple):
    """What a fault does, under the keys of `Fault`. None leaves the channel's value."""

    loss: float | None = None
    burst: float | None = None
    latency_ms: float | None = None
    jitter_ms: float | None = None
    corrupt: float | None = None
    duplicate: float | None = None
    jam: JammedZone | None = None
    lie: Lie | None = None

    @property
    def kinds(self) -> list[Kind]:
        """A search makes faults of one kind each. A scenario's own may have several."""
        kinds = (kind for kind, key in _KEY_OF.items() if getattr(self, key) is not None)
        return ["blackout" if kind == "loss" and self.loss == 1 else kind for kind in kinds]

    @property
    def kind(self) -> Kind:
        return self.kinds[0]


class Scope(NamedTuple):
    """The frames that a fault covers. None and an empty list cover all."""

    sender: str | None = None
    receiver: str | None = None
    messages: tuple[str, ...] = ()


class TickFault(NamedTuple):
    """In whole ticks, since no finer time changes a run."""

    start: int
    end: int
    effect: Effect
    scope: Scope

    @property
    def ticks(self) -> int:
        return self.end - self.start

    def moved(self, ticks: int) -> "TickFault":
        return self._replace(start=self.start + ticks, end=self.end + ticks)

    def as_setting(self, step_s: float) -> dict[str, Any]:
        """An item of a scenario's `faults`."""
        times = {"at_s": round(self.start * step_s, 6), "for_s": round(self.ticks * step_s, 6)}
        effect = {
            key: value.model_dump(exclude_none=True) if isinstance(value, Settings) else float(value)
            for key, value in self.effect._asdict().items()
            if value is not None
        }
        scope = self.scope._asdict() | {"messages": list(self.scope.messages) or None}
        return times | effect | {key: value for key, value in scope.items() if value is not None}


Faults = tuple[TickFault, ...]


class Trial(NamedTuple):
    faults: Faults
    outcome: Mapping[str, Any]
    """What the worker answered: `status`, `error`, `failure` and, of a run that ended, `margins`."""

    @property
    def failure(self) -> dict[str, Any] | None:
        return self.outcome.get("failure")

    @property
    def margins(self) -> Mapping[str, tuple[float, float]]:
        margins: Mapping[str, tuple[float, float]] = self.outcome.get("margins", {})
        return margins


def in_ticks(setting: Mapping[str, Any], step_s: float) -> TickFault:
    """The inverse of `as_setting`."""
    fault = Fault.model_validate(setting)
    start = round(fault.at_s / step_s)
    effect = Effect(*(getattr(fault, key) for key in Effect._fields))
    scope = Scope(fault.sender, fault.receiver, fault.messages or ())
    return TickFault(start, start + round((fault.for_s or 0) / step_s), effect, scope)


def total_ticks(faults: Iterable[TickFault]) -> int:
    return sum(fault.ticks for fault in faults)

"""What counts as a failure, which is an event or a score beyond a limit, and how near a run comes to one."""

import difflib
import math
import operator
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from orchestrator.plan import RunPlan
from orchestrator.scores import SCORES
from orchestrator.sensors import StopLines
from orchestrator.snapshot import Snapshot
from platoonbase.errors import InputError
from v2x.messages import Colour

COLLISION, RED_VIOLATION, ERROR = _EVENTS = ("collision", "red_violation", "error")
GAP, TIME_TO_COLLISION, TIME_TO_RED = "gap_m", "ttc_s", "red_s"
_AMPLE_S = 4.0
"""A longer time says nothing of how near a failure is."""
_MEASURES_OF = {COLLISION: (GAP, TIME_TO_COLLISION), RED_VIOLATION: (TIME_TO_RED,)}
_SPELLINGS = {"collisions": COLLISION, "violation": RED_VIOLATION, "red_violations": RED_VIOLATION}
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_THRESHOLD = re.compile(r"(?:fleet\.)?(\w+)\s*([<>]=?)\s*(\S+?)\s*(%?)")


class Threshold(NamedTuple):
    """A goal that is met when a score passes a limit, such as `min_gap_m < 1`."""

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
    """What a search looks for. A run fails if it meets any one of them."""

    events: tuple[str, ...]
    thresholds: tuple[Threshold, ...]

    def texts(self) -> list[str]:
        """Write the goals as `read_goals` takes them."""
        return [*self.events, *map(str, self.thresholds)]

    def measures(self) -> list[str]:
        """Name the margins that tell how near a run came to these goals."""
        of_events = (name for event in self.events for name in _MEASURES_OF.get(event, ()))
        return [*of_events, *map(str, self.thresholds)]

    def passed(self, scores: Mapping[str, Any]) -> dict[str, Any] | None:
        """Return the first threshold that a run's scores pass, as a failure."""
        for threshold in self.thresholds:
            if (value := scores.get(threshold.score)) is not None and threshold.is_passed(value):
                return {"type": "threshold", "goal": str(threshold), "score": threshold.score, "value": value}
        return None


def read_goals(texts: str | Sequence[str] | None, own_measures: Iterable[str] = ()) -> Goals:
    """Read the goals as the user gives them. Without any, every event is a goal."""
    listed = [texts] if isinstance(texts, str) else texts or _EVENTS
    goals = dict.fromkeys(_read_goal(str(text), [*SCORES, *own_measures]) for text in listed)
    return Goals(
        tuple(event for event in _EVENTS if event in goals),
        tuple(goal for goal in goals if isinstance(goal, Threshold)),
    )


def _read_goal(text: str, scores: Sequence[str]) -> str | Threshold:
    tidy = text.strip().lower()
    if (event := _SPELLINGS.get(tidy, tidy)) in _EVENTS:
        return event
    if not (match := _THRESHOLD.fullmatch(tidy)):
        raise InputError(
            f"--goal {text[:80]!r}: give {', '.join(_EVENTS)}, or a score and its limit in quotes, "
            "such as 'min_gap_m<1'."
        )
    score, comparison, number, percent = match.groups()
    if score not in scores:
        nearest = difflib.get_close_matches(score, scores, n=1)
        cure = f"Did you mean '{nearest[0]}'?" if nearest else f"The scores are: {', '.join(scores)}."
        raise InputError(f"--goal {text[:80]!r}: there is no score {score[:60]}. {cure}")
    if percent and score not in SCORES:
        raise InputError(
            f"--goal {text[:80]!r}: your own measure is never converted, so the % could mean a share or not. "
            "Give the number as your function returns it."
        )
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


class Margins:
    """Follows a run, and keeps how near each car came to a collision and to a red light.

    The least gap is often that of a standing queue, so the time to collision is kept too. A car's time to
    red is how much later or sooner it would have had to reach a line to cross it on red.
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
            if snapshot.colours[signal] is Colour.RED or t_s - crossed_s > _AMPLE_S:
                self._note(TIME_TO_RED, vehicle, min(_AMPLE_S, t_s - crossed_s), crossed_s)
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
    return distance_m / speed_mps if speed_mps > 0 and distance_m < _AMPLE_S * speed_mps else _AMPLE_S

"""What counts as failing: an event, or a score that passes a limit."""

import difflib
import math
import operator
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from platoonbase.errors import InputError
from platoonlab.study.scores import FIGURES

COLLISION, RED_VIOLATION, ERROR = EVENTS = ("collision", "red_violation", "error")
SCORES = (*FIGURES, "coasting_s")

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

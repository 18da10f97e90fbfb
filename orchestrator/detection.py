"""Scores the detection of lies, by comparing whom the cars distrusted with what the channel forged."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean
from typing import Any, NamedTuple

from agents.types import DISTRUST, TRUST, Event

_GRACE_S = 10.0
"""An alarm this soon after a lie does not count as false, because the return to the truth is a jump too."""

_Interval = tuple[float, float]


class _Alarm(NamedTuple):
    """A period in which one car distrusted one station."""

    vehicle: int
    station: int
    from_s: float
    until_s: float
    reason: str


class Detection:
    """Collects the alarms of a run, and scores them at its end."""

    def __init__(self) -> None:
        self._ended: list[_Alarm] = []
        self._active: dict[tuple[int, int], _Alarm] = {}

    def add(self, t_s: float, vehicle: int, events: Iterable[Event]) -> None:
        """Note a car's `distrust` and `trust` events. A user's strategy may report such events too."""
        for event in events:
            if not isinstance(station := event.get("station"), int):
                continue
            if event["type"] == DISTRUST:
                alarm = _Alarm(vehicle, station, t_s, math.inf, str(event.get("reason", "")))
                self._active.setdefault((vehicle, station), alarm)
            elif event["type"] == TRUST and (vehicle, station) in self._active:
                self._ended.append(self._active.pop((vehicle, station))._replace(until_s=t_s))

    def scores(
        self, lies: Sequence[Mapping[str, Any]], listeners: int, end_s: float, step_s: float
    ) -> dict[str, Any]:
        """Return the detection scores for summary.json.

        `lies` is the channel's list. A lie that never changed a frame by enough to count is left out.
        """
        alarms = sorted((*self._ended, *self._active.values()), key=lambda alarm: alarm.from_s)
        told = [_score_lie(lie, alarms, step_s) for lie in lies if lie["false_frames"]]
        times_s = [lie["detection_s"] for lie in told if lie["detection_s"] is not None]
        false: defaultdict[int, list[_Interval]] = defaultdict(list)
        for alarm in alarms:
            if not any(_is_about(alarm, lie) for lie in lies):
                false[alarm.vehicle].append((alarm.from_s, alarm.until_s))
        false_s = sum(_covered_s(spans, (0.0, end_s)) for spans in false.values())
        lying_s = sum(lie["lying_s"] for lie in told)
        caught_s = sum(lie["recall"] * lie["lying_s"] for lie in told)
        return {
            "lies": len(told),
            "detected": len(times_s),
            "detection_s": round(fmean(times_s), 4) if times_s else None,
            "recall": round(caught_s / lying_s, 4) if told else None,
            "false_alarms": sum(map(len, false.values())),
            "false_alarm_share": round(false_s / (listeners * end_s), 6) if listeners * end_s else None,
            "by_lie": told,
        }


def _score_lie(lie: Mapping[str, Any], alarms: Sequence[_Alarm], step_s: float) -> dict[str, Any]:
    """Return how soon one lie was detected, by whom, and for what share of its time."""
    periods = [(first_s, last_s + step_s) for first_s, last_s in lie["false_s"]]
    from_s = periods[0][0]
    own = [alarm for alarm in alarms if alarm.station == lie["station"] and alarm.until_s > from_s]
    first = next((alarm for alarm in own if alarm.from_s <= lie["until_s"] + _GRACE_S), None)
    lying_s = sum(until_s - since_s for since_s, until_s in periods)
    caught_s = sum(_covered_s([(alarm.from_s, alarm.until_s) for alarm in own], period) for period in periods)
    return {
        **{key: lie[key] for key in ("fault", "lie", "station", "false_frames")},
        "from_s": from_s,
        "lying_s": round(lying_s, 4),
        "detection_s": first and round(max(0.0, first.from_s - from_s), 4),
        "detected_by": first and first.vehicle,
        "reason": first and first.reason,
        "recall": round(caught_s / lying_s, 4),
    }


def _is_about(alarm: _Alarm, lie: Mapping[str, Any]) -> bool:
    return bool(
        alarm.station == lie["station"] and lie["from_s"] <= alarm.from_s <= lie["until_s"] + _GRACE_S
    )


def _covered_s(spans: Sequence[_Interval], within: _Interval) -> float:
    """Return how much of `within` the spans cover. They are sorted by their starts, and may overlap."""
    covered_s, (reached_s, end_s) = 0.0, within
    for from_s, until_s in spans:
        covered_s += max(0.0, min(until_s, end_s) - max(from_s, reached_s))
        reached_s = max(reached_s, until_s)
    return covered_s

"""How well the cars told lies from the truth: their distrust, set against what the channel forged."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean
from typing import Any, NamedTuple

from agents.types import DISTRUST, TRUST, Event

_AFTERMATH_S = 10.0
"""An alarm this soon after a lie is no false one: going back to the truth is a jump too."""

Span = tuple[float, float]


class _Alarm(NamedTuple):
    vehicle: int
    station: int
    from_s: float
    until_s: float
    reason: str


class Detection:
    def __init__(self) -> None:
        self._ended: list[_Alarm] = []
        self._standing: dict[tuple[int, int], _Alarm] = {}

    def add(self, t_s: float, vehicle: int, events: Iterable[Event]) -> None:
        """A strategy of the user's may tell of its own distrust in the same way."""
        for event in events:
            if not isinstance(station := event.get("station"), int):
                continue
            if event["type"] == DISTRUST:
                alarm = _Alarm(vehicle, station, t_s, math.inf, str(event.get("reason", "")))
                self._standing.setdefault((vehicle, station), alarm)
            elif event["type"] == TRUST and (vehicle, station) in self._standing:
                self._ended.append(self._standing.pop((vehicle, station))._replace(until_s=t_s))

    def figures(
        self, lies: Sequence[Mapping[str, Any]], listeners: int, end_s: float, step_s: float
    ) -> dict[str, Any]:
        """`lies` is the channel's list. One that never changed a frame by enough to count is left out."""
        alarms = sorted((*self._ended, *self._standing.values()), key=lambda alarm: alarm.from_s)
        told = [_judged(lie, alarms, step_s) for lie in lies if lie["false_frames"]]
        times_s = [lie["detection_s"] for lie in told if lie["detection_s"] is not None]
        false: defaultdict[int, list[Span]] = defaultdict(list)
        for alarm in alarms:
            if not any(_is_about(alarm, lie) for lie in lies):
                false[alarm.vehicle].append((alarm.from_s, alarm.until_s))
        false_s = sum(_covered_s(spans, (0.0, end_s)) for spans in false.values())
        lying_s = sum(lie["lying_s"] for lie in told)
        return {
            "lies": len(told),
            "detected": len(times_s),
            "detection_s": round(fmean(times_s), 4) if times_s else None,
            "recall": round(sum(lie["recall"] * lie["lying_s"] for lie in told) / lying_s, 4)
            if told
            else None,
            "false_alarms": sum(map(len, false.values())),
            "false_alarm_share": round(false_s / (listeners * end_s), 6) if listeners * end_s else None,
            "by_lie": told,
        }


def _judged(lie: Mapping[str, Any], alarms: Sequence[_Alarm], step_s: float) -> dict[str, Any]:
    spells = [(first_s, last_s + step_s) for first_s, last_s in lie["false_s"]]
    from_s = spells[0][0]
    own = [alarm for alarm in alarms if alarm.station == lie["station"] and alarm.until_s > from_s]
    first = next((alarm for alarm in own if alarm.from_s <= lie["until_s"] + _AFTERMATH_S), None)
    lying_s = sum(until_s - since_s for since_s, until_s in spells)
    caught_s = sum(_covered_s([(alarm.from_s, alarm.until_s) for alarm in own], spell) for spell in spells)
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
        alarm.station == lie["station"] and lie["from_s"] <= alarm.from_s <= lie["until_s"] + _AFTERMATH_S
    )


def _covered_s(spans: Sequence[Span], within: Span) -> float:
    """The spans rise by their starts, and may overlap."""
    covered_s, (reached_s, end_s) = 0.0, within
    for from_s, until_s in spans:
        covered_s += max(0.0, min(until_s, end_s) - max(from_s, reached_s))
        reached_s = max(reached_s, until_s)
    return covered_s

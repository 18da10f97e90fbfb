"""When faults were in force."""

import math
from collections.abc import Mapping
from typing import Any

Span = tuple[float, float]


def fault_spans(settings: Mapping[str, Any], until_s: float) -> list[Span]:
    """From a run's saved scenario, which has the live faults too. Spans that overlap are joined."""
    spans: list[Span] = []
    for fault in sorted(settings.get("faults") or (), key=lambda fault: fault.get("at_s", 0.0)):
        at_s = fault.get("at_s", 0.0)
        end_s = at_s + (fault.get("for_s") or math.inf)
        if spans and at_s <= spans[-1][1]:
            spans[-1] = spans[-1][0], at_s if fault.get("clear") else max(end_s, spans[-1][1])
        elif not fault.get("clear"):
            spans.append((at_s, end_s))
    return [(from_s, min(end_s, until_s)) for from_s, end_s in spans if from_s < min(end_s, until_s)]

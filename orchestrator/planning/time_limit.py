"""The time limit of a run whose scenario sets none."""

import math
from collections.abc import Sequence

from orchestrator.scenario.model import LONGEST_RUN_S, Scenario
from orchestrator.signals.interface import Outline

_SLOWEST_SHARE_OF_LIMIT = 1 / 3
_QUEUE_HEADWAY_S = 2.0


def time_limit_s(
    scenario: Scenario, trip_m: float, laps: int, signals: Sequence[Outline], traces_end_s: float
) -> float:
    """Ample for a fleet that keeps moving, so that only one that is stuck runs out of time."""
    if scenario.is_given("max_time_s"):
        return scenario.max_time_s
    trip_s = _trip_s(scenario, trip_m, laps, signals) if math.isfinite(trip_m) else scenario.step_s
    return max(scenario.max_time_s, 60.0 * math.ceil(min(LONGEST_RUN_S, traces_end_s + trip_s) / 60))


def _trip_s(scenario: Scenario, trip_m: float, laps: int, signals: Sequence[Outline]) -> float:
    speed_kmh = min(
        [scenario.speed_limit_kmh, *(step.speed_kmh for step in scenario.script if step.speed_kmh)]
    )
    driving_s = trip_m / (_SLOWEST_SHARE_OF_LIMIT * speed_kmh / 3.6)
    first_green_s = max([0.0, *(signal.first_green_s for signal in signals)])
    cycles_per_green = [1 + signal.longest_wait_s / signal.least_green_s for signal in signals]
    queue_s = scenario.fleet.size * _QUEUE_HEADWAY_S * max(cycles_per_green, default=1)
    return driving_s + laps * sum(signal.longest_wait_s for signal in signals) + first_green_s + queue_s

"""The time limit of a run whose scenario sets none."""

import math

from agents.physics.route import Route
from orchestrator.scenario.model import LONGEST_RUN_S, Scenario
from v2x.messages import Colour

_SLOWEST_SHARE_OF_LIMIT = 1 / 3
_QUEUE_HEADWAY_S = 2.0


def time_limit_s(scenario: Scenario, route: Route, laps: int) -> float:
    """Ample for a fleet that keeps moving, so that only one that is stuck runs out of time."""
    if scenario.is_given("max_time_s"):
        return scenario.max_time_s
    speed_kmh = min(
        [scenario.speed_limit_kmh, *(step.speed_kmh for step in scenario.script if step.speed_kmh)]
    )
    driving_s = laps * route.length_m / (_SLOWEST_SHARE_OF_LIMIT * speed_kmh / 3.6)
    reds_s = [signal.span_s(Colour.RED)[1] + signal.amber_s for signal in scenario.signals]
    first_green_s = max([0.0, *(signal.first_green_s for signal in scenario.signals)])
    cycles_per_green = [
        1 + red_s / signal.green_s for red_s, signal in zip(reds_s, scenario.signals, strict=True)
    ]
    queue_s = scenario.fleet.size * _QUEUE_HEADWAY_S * max(cycles_per_green, default=1)
    needed_s = min(LONGEST_RUN_S, driving_s + laps * sum(reds_s) + first_green_s + queue_s)
    return max(scenario.max_time_s, 60.0 * math.ceil(needed_s / 60))

"""Whether the fleet can be lined up as the scenario says."""

from agents.physics.route import Route
from orchestrator.scenario.model import Scenario

_LEAST_START_GAP_M = 0.5


def fleet_problem(scenario: Scenario, route: Route) -> str | None:
    fleet = scenario.fleet
    for key, numbers in (("humans", fleet.humans), ("cars", fleet.cars)):
        if strangers := [number for number in numbers if not 0 <= number < fleet.size]:
            return f"fleet.{key} names car {strangers[0]}. Use numbers from 0 to {fleet.size - 1}."
    least_spacing_m = scenario.car.length_m + _LEAST_START_GAP_M
    if fleet.size > 1 and fleet.spacing_m < least_spacing_m:
        return (
            f"fleet.spacing_m is {fleet.spacing_m:g}, so cars of {scenario.car.length_m:g} m do not fit. "
            f"Raise it to {least_spacing_m:g} or more."
        )
    last = fleet.size - 1
    longer_m = scenario.of_car(last).car.length_m - scenario.car.length_m
    needed_m = fleet.spacing_m + longer_m - scenario.start_m(last)
    if route.closed and needed_m > route.length_m:
        return (
            f"the fleet does not fit: {fleet.size} cars need {needed_m:.0f} m of a "
            f"{route.length_m:.0f} m lap. Lower fleet.size or fleet.spacing_m, or lengthen the route."
        )
    return None

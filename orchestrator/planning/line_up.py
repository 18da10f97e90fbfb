"""Whether the fleet can be lined up as the scenario says."""

from agents.physics.route import Route
from orchestrator.scenario.model import Scenario

_LEAST_START_GAP_M = 0.5


def fleet_problem(scenario: Scenario, route: Route) -> str | None:
    fleet = scenario.fleet
    least_spacing_m = scenario.car.length_m + _LEAST_START_GAP_M
    if fleet.size > 1 and fleet.spacing_m < least_spacing_m:
        return (
            f"fleet.spacing_m is {fleet.spacing_m:g}, so cars of {scenario.car.length_m:g} m do not fit. "
            f"Raise it to {least_spacing_m:g} or more."
        )
    needed_m = fleet.spacing_m - fleet.start_m(fleet.size - 1)
    if route.closed and needed_m > route.length_m:
        return (
            f"the fleet does not fit: {fleet.size} cars need {needed_m:.0f} m of a "
            f"{route.length_m:.0f} m lap. Lower fleet.size or fleet.spacing_m, or lengthen the route."
        )
    if strangers := [human for human in fleet.humans if not 0 <= human < fleet.size]:
        return f"fleet.humans names car {strangers[0]}. Use numbers from 0 to {fleet.size - 1}."
    return None

"""Whether the fleet can be lined up as the scenario says."""

from agents.physics.route import Route
from orchestrator.scenario.model import Scenario

_LEAST_START_GAP_M = 0.5
_ALIKE_IN_CARLA = ("length_m", "wheelbase_m", "lag_s")
_LIMITS = ("max_accel_mps2", "max_brake_mps2", "max_steer_deg")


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
    longer_m = scenario.car_length_m(last) - scenario.car.length_m
    needed_m = fleet.spacing_m + longer_m - scenario.start_m(last)
    if route.closed and needed_m > route.length_m:
        return (
            f"the fleet does not fit: {fleet.size} cars need {needed_m:.0f} m of a "
            f"{route.length_m:.0f} m lap. Lower fleet.size or fleet.spacing_m, or lengthen the route."
        )
    return _beyond_carla(scenario) if scenario.world.kind == "carla" else None


def _beyond_carla(scenario: Scenario) -> str | None:
    """There all cars are of one blueprint, with pedals calibrated for `car`. One can only be held back."""
    for vehicle, own in scenario.fleet.cars.items():
        for name in sorted(own.car.model_fields_set):
            key, usual = f"fleet.cars.{vehicle}.car.{name}", getattr(scenario.car, name)
            if name in _ALIKE_IN_CARLA:
                return f"{key}: in CARLA all cars are of one blueprint. Remove it, or use world.kind builtin."
            if name in _LIMITS and getattr(own.car, name) > usual:
                return (
                    f"{key}: in CARLA no car can exceed car.{name}, which is {usual:g}. "
                    "Raise that, and give the other cars the lower limit."
                )
    return None

"""What each station is told at start-up."""

from agents.physics.route import Route
from agents.settings.driving import RoadsideSetup, VehicleSetup
from orchestrator.scenario.model import Scenario

_APPROACH_NODES_M = (0, 5, 15, 30, 50)


def vehicle_setup(scenario: Scenario, route: Route, vehicle: int) -> VehicleSetup:
    return VehicleSetup(
        vehicle=vehicle,
        route=route.shape,
        settings=scenario.of_car(vehicle),
        start_m=scenario.fleet.start_m(vehicle),
    )


def roadside_setup(scenario: Scenario, route: Route, signal: int) -> RoadsideSetup:
    line_m = scenario.signals[signal].at_m
    approach_m = tuple(route.pose_at(line_m - back_m)[:2] for back_m in _APPROACH_NODES_M)
    return RoadsideSetup(
        signal=signal, approach_m=approach_m, reference=scenario.reference, messages=scenario.messages
    )

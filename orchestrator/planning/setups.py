"""What each station is told at start-up."""

from agents.physics.route import Route
from agents.settings.driving import RoadsideSetup, VehicleSetup
from orchestrator.scenario.model import Scenario
from v2x.custom_types import read_custom_types

_APPROACH_NODES_M = (0, 5, 15, 30, 50)


def vehicle_setups(scenario: Scenario, route: Route) -> tuple[VehicleSetup, ...]:
    first = VehicleSetup(
        vehicle=0,
        route=route.shape,
        settings=scenario.of_car(0),
        custom_types=read_custom_types(scenario.messages),
    )
    others = (
        {
            "vehicle": vehicle,
            "start_m": scenario.start_m(vehicle),
            "settings": scenario.of_car(vehicle).model_copy(update={"script": ()}),
        }
        for vehicle in range(1, scenario.fleet.size)
    )
    return first, *(first.model_copy(update=own) for own in others)


def roadside_setup(scenario: Scenario, route: Route, signal: int) -> RoadsideSetup:
    line_m = scenario.signals[signal].at_m
    approach_m = tuple(route.pose_at(line_m - back_m)[:2] for back_m in _APPROACH_NODES_M)
    return RoadsideSetup(
        signal=signal, approach_m=approach_m, reference=scenario.reference, messages=scenario.messages
    )

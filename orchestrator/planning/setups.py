"""What each station is told at start-up."""

from collections.abc import Iterable

from agents.physics.route import Route
from agents.settings.driving import DrivingSettings, RelaySetup, RoadsideSetup, VehicleSetup
from agents.settings.sensors import SensorSettings, tolerances
from netem.interface import Station
from orchestrator.scenario.model import Scenario
from platoonbase.seeds import stream
from v2x.custom_types import read_custom_types
from v2x.messages import FIRST_RSU_STATION

_APPROACH_NODES_M = (0, 5, 15, 30, 50)


def vehicle_setups(scenario: Scenario, route: Route) -> tuple[VehicleSetup, ...]:
    cars = [scenario.of_car(vehicle) for vehicle in range(scenario.fleet.size)]
    worst = _worst_errors(cars)
    first = VehicleSetup(
        vehicle=0,
        route=route.shape,
        settings=cars[0],
        grid_m=_grid_m(scenario, route, 0),
        clock_offset_ms=_clock_offset_ms(cars[0], 0),
        tolerances=tolerances(cars[0].sensors, *worst),
        custom_types=read_custom_types(scenario.messages),
    )
    others = (
        {
            "vehicle": vehicle,
            "start_m": scenario.start_m(vehicle),
            "grid_m": _grid_m(scenario, route, vehicle),
            "settings": cars[vehicle].model_copy(update={"script": ()}),
            "clock_offset_ms": _clock_offset_ms(cars[vehicle], vehicle),
            "tolerances": tolerances(cars[vehicle].sensors, *worst),
        }
        for vehicle in range(1, scenario.fleet.size)
    )
    return first, *(first.model_copy(update=own) for own in others)


def _grid_m(scenario: Scenario, route: Route, vehicle: int) -> tuple[float, ...] | None:
    """The rear bumpers of the next two cars ahead. On a ring, the last car is ahead of the first."""
    if scenario.fleet.radar:
        return None
    size = scenario.fleet.size
    count = min(2, size - 1 if route.closed else vehicle)
    laps_and_cars = (divmod(vehicle - step, size) for step in range(1, count + 1))
    return tuple(
        scenario.start_m(car) - scenario.car_length_m(car) - lap * route.length_m
        for lap, car in laps_and_cars
    )


def _clock_offset_ms(car: DrivingSettings, vehicle: int) -> int:
    return round(stream(car.seed, "clock", vehicle).gauss(0, car.sensors.clock_error_ms))


def _worst_errors(cars: Iterable[DrivingSettings]) -> tuple[float, float]:
    """Of GNSS and clock, among the cars that send. It stands for the standard that their equipment meets."""
    sensors = [car.sensors for car in cars if car.strategy != "baseline"]
    return (
        max((each.gnss_error_m for each in sensors), default=0.0),
        max((each.clock_error_ms for each in sensors), default=0.0),
    )


def roadside_station(scenario: Scenario, signal: int) -> Station:
    roadside = scenario.roadside
    return Station(FIRST_RSU_STATION + signal, f"rsu-{signal}", roadside.relay, roadside.backhaul_ms)


def roadside_setup(scenario: Scenario, route: Route, signal: int) -> RoadsideSetup:
    def approach_m(signal: int) -> tuple[tuple[float, float], ...]:
        return tuple(
            route.pose_at(scenario.signals[signal].at_m - back_m)[:2] for back_m in _APPROACH_NODES_M
        )

    neighbours = _neighbours(scenario, route, signal)
    return RoadsideSetup(
        signal=signal,
        approach_m=approach_m(signal),
        reference=scenario.reference,
        messages=scenario.messages,
        neighbours=neighbours,
        neighbour_approaches_m=tuple(map(approach_m, neighbours)),
        relay=_relay_setup(scenario, route) if scenario.roadside.relay else None,
    )


def _neighbours(scenario: Scenario, route: Route, signal: int) -> tuple[int, ...]:
    """The nearest before and after it along the route, in whatever order the signals are listed."""
    if not (reach := scenario.roadside.neighbours):
        return ()
    order = sorted(range(len(scenario.signals)), key=lambda number: scenario.signals[number].at_m)
    places = range(order.index(signal) - reach, order.index(signal) + reach + 1)
    near = {order[place % len(order)] for place in places if route.closed or 0 <= place < len(order)}
    return tuple(sorted(near - {signal}))


def _relay_setup(scenario: Scenario, route: Route) -> RelaySetup:
    worst = _worst_errors(scenario.kinds_of_car().values())
    return RelaySetup(
        route=route.shape, fleet_size=scenario.fleet.size, tolerances=tolerances(SensorSettings(), *worst)
    )

"""A scenario worked out in full and checked, before any process starts."""

import contextlib
import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from agents.route import Route
from agents.settings import (
    DrivingSettings,
    RelaySetup,
    RoadsideSetup,
    SensorSettings,
    VehicleSetup,
    tolerances,
)
from netem.interface import Antenna, ChannelSetup, Station, channel_setup
from orchestrator.plan import RunPlan
from orchestrator.routes.build import build_route
from orchestrator.scenario.model import LONGEST_RUN_S, Scenario
from orchestrator.scenario.plugins import UsedPlugin, used_plugins
from orchestrator.signals.choice import signal_programs
from orchestrator.signals.programs import Outline, SignalProgram
from orchestrator.speed_traces import trace_steps, with_traces
from orchestrator.warnings import cautions, trace_cautions
from orchestrator.worlds.keys import check_world, unused_world_keys
from orchestrator.worlds.sumo.scenario import sumo_site
from platoonbase.errors import InputError, RunError
from platoonbase.plugins.deadline import Deadline
from platoonbase.seeds import stream
from v2x.messages import FIRST_RSU_STATION
from v2x.settings import read_custom_types

# JOINED orchestrator/plan.py: What each station is told at start-up.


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
    sensors = [car.sensors for car in cars if car.strategy_kind.has_radio]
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


# JOINED orchestrator/plan.py: The time limit of a run whose scenario sets none.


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


# JOINED orchestrator/plan.py: Whether the fleet can be lined up as the scenario says.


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


# JOINED orchestrator/plan.py: Every plug-in that a run needs is loaded and tried first, so that a broken one is bad input.


def check_plugins(scenario: Scenario, vehicles: Sequence[VehicleSetup], channel: ChannelSetup) -> None:
    """Raises InputError, naming the key, unless each can be built and answers in time."""
    for plugin in used_plugins(scenario):
        try:
            with (
                contextlib.closing(Deadline(scenario.nodes.deadline_s)) as deadline,
                deadline.for_new_plugins(),
            ):
                _try(plugin, vehicles, channel)
        except RunError as error:
            raise InputError(f"{plugin.key}, in a trial call before the run: {error}") from None
        except InputError as error:
            raise InputError(_under_its_key(plugin, str(error))) from None


def _try(plugin: UsedPlugin, vehicles: Sequence[VehicleSetup], channel: ChannelSetup) -> None:
    # Imported here, so that an orchestrator of processes loads no driver and no channel without need.
    if plugin.vehicle is None:
        from netem.channel import try_model

        try_model(channel)
    else:
        from agents.trial import try_plugin

        try_plugin(plugin.door, vehicles[plugin.vehicle])


def _under_its_key(plugin: UsedPlugin, problem: str) -> str:
    """A node names the door, and does not know that the scenario gave it for one car."""
    if problem.startswith((f"{plugin.door}.", f"{plugin.door}:")):
        return plugin.key + problem.removeprefix(plugin.door)
    return f"{plugin.key}: {problem}"


# JOINED orchestrator/plan.py:


def plan_run(scenario: Scenario, source: str | None = None) -> RunPlan:
    """Raises InputError for whatever would make the run meaningless, naming `source` or else the scenario."""
    with _naming(source or scenario.name):
        traces = trace_steps(scenario)
    traced_mps = max((max(each.trace.speeds_mps) for each in traces), default=0.0)
    built = None if scenario.route.edges else build_route(scenario, traced_mps)
    programs: tuple[SignalProgram, ...]
    with _naming(source or scenario.name):
        check_world(scenario)
        if built is None:
            scenario, built, programs = sumo_site(scenario)
        else:
            programs = signal_programs(scenario)
    route, reference, route_notes = built
    trip_s = next((each.end_s for each in traces if each.step.ends_run), math.inf)
    counts_laps = math.isinf(trip_s) or not route.closed
    laps = scenario.laps or (2 if route.closed else 1)
    trip_m = laps * route.length_m if counts_laps else math.inf
    outlines, traces_end_s = [program.outline for program in programs], traces[-1].end_s if traces else 0.0
    resolved = {
        "laps": laps if counts_laps else scenario.laps,
        "max_time_s": time_limit_s(scenario, trip_m, laps, outlines, traces_end_s),
        "reference": reference,
    }
    scenario = scenario.model_copy(update=resolved)
    problem = fleet_problem(scenario, route) or _route_problem(scenario, route)
    if problem := problem or scenario.messages.rate_problem(scenario.step_s):
        raise InputError(f"{source or scenario.name}: {problem}")
    vehicles, signals = range(scenario.fleet.size), range(len(scenario.signals))
    stations = (
        *(Station(vehicle, f"vehicle-{vehicle}", not scenario.is_human(vehicle)) for vehicle in vehicles),
        *(roadside_station(scenario, signal) for signal in signals),
    )
    leader, *followers = vehicle_setups(scenario, route)
    plan = RunPlan(
        scenario=scenario,
        route=route,
        trip_m=trip_m,
        trip_s=trip_s,
        signals=programs,
        stations=stations,
        setups=(
            with_traces(leader, traces),
            *followers,
            *(roadside_setup(scenario, route, signal) for signal in signals),
        ),
        channel=channel_setup(
            scenario.channel,
            scenario.faults,
            seed=scenario.seed,
            step_s=scenario.step_s,
            stations=stations,
            messages=scenario.messages,
            reference=scenario.reference,
            lap_m=route.length_m if route.closed else None,
        ),
        roadside_antennas=tuple(
            Antenna(*route.pose_at(signal.at_m)[:2], signal.at_m) for signal in scenario.signals
        ),
        warnings=(
            *route_notes,
            *unused_world_keys(scenario),
            *(note for program in programs for note in program.notes),
            *(note for each in traces for note in trace_cautions(scenario, route, trip_m, each)),
            *cautions(scenario, route, programs),
        ),
    )
    with _naming(source or scenario.name):
        check_plugins(
            scenario, [each for each in plan.setups if isinstance(each, VehicleSetup)], plan.channel
        )
    return plan


@contextmanager
def _naming(source: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _route_problem(scenario: Scenario, route: Route) -> str | None:
    if not route.closed and scenario.laps != 1:
        return f"laps is {scenario.laps}, but the route is open. Set laps to 1, or close the route."
    first_at: dict[float, int] = {}
    for index, signal in enumerate(scenario.signals):
        if signal.at_m >= route.length_m:
            return (
                f"signals.{index}.at_m is {signal.at_m:g}, beyond the route's {route.length_m:.0f} m. "
                "Move the signal, or lengthen the route (`signals: []` has none)."
            )
        if (other := first_at.setdefault(signal.at_m, index)) != index:
            return f"signals.{index}.at_m is that of signals.{other}. Move or remove one of them."
    return None

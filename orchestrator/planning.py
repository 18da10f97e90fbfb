"""Planning a run: the scenario is worked out in full and checked, before any node starts."""

import contextlib
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from agents.route import Route
from agents.settings import (
    DrivingSettings,
    RelaySetup,
    RoadsideSetup,
    SensorSettings,
    VehicleSetup,
    tolerances,
)
from netem.interface import OUTSIDE, TRAFFIC, Antenna, ChannelSetup, Station, channel_setup, visitor_stations
from orchestrator.bridge.recording import read_recording
from orchestrator.node_names import ORCHESTRATOR, split_name
from orchestrator.own_measures import load_measure
from orchestrator.plan import RunPlan
from orchestrator.routes.build import build_route
from orchestrator.scenario.model import LONGEST_RUN_S, Scenario
from orchestrator.scenario.plugins import UsedPlugin, used_plugins
from orchestrator.signals.programs import Outline, PlannedProgram, SignalProgram
from orchestrator.signals.replay import RecordedProgram
from orchestrator.speed_traces import trace_steps, with_traces
from orchestrator.warnings import scenario_warnings, trace_warnings
from orchestrator.worlds.interface import Course, world_factory
from platoonbase.errors import InputError, RunError, naming
from platoonbase.plugins.deadline import Deadline
from platoonbase.plugins.program import check_command
from platoonbase.plugins.settings import CommandSettings
from platoonbase.seeds import stream
from v2x.messages import CAM, DENM, FIRST_RSU_STATION, CustomType, message_types
from v2x.settings import read_custom_types

_APPROACH_NODES_M = (0, 5, 15, 30, 50)

_SLOWEST_SHARE_OF_LIMIT = 1 / 3
_QUEUE_HEADWAY_S = 2.0

_LEAST_START_GAP_M = 0.5


def plan_run(scenario: Scenario, source: str | None = None, tries_programs: bool = False) -> RunPlan:
    """Work a scenario out into the plan of a run.

    Raises InputError for whatever would make the run meaningless. The error names `source`, or else the
    scenario. Plug-ins get a trial call, and external programs too with `tries_programs`.
    """
    source = source or scenario.name
    with naming(source):
        traces = trace_steps(scenario)
    traced_mps = max((max(each.trace.speeds_mps) for each in traces), default=0.0)
    world = world_factory(scenario)
    with naming(source):
        world.check(scenario)
        course = world.course(scenario)
    if course is None:
        built = build_route(scenario, traced_mps)  # its errors name the route's file
        with naming(source):
            course = Course(scenario, built, _signal_programs(scenario))
    scenario, (route, reference, route_notes), programs, repeated_lines = course
    trip_s = next((each.end_s for each in traces if each.step.ends_run), math.inf)
    counts_laps = math.isinf(trip_s) or not route.closed
    laps = scenario.laps or (2 if route.closed else 1)
    trip_m = laps * route.length_m if counts_laps else math.inf
    met = (*programs, *(programs[signal] for _, signal in repeated_lines))
    outlines, traces_end_s = [program.outline for program in met], traces[-1].end_s if traces else 0.0
    resolved = {
        "laps": laps if counts_laps else scenario.laps,
        "max_time_s": _time_limit_s(scenario, trip_m, laps, outlines, traces_end_s),
        "reference": reference,
    }
    scenario = scenario.model_copy(update=resolved)
    problem = _fleet_problem(scenario, route) or _route_problem(scenario, route)
    if problem := problem or scenario.messages.rate_problem(scenario.step_s):
        raise InputError(f"{source}: {problem}")
    vehicles, signals, roadside = range(scenario.fleet.size), range(len(scenario.signals)), scenario.roadside
    stations = (
        *(Station(vehicle, f"vehicle-{vehicle}", not scenario.is_human(vehicle)) for vehicle in vehicles),
        *(Station(FIRST_RSU_STATION + n, f"rsu-{n}", roadside.relay, roadside.backhaul_ms) for n in signals),
    )
    with naming(source):
        cars = _vehicle_setups(scenario, route)
        visitors = _visitor_stations(scenario, cars[0].custom_types)
    if recording := scenario.outside.recording:
        with naming(f"{source}: outside.recording"):
            read_recording(recording)
    cars[0] = with_traces(cars[0], traces)
    plan = RunPlan(
        scenario=scenario,
        route=route,
        trip_m=trip_m,
        trip_s=trip_s,
        signals=programs,
        stop_lines=tuple(
            sorted([*((each.at_m, n) for n, each in enumerate(scenario.signals)), *repeated_lines])
        ),
        stations=stations,
        setups=(*cars, *(_roadside_setup(scenario, route, signal) for signal in signals)),
        channel=channel_setup(
            scenario.channel,
            scenario.faults,
            seed=scenario.seed,
            step_s=scenario.step_s,
            stations=(*stations, *visitors),
            messages=scenario.messages,
            reference=scenario.reference,
            lap_m=route.length_m if route.closed else None,
        ),
        roadside_antennas=tuple(
            Antenna(*route.pose_at(signal.at_m)[:2], signal.at_m) for signal in scenario.signals
        ),
        warnings=(
            *route_notes,
            *world.warnings(scenario),
            *(note for program in programs for note in program.notes),
            *(note for each in traces for note in trace_warnings(scenario, route, trip_m, each)),
            *scenario_warnings(scenario, route, programs),
        ),
    )
    with naming(source):
        _check_plugins(scenario, cars, plan.channel, tries_programs)
    return plan


def _visitor_stations(scenario: Scenario, custom_types: tuple[CustomType, ...]) -> list[Station]:
    """Return the channel's places for other stacks and for SUMO's cars, if the run has any."""
    stations = visitor_stations(OUTSIDE) if scenario.outside.recording else []
    if scenario.world.equipped_share and scenario.world.has_traffic:
        stations += visitor_stations(TRAFFIC)
    if stations and (taken := [kind.name for kind in (CAM, DENM) if kind not in message_types(custom_types)]):
        raise InputError(f"messages.custom has a type called {taken[0]}, as other stations send. Rename it.")
    return stations


def _signal_programs(scenario: Scenario) -> tuple[SignalProgram, ...]:
    """Return each signal's program. Raises InputError for a recording that cannot be replayed."""
    programs: list[SignalProgram] = []
    for index, signal in enumerate(scenario.signals):
        if signal.recording is None:
            programs.append(PlannedProgram(signal, scenario.spat_horizon_s, scenario.seed, index))
        else:
            key = f"signals.{index}.recording"
            programs.append(RecordedProgram(signal.recording, scenario.spat_horizon_s, key))
    return tuple(programs)


def _time_limit_s(
    scenario: Scenario, trip_m: float, laps: int, signals: Sequence[Outline], traces_end_s: float
) -> float:
    """Return `max_time_s`. If it is not given, it is so long that only a stuck fleet reaches it."""
    if scenario.is_given("max_time_s"):
        return scenario.max_time_s
    trip_s = _slow_trip_s(scenario, trip_m, laps, signals) if math.isfinite(trip_m) else scenario.step_s
    return max(scenario.max_time_s, 60.0 * math.ceil(min(LONGEST_RUN_S, traces_end_s + trip_s) / 60))


def _slow_trip_s(scenario: Scenario, trip_m: float, laps: int, signals: Sequence[Outline]) -> float:
    """Estimate the trip of a slow fleet that meets the longest red at every signal."""
    speed_kmh = min(
        [scenario.speed_limit_kmh, *(step.speed_kmh for step in scenario.script if step.speed_kmh)]
    )
    driving_s = trip_m / (_SLOWEST_SHARE_OF_LIMIT * speed_kmh / 3.6)
    first_green_s = max([0.0, *(signal.first_green_s for signal in signals)])
    cycles_per_green = [1 + signal.longest_wait_s / signal.least_green_s for signal in signals]
    queue_s = scenario.fleet.size * _QUEUE_HEADWAY_S * max(cycles_per_green, default=1)
    return driving_s + laps * sum(signal.longest_wait_s for signal in signals) + first_green_s + queue_s


def _fleet_problem(scenario: Scenario, route: Route) -> str | None:
    """Return why the fleet cannot be lined up as the scenario says, or None."""
    fleet = scenario.fleet
    for key, numbers in (("humans", fleet.humans), ("cars", fleet.cars)):
        if strangers := [number for number in numbers if not 0 <= number < fleet.size]:
            return f"fleet.{key} names car {strangers[0]}. Use numbers from 0 to {fleet.size - 1}."
    least_spacing_m = scenario.car.length_m + _LEAST_START_GAP_M
    if fleet.size > 1 and scenario.start_spacing_m < least_spacing_m:
        return (
            f"fleet.spacing_m is {scenario.start_spacing_m:g}, so cars of {scenario.car.length_m:g} m "
            f"do not fit. Raise it to {least_spacing_m:g} or more."
        )
    last = fleet.size - 1
    longer_m = scenario.car_length_m(last) - scenario.car.length_m
    needed_m = scenario.start_spacing_m + longer_m - scenario.start_m(last)
    if route.closed and needed_m > route.length_m:
        return (
            f"the fleet does not fit: {fleet.size} cars need {needed_m:.0f} m of a "
            f"{route.length_m:.0f} m lap. Lower fleet.size or fleet.spacing_m, or lengthen the route."
        )
    return None


def _route_problem(scenario: Scenario, route: Route) -> str | None:
    """Return why the laps or the signals do not fit the route, or None."""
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


def _vehicle_setups(scenario: Scenario, route: Route) -> list[VehicleSetup]:
    """Return what each car is told at start-up. Only vehicle 0 gets the script."""
    cars = with_own_ports([scenario.of_car(vehicle) for vehicle in range(scenario.fleet.size)])
    worst = _worst_errors(cars)

    def own(vehicle: int, car: DrivingSettings) -> dict[str, Any]:
        return {
            "vehicle": vehicle,
            "settings": car.model_copy(update={"script": ()}) if vehicle else car,
            "grid_m": _grid_m(scenario, route, vehicle),
            "clock_offset_ms": round(stream(car.seed, "clock", vehicle).gauss(0, car.sensors.clock_error_ms)),
            "tolerances": tolerances(car.sensors, *worst),
        }

    # The others are copies, so that all share one route, which is checked once.
    first = VehicleSetup(
        route=route.shape,
        custom_types=read_custom_types(scenario.messages),
        deadline_s=scenario.nodes.deadline_s,
        **own(0, cars[0]),
    )
    return [
        first,
        *(first.model_copy(update=own(vehicle, car)) for vehicle, car in enumerate(cars) if vehicle),
    ]


def with_own_ports(cars: list[DrivingSettings]) -> list[DrivingSettings]:
    """Give the cars that share an `external.listen` that port and the next ones, in their order."""
    sharing, taken = Counter[tuple[str, int]](), set[tuple[str, int]]()
    for vehicle, car in enumerate(cars):
        if given := car.listens_on:
            host, port = address = given[0], given[1] + sharing[given]
            if address in taken or port >= 2**16:
                raise InputError(
                    f"external.listen gives car {vehicle} {host}:{port}, which is not free. Change it."
                )
            sharing[given] += 1
            taken.add(address)
            cars[vehicle] = car.listening_on(host, port)
    return cars


def _grid_m(scenario: Scenario, route: Route, vehicle: int) -> tuple[float, ...] | None:
    """Return where the rear bumpers of the next two cars are lined up. Only a car without radar is told."""
    if scenario.fleet.radar:
        return None
    rears_m, lap_m = [], 0.0
    for _ in range(min(2, scenario.fleet.size - 1)):
        if (ahead := scenario.fleet.car_ahead(vehicle, route.closed)) is None:
            break
        lap_m += route.length_m * (ahead > vehicle)
        rears_m.append(scenario.start_m(ahead) - scenario.car_length_m(ahead) + lap_m)
        vehicle = ahead
    return tuple(rears_m)


def _worst_errors(cars: Iterable[DrivingSettings]) -> tuple[float, float]:
    """Return the largest GNSS error and clock error among the cars that send.

    They stand for the standard that all equipment meets, which a receiver may know.
    """
    sensors = [car.sensors for car in cars if car.strategy_kind.has_radio]
    return (
        max((each.gnss_error_m for each in sensors), default=0.0),
        max((each.clock_error_ms for each in sensors), default=0.0),
    )


def _roadside_setup(scenario: Scenario, route: Route, signal: int) -> RoadsideSetup:
    """Return what a signal's roadside unit is told at start-up."""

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
    """Return the signals nearest before and after one along the route, however they are listed."""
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


def _check_plugins(
    scenario: Scenario, vehicles: Sequence[VehicleSetup], channel: ChannelSetup, tries_programs: bool
) -> None:
    """Build each plug-in and call it once, so that a broken or slow one is refused as bad input."""
    for plugin in used_plugins(scenario):
        deadline = Deadline(scenario.nodes.deadline_s)
        try:
            if isinstance(plugin.settings, CommandSettings):
                check_command(plugin.settings)
                if not tries_programs:  # a program may keep a log or drive hardware, so a run starts it once
                    continue
            with contextlib.closing(deadline), deadline.for_new_plugins():
                _try_plugin(plugin, scenario, vehicles, channel)
        except RunError as error:
            raise InputError(f"{plugin.key}, in a trial call before the run: {error}") from None
        except InputError as error:
            raise InputError(_under_its_key(plugin, str(error))) from None


def _try_plugin(
    plugin: UsedPlugin, scenario: Scenario, vehicles: Sequence[VehicleSetup], channel: ChannelSetup
) -> None:
    role, vehicle = split_name(plugin.node)
    # Imported here, so that a scenario without plug-ins is planned without a driver or a channel.
    if role == ORCHESTRATOR:
        load_measure(plugin.key.rpartition(".")[2], scenario)
    elif vehicle is None:
        from netem.channel import try_model

        try_model(channel)
    else:
        from agents.trial import try_plugin

        try_plugin(plugin.node_key, vehicles[vehicle])


def _under_its_key(plugin: UsedPlugin, problem: str) -> str:
    """Name the plug-in by its key in the scenario. A node does not know that it was given for one car."""
    if problem.startswith((f"{plugin.node_key}.", f"{plugin.node_key}:")):
        return plugin.key + problem.removeprefix(plugin.node_key)
    return f"{plugin.key}: {problem}"

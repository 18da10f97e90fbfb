"""A scenario worked out in full and checked, before any process starts."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from agents.physics.route import Route
from agents.settings.driving import RoadsideSetup, VehicleSetup
from netem.interface import Antenna, Station
from netem.settings.setup import ChannelSetup, channel_setup
from orchestrator.planning.cautions import cautions
from orchestrator.planning.checker import check_plugins
from orchestrator.planning.line_up import fleet_problem
from orchestrator.planning.setups import roadside_setup, roadside_station, vehicle_setups
from orchestrator.planning.sumo_site import sumo_site
from orchestrator.planning.time_limit import time_limit_s
from orchestrator.planning.trace_cautions import trace_cautions
from orchestrator.planning.traces import trace_steps, with_traces
from orchestrator.planning.world_keys import check_world, unused_world_keys
from orchestrator.routes.build import build_route
from orchestrator.scenario.model import Scenario
from orchestrator.signals.choice import signal_programs
from orchestrator.signals.interface import SignalProgram
from orchestrator.sumo_client.records import Street
from platoonbase.errors import InputError


@dataclass(frozen=True)
class RunPlan:
    scenario: Scenario
    """With `laps`, `max_time_s` and `reference` resolved."""
    route: Route
    trip_m: float
    """The distance over which each car is scored. Infinite on a closed route if `trip_s` ends the trip."""
    trip_s: float
    """When every trip ends, however far the car has come. Infinite unless a trace ends the run."""
    signals: tuple[SignalProgram, ...]
    stations: tuple[Station, ...]
    """Vehicles, then roadside units. Every list with an item for each node has this order."""
    setups: tuple[VehicleSetup | RoadsideSetup, ...]
    channel: ChannelSetup
    roadside_antennas: tuple[Antenna, ...]
    warnings: tuple[str, ...] = ()
    """Printed before the run, and kept in its summary and its report."""
    streets: tuple[Street, ...] = ()
    """The lanes near the route, in a world that has any, once it has started."""

    @property
    def limit_s(self) -> float:
        """The run ends as `timeout` at the time limit, or where a recording runs out."""
        return min([self.scenario.max_time_s, *(signal.outline.end_s for signal in self.signals)])

    def layout(self) -> dict[str, Any]:
        """What a map of the run shows, ready for JSON."""
        route, behind_m = self.route, self.scenario.start_m(self.scenario.fleet.size)
        first_m = 0.0 if route.closed else behind_m
        steps = min(2000, max(2, round((route.length_m - first_m) / 2)))
        along_m = (first_m + (route.length_m - first_m) * step / steps for step in range(steps + 1))
        streets = [
            {"width_m": width_m, "line_m": [[round(value, 1) for value in point] for point in shape]}
            for width_m, shape in self.streets
        ]
        return {
            "closed": route.closed,
            "length_m": route.length_m,
            "trip_m": self.trip_m if math.isfinite(self.trip_m) else None,
            "line_m": [[round(value, 2) for value in route.pose_at(s_m)[:2]] for s_m in along_m],
            "signals": [
                {"at_m": signal.at_m, **route.pose_at(signal.at_m)._asdict()}
                for signal in self.scenario.signals
            ],
            **({"streets": streets} if streets else {}),
        }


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

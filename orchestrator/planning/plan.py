"""A scenario worked out in full and checked, before any process starts."""

from dataclasses import dataclass
from typing import Any

from agents.physics.route import Route
from agents.settings.driving import RoadsideSetup, VehicleSetup
from netem.interface import Antenna, Station
from netem.settings.setup import ChannelSetup, channel_setup
from orchestrator.planning.cautions import cautions
from orchestrator.planning.checker import check_plugins
from orchestrator.planning.line_up import fleet_problem
from orchestrator.planning.setups import roadside_setup, vehicle_setups
from orchestrator.planning.time_limit import time_limit_s
from orchestrator.routes.build import build_route
from orchestrator.scenario.model import Scenario
from platoonbase.errors import InputError
from v2x.messages import FIRST_RSU_STATION


@dataclass(frozen=True)
class RunPlan:
    scenario: Scenario
    """With `laps`, `max_time_s` and `reference` resolved."""
    route: Route
    trip_m: float
    """The distance over which each car is scored."""
    stations: tuple[Station, ...]
    """Vehicles, then roadside units. Every list with an item for each node has this order."""
    setups: tuple[VehicleSetup | RoadsideSetup, ...]
    channel: ChannelSetup
    roadside_antennas: tuple[Antenna, ...]
    warnings: tuple[str, ...] = ()
    """Printed before the run, and kept in its summary and its report."""

    def layout(self) -> dict[str, Any]:
        """What a map of the run shows, ready for JSON."""
        route, behind_m = self.route, self.scenario.start_m(self.scenario.fleet.size)
        first_m = 0.0 if route.closed else behind_m
        steps = min(2000, max(2, round((route.length_m - first_m) / 2)))
        along_m = (first_m + (route.length_m - first_m) * step / steps for step in range(steps + 1))
        return {
            "closed": route.closed,
            "length_m": route.length_m,
            "trip_m": self.trip_m,
            "line_m": [[round(value, 2) for value in route.pose_at(s_m)[:2]] for s_m in along_m],
            "signals": [
                {"at_m": signal.at_m, **route.pose_at(signal.at_m)._asdict()}
                for signal in self.scenario.signals
            ],
        }


def plan_run(scenario: Scenario, source: str | None = None) -> RunPlan:
    """Raises InputError for whatever would make the run meaningless, naming `source` or else the scenario."""
    route, reference, route_notes = build_route(scenario)
    laps = scenario.laps or (2 if route.closed else 1)
    resolved = {"laps": laps, "max_time_s": time_limit_s(scenario, route, laps), "reference": reference}
    scenario = scenario.model_copy(update=resolved)
    problem = fleet_problem(scenario, route) or _route_problem(scenario, route)
    if problem := problem or scenario.messages.rate_problem(scenario.step_s):
        raise InputError(f"{source or scenario.name}: {problem}")
    vehicles, signals = range(scenario.fleet.size), range(len(scenario.signals))
    stations = (
        *(Station(vehicle, f"vehicle-{vehicle}", not scenario.is_human(vehicle)) for vehicle in vehicles),
        *(Station(FIRST_RSU_STATION + signal, f"rsu-{signal}", listens=False) for signal in signals),
    )
    plan = RunPlan(
        scenario=scenario,
        route=route,
        trip_m=laps * route.length_m,
        stations=stations,
        setups=(
            *vehicle_setups(scenario, route),
            *(roadside_setup(scenario, route, signal) for signal in signals),
        ),
        channel=channel_setup(
            scenario.channel,
            scenario.faults,
            seed=scenario.seed,
            step_s=scenario.step_s,
            stations=stations,
            messages=scenario.messages,
            lap_m=route.length_m if route.closed else None,
        ),
        roadside_antennas=tuple(
            Antenna(*route.pose_at(signal.at_m)[:2], signal.at_m) for signal in scenario.signals
        ),
        warnings=(*route_notes, *cautions(scenario, route)),
    )
    try:
        check_plugins(
            scenario, [each for each in plan.setups if isinstance(each, VehicleSetup)], plan.channel
        )
    except InputError as error:
        raise InputError(f"{source or scenario.name}: {error}") from None
    return plan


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

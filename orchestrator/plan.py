"""The plan of a run: a scenario worked out in full, as plain data. `planning.plan_run` makes it."""

import math
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from typing import Any, Self

from agents.route import Route
from agents.settings import RoadsideSetup, VehicleSetup
from netem.interface import Antenna, ChannelSetup, Station
from orchestrator.scenario.model import Scenario
from orchestrator.signals.programs import SignalProgram
from orchestrator.state import Street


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
    stop_lines: tuple[tuple[float, int], ...]
    """Each stop line's place and signal, in their order. A route may pass one signal several times."""
    stations: tuple[Station, ...]
    """Vehicles, then roadside units. Every list with an item for each node has this order."""
    setups: tuple[VehicleSetup | RoadsideSetup, ...]
    channel: ChannelSetup
    roadside_antennas: tuple[Antenna, ...]
    warnings: tuple[str, ...] = ()
    """Printed before the run, and kept in its summary and its report."""
    streets: tuple[Street, ...] = ()
    """The lanes near the route, in a world that has any, once it has started."""

    @cached_property
    def limit_s(self) -> float:
        """When the run ends as `timeout`: at `max_time_s`, or earlier if a recording ends."""
        return min([self.scenario.max_time_s, *(signal.outline.end_s for signal in self.signals)])

    def starting_at(self, start_time: datetime) -> Self:
        """Return the plan with another `reference.start_time`."""
        change = {"reference": self.scenario.reference.model_copy(update={"start_time": start_time})}
        setups = tuple(
            setup.model_copy(
                update={"settings": setup.settings.model_copy(update=change)}
                if isinstance(setup, VehicleSetup)
                else change
            )
            for setup in self.setups
        )
        scenario, channel = self.scenario.model_copy(update=change), self.channel.model_copy(update=change)
        return replace(self, scenario=scenario, setups=setups, channel=channel)

    def layout(self) -> dict[str, Any]:
        """Return what a map of the run shows, ready for JSON."""
        route, behind_m = self.route, self.scenario.start_m(self.scenario.fleet.size)
        first_m = 0.0 if route.closed else behind_m
        steps = min(2000, max(2, round((route.length_m - first_m) / 2)))
        along_m = (first_m + (route.length_m - first_m) * step / steps for step in range(steps + 1))
        streets = [
            {"width_m": width_m, "line_m": [[round(value, 1) for value in point] for point in shape]}
            for width_m, shape in self.streets
        ]
        lanes = [
            {
                "from_m": round(section.from_m, 2),
                "left_m": [[round(end_m, 2) for end_m in lane.left_m] for lane in section.lanes],
                "is_junction": section.is_junction,
            }
            for section in route.lanes.sections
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
            **({"stop_lines": self.stop_lines} if len(self.stop_lines) > len(self.signals) else {}),
            **({"from_m": first_m, "lanes": lanes} if route.lanes.has_choice else {}),
            **({"streets": streets} if streets else {}),
        }

"""What the planner and the simulation ask of a world, and the parts that worlds share."""

import math
import pkgutil
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple, Protocol

from agents.physics import CAR_WIDTH_M, CarSettings
from agents.route import Route, wrap_angle
from agents.types import Control
from orchestrator.plan import RunPlan
from orchestrator.routes.build import BuiltRoute
from orchestrator.scenario.model import Scenario
from orchestrator.signals.programs import SignalProgram, SignalSource
from orchestrator.state import Road, RoadUser, TrafficTotals
from platoonbase.bounds import clamp
from platoonbase.errors import InputError
from v2x.messages import Colour

CountPassing = Callable[[float, Sequence[Colour], Sequence[int]], None]
"""Takes a time, the signals' colours, and `Road.passed`."""
Replan = Callable[[Scenario], RunPlan]
"""Plans the run again, for a world that has to change the scenario while it starts."""


class WorldReport(NamedTuple):
    """What a world can tell once the fleet has stopped."""

    others: TrafficTotals | None = None
    start_s: float | None = None
    """The simulator's own time at our time zero."""
    warnings: Sequence[str] = ()
    outputs: Sequence[Path] = ()
    """Files that the simulator wrote. They last until the world is closed."""


class World(Protocol):
    """Moves the cars, and says who is ahead of whom."""

    plan: RunPlan
    """After `start`, the plan as this world can honour it: its cars may be of another length."""

    def start(self) -> Road:
        """Line the cars up, and return the road at time zero."""

    def step(self, controls: Sequence[Control], colours: Sequence[Colour]) -> Road:
        """Move everybody by one step."""

    def signals(self) -> Sequence[SignalSource]:
        """Return the running signals, which by default are the scenario's. Asked once, after `start`."""
        return [program.start() for program in self.plan.signals]

    def finish(self, count: CountPassing | None) -> WorldReport:
        """End the run. `count` is given if it ended in order: the world may then go on to score strangers."""
        return WorldReport()

    def close(self) -> None:
        """Release the simulator. Called once, however the run ended, also after a `start` that failed."""
        return


class Course(NamedTuple):
    """The route and the signals that a world's own road network gives a run."""

    scenario: Scenario
    """With the keys that the network decides."""
    route: BuiltRoute
    signals: tuple[SignalProgram, ...]
    repeated_lines: tuple[tuple[float, int], ...] = ()
    """Where the route passes a signal again: the place, and the signal's number."""


class WorldFactory(Protocol):
    """Prepares runs in one kind of world. Its module must load without the simulator's library."""

    def check(self, scenario: Scenario) -> None:
        """Raise InputError if this world cannot drive the scenario."""
        if scenario.route.edges or scenario.world.config:
            key = "route.edges" if scenario.route.edges else "world.config"
            raise InputError(
                f"{key} is for SUMO, and world.kind is {scenario.world.kind}. Set world.kind to sumo."
            )
        if scenario.world.lanes > 1 and not scenario.world_kind.has_lanes:
            raise InputError(
                f"world.lanes is {scenario.world.lanes}, and in {scenario.world.kind} the fleet keeps to one "
                "lane. Remove it, or set world.kind to builtin or sumo."
            )

    def course(self, scenario: Scenario) -> Course | None:
        """Return the course that the world decides, or None if `route` and `signals` describe it."""
        return None

    def warnings(self, scenario: Scenario) -> Iterable[str]:
        """Return the warnings that only this world can give before a run."""
        return ()

    def make(self, plan: RunPlan, replan: Replan) -> World:
        """Return a world that has not been started."""


def world_factory(scenario: Scenario) -> WorldFactory:
    """Import the world that a scenario chooses, and return its factory."""
    factory: WorldFactory = pkgutil.resolve_name(scenario.world_kind.factory)()
    return factory


class Actuator:
    """A car's drive and brake, which are limited and lag behind the command."""

    def __init__(self, car: CarSettings, step_s: float) -> None:
        self._least_mps2, self._most_mps2 = -car.max_brake_mps2, car.max_accel_mps2
        # The lag, solved exactly: the share of an error left at the end of a step, and on average over it.
        self._left_at_end = math.exp(-step_s / car.lag_s) if car.lag_s else 0.0
        self._left_on_average = (1 - self._left_at_end) * car.lag_s / step_s
        self._now_mps2 = 0.0

    def step(self, command_mps2: float) -> float:
        """Follow the command for one step, and return the mean acceleration over it."""
        command_mps2 = clamp(command_mps2, self._least_mps2, self._most_mps2)
        error_mps2 = self._now_mps2 - command_mps2
        self._now_mps2 = command_mps2 + error_mps2 * self._left_at_end
        return command_mps2 + error_mps2 * self._left_on_average


def at_pose(
    route: Route,
    vehicle: int | str,
    length_m: float,
    pose: tuple[float, float, float],
    speed_mps: float,
    accel_mps2: float,
    near_m: float,
) -> RoadUser:
    """Place a car on the route by the pose of its centre. Its front bumper is somewhere near `near_m`."""
    x_m, y_m, heading_rad = pose
    centre_m, offset_m, lane_rad = route.project(x_m, y_m, near_m - length_m / 2)
    s_m, error_rad = centre_m + length_m / 2, wrap_angle(heading_rad - lane_rad)
    return RoadUser(
        vehicle, x_m, y_m, heading_rad, speed_mps, accel_mps2, s_m, offset_m, length_m, CAR_WIDTH_M, error_rad
    )


def in_lane(plan: RunPlan, vehicle: int, s_m: float, speed_mps: float, accel_mps2: float = 0.0) -> RoadUser:
    """Place a car on the route's line, with its front bumper at `s_m`."""
    length_m = plan.scenario.car_length_m(vehicle)
    pose = plan.route.pose_at(s_m - length_m / 2)
    return RoadUser(vehicle, *pose, speed_mps, accel_mps2, s_m, 0.0, length_m)

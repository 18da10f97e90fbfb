"""What the lockstep asks of a world. All of it is right-handed and in SI units."""

import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, Protocol

from agents.physics import CarSettings
from agents.route import Pose
from agents.types import Control, Event
from orchestrator.plan import RunPlan
from orchestrator.signals.programs import SignalSource
from orchestrator.worlds.sumo.messages import Other, Stranger, Strike, Tally
from platoonbase.bounds import clamp
from v2x.messages import Colour

# JOINED orchestrator/worlds/interface.py: Drive and brake: limited, and lagging.


class Actuator:
    def __init__(self, car: CarSettings, step_s: float) -> None:
        self._car = car
        # The lag, solved exactly: the share of an error left at the end of a step, and on average over it.
        self._left_at_end = math.exp(-step_s / car.lag_s) if car.lag_s else 0.0
        self._left_on_average = (1 - self._left_at_end) * car.lag_s / step_s
        self._now_mps2 = 0.0

    def step(self, command_mps2: float) -> float:
        """Returns the mean acceleration over the step."""
        command_mps2 = clamp(command_mps2, -self._car.max_brake_mps2, self._car.max_accel_mps2)
        error_mps2 = self._now_mps2 - command_mps2
        self._now_mps2 = command_mps2 + error_mps2 * self._left_at_end
        return command_mps2 + error_mps2 * self._left_on_average


# JOINED orchestrator/worlds/interface.py:


class CarState(NamedTuple):
    x_m: float
    """With y, the car's centre."""
    y_m: float
    heading_rad: float
    speed_mps: float
    accel_mps2: float
    """The change of speed over the last step, divided by its length."""
    s_m: float
    """The front bumper along the route, never wrapped."""
    offset_m: float
    """Of the centre, positive left of the lane's centre."""


class Surroundings(NamedTuple):
    """What is around our cars at one tick. Lists and keys go by vehicle."""

    gaps_m: list[float]
    """To the car ahead in the lane, whoever drives it. Infinite if there is none."""
    ahead_mps: list[float]
    strangers: Mapping[int, Stranger] = {}
    """Where the car ahead is not one of ours."""
    merging: Mapping[int, tuple[float, float]] = {}
    """The gap to and the speed of a car that is about to be the one ahead, and is sensed as that."""
    give_way_m: Mapping[int, float] = {}
    others: Sequence[Other] = ()
    strikes: Sequence[Strike] = ()
    passed: Sequence[int] = ()
    """A signal's number for each stranger that has just crossed its line."""
    events: Sequence[Event] = ()


class Aftermath(NamedTuple):
    """What a world can tell once the fleet has stopped."""

    others: Tally | None = None
    start_s: float | None = None
    """The simulator's own time at our time zero."""
    warnings: Sequence[str] = ()
    outputs: Sequence[Path] = ()
    """Files of the simulator's, which last until `close`."""


CountPassing = Callable[[float, Sequence[Colour], Sequence[int]], None]
"""Takes a time, the signals' colours, and `Surroundings.passed`."""


class World(Protocol):
    """Unless a world says otherwise, the fleet is alone in it and the signals are the scenario's."""

    plan: RunPlan
    """After `start`, the plan as this world can honour it: its cars may be of another length."""

    def start(self) -> list[CarState]:
        """Line the cars up and return their states at time zero."""

    def step(self, controls: Sequence[Control], colours: Sequence[Colour]) -> list[CarState]: ...

    def signals(self) -> Sequence[SignalSource]:
        """Asked once, after `start`."""
        return [program.start() for program in self.plan.signals]

    def surroundings(self, cars: Sequence[CarState]) -> Surroundings:
        """Asked once for each tick."""
        return alone(self.plan, cars)

    def finish(self, count: CountPassing | None) -> Aftermath:
        """With `count` the run came to its end, and the world may go on for as long as others are scored."""
        return Aftermath()

    def close(self) -> None:
        """Called once, however the run ended, also after a `start` that failed."""


def start_pose(plan: RunPlan, vehicle: int) -> Pose:
    """Where a car's centre is lined up."""
    return plan.route.pose_at(plan.scenario.start_m(vehicle) - plan.scenario.car_length_m(vehicle) / 2)


def on_route(
    plan: RunPlan, vehicle: int, pose: Pose, speed_mps: float, accel_mps2: float, near_m: float
) -> CarState:
    """The state of a car whose front bumper is somewhere near `near_m`."""
    half_length_m = plan.scenario.car_length_m(vehicle) / 2
    foot = plan.route.project(pose.x_m, pose.y_m, near_m - half_length_m)
    return CarState(*pose, speed_mps, accel_mps2, foot.s_m + half_length_m, foot.offset_m)


def alone(plan: RunPlan, cars: Sequence[CarState]) -> Surroundings:
    return Surroundings(gaps_m(plan, cars), [car.speed_mps for car in (cars[-1], *cars[:-1])])


def gaps_m(plan: RunPlan, cars: Sequence[CarState]) -> list[float]:
    """Each car's distance to the rear bumper ahead. On a ring the first car follows the last."""
    length_m, last = plan.scenario.car_length_m, len(cars) - 1
    lapped_m = cars[last].s_m + plan.route.length_m if plan.route.closed and last else math.inf
    rears_m = [lapped_m - length_m(last), *(cars[ahead].s_m - length_m(ahead) for ahead in range(last))]
    return [rear_m - car.s_m for rear_m, car in zip(rears_m, cars, strict=True)]

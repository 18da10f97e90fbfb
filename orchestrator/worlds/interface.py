"""What the lockstep asks of a world. All of it is right-handed and in SI units."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

from agents.interface import Control
from agents.physics.route import Pose
from orchestrator.planning.plan import RunPlan
from v2x.messages import Colour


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


class World(Protocol):
    plan: RunPlan
    """After `start`, the plan as this world can honour it: its cars may be of another length."""

    def start(self) -> list[CarState]:
        """Line the cars up and return their states at time zero."""

    def step(self, controls: Sequence[Control], colours: Sequence[Colour]) -> list[CarState]: ...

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


def gaps_m(plan: RunPlan, cars: Sequence[CarState]) -> list[float]:
    """Each car's distance to the rear bumper ahead. On a ring the first car follows the last."""
    length_m, last = plan.scenario.car_length_m, len(cars) - 1
    lapped_m = cars[last].s_m + plan.route.length_m if plan.route.closed and last else math.inf
    rears_m = [lapped_m - length_m(last), *(cars[ahead].s_m - length_m(ahead) for ahead in range(last))]
    return [rear_m - car.s_m for rear_m, car in zip(rears_m, cars, strict=True)]

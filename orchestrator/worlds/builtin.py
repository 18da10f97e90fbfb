"""The built-in 2-D world: kinematic bicycles with lagging, limited actuators, in a single lane."""

import math
from collections.abc import Sequence

from agents.route import Pose, wrap_angle
from agents.types import Control
from orchestrator.plan import RunPlan
from orchestrator.state import Ahead, Road, RoadUser
from orchestrator.worlds.interface import Actuator, Replan, World, WorldFactory, at_pose, in_lane, single_file
from platoonbase.bounds import clamp
from v2x.messages import Colour

_OVERLAP_TOLERANCE_M = 1e-9


class BuiltinFactory(WorldFactory):
    def make(self, plan: RunPlan, replan: Replan) -> World:
        return BuiltinWorld(plan)


class BuiltinWorld(World):
    def __init__(self, plan: RunPlan) -> None:
        self.plan = plan
        self._step_s = plan.scenario.step_s
        self._builds = [plan.scenario.of_car(vehicle).car for vehicle in range(plan.scenario.fleet.size)]
        self._actuators = [Actuator(build, self._step_s) for build in self._builds]
        self._cars: list[RoadUser] = []

    def start(self) -> Road:
        plan, fleet = self.plan, self.plan.scenario.fleet
        speed_mps = fleet.start_speed_kmh / 3.6
        self._cars = [in_lane(plan, car, plan.scenario.start_m(car), speed_mps) for car in range(fleet.size)]
        return single_file(plan, self._cars)

    def step(self, controls: Sequence[Control], colours: Sequence[Colour]) -> Road:
        moved = [self._move(vehicle, control) for vehicle, control in enumerate(controls)]
        while True:
            road = single_file(self.plan, moved)
            gap_m, vehicle = min((ahead.gap_m, vehicle) for vehicle, ahead in enumerate(road.ahead))
            if gap_m >= -_OVERLAP_TOLERANCE_M:
                self._cars = moved
                return road
            moved[vehicle] = self._hold_behind(moved[vehicle], road.ahead[vehicle], self._cars[vehicle])

    def _move(self, vehicle: int, control: Control) -> RoadUser:
        car, before, step_s = self._builds[vehicle], self._cars[vehicle], self._step_s
        push_mps2 = self._actuators[vehicle].step(control.accel_mps2)
        speed_mps = before.speed_mps + push_mps2 * step_s
        if speed_mps >= 0:
            driven_m = (before.speed_mps + speed_mps) / 2 * step_s
        else:
            speed_mps, driven_m = 0.0, before.speed_mps**2 / (-2 * push_mps2)

        steer_limit_rad = math.radians(car.max_steer_deg)
        slip_rad = math.atan(math.tan(clamp(control.steer_rad, -steer_limit_rad, steer_limit_rad)) / 2)
        turn_rad = driven_m * math.sin(slip_rad) / (car.wheelbase_m / 2)
        course_rad = before.heading_rad + slip_rad + turn_rad / 2
        pose = Pose(
            before.x_m + driven_m * math.cos(course_rad),
            before.y_m + driven_m * math.sin(course_rad),
            wrap_angle(before.heading_rad + turn_rad),
        )
        accel_mps2 = (speed_mps - before.speed_mps) / step_s
        if driven_m == 0:
            return before._replace(speed_mps=speed_mps, accel_mps2=accel_mps2)
        return at_pose(self.plan, vehicle, pose, speed_mps, accel_mps2, before.s_m + driven_m)

    def _hold_behind(self, car: RoadUser, ahead: Ahead, before: RoadUser) -> RoadUser:
        """Keep a car that ran into another at its bumper and at its speed. The one hit is not pushed."""
        speed_mps, overlap_m = min(car.speed_mps, ahead.speed_mps), -ahead.gap_m
        return car._replace(
            x_m=car.x_m - overlap_m * math.cos(car.heading_rad),
            y_m=car.y_m - overlap_m * math.sin(car.heading_rad),
            s_m=car.s_m - overlap_m,
            speed_mps=speed_mps,
            accel_mps2=(speed_mps - before.speed_mps) / self._step_s,
        )

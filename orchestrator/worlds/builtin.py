"""The built-in 2-D world: kinematic bicycles with lagging, limited actuators."""

import math
from collections.abc import Sequence

from agents.route import Pose, wrap_angle
from agents.types import Control
from orchestrator.plan import RunPlan
from orchestrator.state import Road, RoadUser
from orchestrator.worlds.carriageway import Carriageway
from orchestrator.worlds.interface import Actuator, Replan, World, WorldFactory, at_pose, in_lane
from platoonbase.bounds import clamp
from v2x.messages import Colour


class BuiltinFactory(WorldFactory):
    def make(self, plan: RunPlan, replan: Replan) -> World:
        return BuiltinWorld(plan)


class BuiltinWorld(World):
    def __init__(self, plan: RunPlan) -> None:
        self.plan = plan
        self._step_s = plan.scenario.step_s
        self._builds = [plan.scenario.of_car(vehicle).car for vehicle in range(plan.scenario.fleet.size)]
        self._actuators = [Actuator(build, self._step_s) for build in self._builds]
        speed_mps, vehicles = plan.scenario.fleet.start_speed_kmh / 3.6, range(len(self._builds))
        cars = [in_lane(plan, vehicle, plan.scenario.start_m(vehicle), speed_mps) for vehicle in vehicles]
        self._carriageway = Carriageway(plan, cars)

    def start(self) -> Road:
        return self._carriageway.road(self._carriageway.cars)

    def step(self, controls: Sequence[Control], colours: Sequence[Colour]) -> Road:
        self._carriageway.change_lanes(controls)
        return self._carriageway.road([self._move(*each) for each in enumerate(controls)])

    def _move(self, vehicle: int, control: Control) -> RoadUser:
        car, before, step_s = self._builds[vehicle], self._carriageway.cars[vehicle], self._step_s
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

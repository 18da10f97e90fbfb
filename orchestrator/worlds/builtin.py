"""The built-in 2-D world: kinematic bicycles with lagging, limited actuators."""

import math
from collections.abc import Sequence

from agents.physics import CarSettings
from agents.route import wrap_angle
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
        speed_mps, vehicles = plan.scenario.fleet.start_speed_kmh / 3.6, range(plan.scenario.fleet.size)
        self._bicycles = [_Bicycle(plan.scenario.of_car(vehicle).car, plan) for vehicle in vehicles]
        cars = [in_lane(plan, vehicle, plan.scenario.start_m(vehicle), speed_mps) for vehicle in vehicles]
        self._carriageway = Carriageway(plan, cars)

    def start(self) -> Road:
        return self._carriageway.road(self._carriageway.cars)

    def step(self, controls: Sequence[Control], colours: Sequence[Colour]) -> Road:
        self._carriageway.change_lanes(controls)
        moving = map(_Bicycle.move, self._bicycles, self._carriageway.cars, controls)
        return self._carriageway.road(list(moving))


class _Bicycle:
    """One car's motion."""

    def __init__(self, car: CarSettings, plan: RunPlan) -> None:
        self._route, self._step_s = plan.route, plan.scenario.step_s
        self._actuator = Actuator(car, self._step_s)
        self._most_steer_rad, self._half_base_m = math.radians(car.max_steer_deg), car.wheelbase_m / 2

    def move(self, before: RoadUser, control: Control) -> RoadUser:
        step_s, from_mps = self._step_s, before.speed_mps
        push_mps2 = self._actuator.step(control.accel_mps2)
        speed_mps = from_mps + push_mps2 * step_s
        if speed_mps >= 0:
            driven_m = (from_mps + speed_mps) / 2 * step_s
        else:
            speed_mps, driven_m = 0.0, from_mps**2 / (-2 * push_mps2)
        accel_mps2 = (speed_mps - from_mps) / step_s
        if driven_m == 0:
            return before._replace(speed_mps=speed_mps, accel_mps2=accel_mps2)

        steer_rad = clamp(control.steer_rad, -self._most_steer_rad, self._most_steer_rad)
        slip_rad = math.atan(math.tan(steer_rad) / 2)
        turn_rad = driven_m * math.sin(slip_rad) / self._half_base_m
        course_rad = before.heading_rad + slip_rad + turn_rad / 2
        pose = (
            before.x_m + driven_m * math.cos(course_rad),
            before.y_m + driven_m * math.sin(course_rad),
            wrap_angle(before.heading_rad + turn_rad),
        )
        near_m = before.s_m + driven_m
        return at_pose(self._route, before.name, before.length_m, pose, speed_mps, accel_mps2, near_m)

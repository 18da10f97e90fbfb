"""The fleet on the server: spawning it, and driving it with one batch of controls for each tick."""

import difflib
import itertools
import math
import time
from collections.abc import Sequence
from typing import Any

import carla

from agents.physics import CarSettings
from agents.route import Pose
from agents.types import Control
from orchestrator.carla_frame import control_to_carla, from_carla, speed_from_carla, to_carla
from orchestrator.plan import RunPlan
from orchestrator.state import RoadUser
from orchestrator.worlds.carla.pedals import PedalControl, PedalInput
from orchestrator.worlds.carla.road import HeightProfile
from orchestrator.worlds.carla.server import ROLE_NAME, ServerSession, find_car
from orchestrator.worlds.carla.steering import SteeringControl
from orchestrator.worlds.interface import at_pose, in_lane
from platoonbase.bounds import clamp
from platoonbase.errors import InputError, RunError

_AHEAD_M = 14.0
_ABOVE_M = 8.0
_PITCH_RAD = math.radians(-18)

_FALLING_MPS = 10.0

_MID_SIZE_CARS = (
    "vehicle.toyota.prius",
    "vehicle.tesla.model3",
    "vehicle.lincoln.mkz_2020",
    "vehicle.audi.tt",
)
_DROP_M = 0.4
_CONTACT_MARGIN_M = 0.1  # in a bend, corners touch before the bumpers' middles do
_SUNK_M = 2.0
_UNSETTLED_MPS = 1.0


class CarlaFleet:
    """Drives our cars on the server, and reads their state into `cars`."""

    def __init__(
        self, session: ServerSession, plan: RunPlan, ids: Sequence[int], gear: int, pedals: PedalControl
    ) -> None:
        self._session, self._plan, self._ids, self._gear, self._pedals = session, plan, ids, gear, pedals
        scenario = plan.scenario
        self._spectator_id = _find_spectator(session) if scenario.world.spectator else None
        self._snapshot = session.world.get_snapshot()
        self._builds = [scenario.of_car(vehicle).car for vehicle in range(len(ids))]
        self._on_server = list(range(len(ids)))
        self.cars = [self._read(vehicle, scenario.start_m(vehicle), None) for vehicle in self._on_server]
        self._steering = SteeringControl(scenario.car, scenario.step_s, len(ids))

    def step(self, controls: Sequence[Control]) -> None:
        controls = list(map(_within_limits, controls, self._builds))
        commands = self._commands(controls)
        self._session.client.apply_batch_sync(commands)
        frame_before, frame = self._snapshot.frame, self._session.world.tick()
        self._snapshot = self._session.world.get_snapshot()
        if not frame == self._snapshot.frame == frame_before + 1:
            raise RunError(
                f"CARLA went from frame {frame_before} to {self._snapshot.frame} in one tick: another client "
                "ticks it or has changed its settings. Stop that client."
            )
        before, step_s = self.cars, self._plan.scenario.step_s
        self.cars = [
            self._read(vehicle, car.s_m + car.speed_mps * step_s, car.speed_mps)
            if vehicle in self._on_server
            else self._past_the_end(vehicle, car, controls[vehicle])
            for vehicle, car in enumerate(before)
        ]
        seen = self._seen()
        self._pedals.observe([car.speed_mps for car in seen])
        self._steering.observe(before, seen)

    def _seen(self) -> list[RoadUser]:
        """Return the cars for the pedal and steering control. One that has left the server stands still."""
        return [
            car if vehicle in self._on_server else car._replace(speed_mps=0.0)
            for vehicle, car in enumerate(self.cars)
        ]

    def _commands(self, controls: Sequence[Control]) -> list[Any]:
        pushes = self._pedals.press(
            [control.accel_mps2 for control in controls], [car.speed_mps for car in self._seen()]
        )
        lefts = self._steering.turn([control.steer_rad for control in controls])
        route, commands = self._plan.route, []
        for vehicle in list(self._on_server):
            if route.closed or self.cars[vehicle].s_m < route.length_m:
                commands += self._drive(vehicle, pushes[vehicle], lefts[vehicle])
            else:
                commands.append(carla.command.DestroyActor(self._ids[vehicle]))
                self._on_server.remove(vehicle)
        if self._spectator_id is not None and self._on_server:
            transform = self._snapshot.find(self._ids[self._on_server[0]]).get_transform()
            commands.append(_look_at(self._spectator_id, from_carla(transform), transform.location.z))
        return commands

    def _drive(self, vehicle: int, push: PedalInput, left: float) -> list[Any]:
        id_, speed_mps = self._ids[vehicle], self.cars[vehicle].speed_mps
        commands = [
            carla.command.ApplyVehicleControl(
                id_, control_to_carla(push.throttle, push.brake, left, self._gear)
            )
        ]
        if push.assist_mps and speed_mps:
            velocity = self._snapshot.find(id_).get_velocity() * max(0.0, 1 - push.assist_mps / speed_mps)
            commands.append(carla.command.ApplyTargetVelocity(id_, velocity))
        return commands

    def _read(self, vehicle: int, near_m: float, speed_before_mps: float | None) -> RoadUser:
        actor = find_car(self._snapshot, vehicle, self._ids[vehicle])
        pose, velocity = from_carla(actor.get_transform()), actor.get_velocity()
        if velocity.z < -_FALLING_MPS:
            raise RunError(
                f"vehicle-{vehicle} fell off CARLA's road near s = {near_m:.0f} m. Check that the map has "
                "road there, and that speed_limit_kmh suits its bends."
            )
        speed_mps = speed_from_carla(velocity, pose.heading_rad)
        gained_mps = 0.0 if speed_before_mps is None else speed_mps - speed_before_mps
        route, scenario = self._plan.route, self._plan.scenario
        length_m, accel_mps2 = scenario.car_length_m(vehicle), gained_mps / scenario.step_s
        return at_pose(route, vehicle, length_m, pose, speed_mps, accel_mps2, near_m)

    def _past_the_end(self, vehicle: int, car: RoadUser, control: Control) -> RoadUser:
        """Move a car that has finished an open route, as a point mass. The road may end there."""
        step_s = self._plan.scenario.step_s
        speed_mps = max(0.0, car.speed_mps + control.accel_mps2 * step_s)
        s_m = car.s_m + (car.speed_mps + speed_mps) / 2 * step_s
        return in_lane(self._plan, vehicle, s_m, speed_mps, (speed_mps - car.speed_mps) / step_s)


def _within_limits(control: Control, car: CarSettings) -> Control:
    steer_limit_rad = math.radians(car.max_steer_deg)
    return control._replace(
        accel_mps2=clamp(control.accel_mps2, -car.max_brake_mps2, car.max_accel_mps2),
        steer_rad=clamp(control.steer_rad, -steer_limit_rad, steer_limit_rad),
    )


def _find_spectator(session: ServerSession) -> int | None:
    """Return the id of the server's camera, if it has one. It is put back after the run."""
    try:
        spectator = session.world.get_spectator()
    except RuntimeError:
        return None
    session.last_commands.append(carla.command.ApplyTransform(spectator.id, spectator.get_transform()))
    id_: int = spectator.id
    return id_


def _look_at(spectator_id: int, leader: Pose, z_m: float) -> Any:
    """Return the command that makes the camera look back at the leader and its platoon."""
    x_m, y_m, heading_rad = leader
    place = Pose(
        x_m + _AHEAD_M * math.cos(heading_rad), y_m + _AHEAD_M * math.sin(heading_rad), heading_rad + math.pi
    )
    return carla.command.ApplyTransform(spectator_id, to_carla(place, z_m + _ABOVE_M, _PITCH_RAD))


def spawn_cars(session: ServerSession, plan: RunPlan, profile: HeightProfile) -> list[int]:
    """Spawn the whole fleet with its brakes on, and return the actor ids."""
    blueprint = _blueprint(session.world.get_blueprint_library(), plan.scenario.world.blueprint)
    answers = session.spawn([carla.command.SpawnActor(blueprint, place) for place in _places(plan, profile)])
    for vehicle, answer in enumerate(answers):
        if answer.error:
            raise InputError(
                f"CARLA cannot spawn vehicle-{vehicle} at s = {plan.scenario.start_m(vehicle):g} m: "
                f"{answer.error}. Clear the blocked spawn point, or change route.start_m or fleet.spacing_m."
            )
    ids = [answer.actor_id for answer in answers]
    parked = control_to_carla(throttle=0.0, brake=1.0, left=0.0, gear=1)
    session.tick_with([carla.command.ApplyVehicleControl(id_, parked) for id_ in ids])
    return ids


def car_length_m(actor: Any) -> float:
    """Return a car's length. A box that is not centred on the actor counts as equally long both ways."""
    box = actor.bounding_box
    return float(round(2 * (box.extent.x + abs(box.location.x)) + _CONTACT_MARGIN_M, 2))


def settle_cars(session: ServerSession, plan: RunPlan, profile: HeightProfile, ids: Sequence[int]) -> None:
    """Put the cars in their places, and wait until they rest on the road."""
    # A generated road is made solid in the background. Until then cars fall through it.
    places, deadline_s = _places(plan, profile), time.monotonic() + plan.scenario.world.load_timeout_s
    while (sunk := _set_down(session, plan, ids, places)) is not None:
        if time.monotonic() > deadline_s:
            raise RunError(
                f"vehicle-{sunk} keeps falling through CARLA's road at its start. Check that the map has "
                "road there. If the server is still building it, raise world.load_timeout_s."
            )


def _set_down(session: ServerSession, plan: RunPlan, ids: Sequence[int], places: Sequence[Any]) -> int | None:
    """Drop the cars onto their places and let them settle. Return a car that fell through, or None."""
    at_rest = [carla.command.ApplyTargetVelocity(id_, carla.Vector3D()) for id_ in ids]
    session.tick_with([*map(carla.command.ApplyTransform, ids, places), *at_rest])
    for step in itertools.count(1):
        cars = session.cars(ids)
        for vehicle, (car, place) in enumerate(zip(cars, places, strict=True)):
            if car.get_transform().location.z < place.location.z - _SUNK_M:
                return vehicle
        is_falling = any(car.get_velocity().z < -_UNSETTLED_MPS for car in cars)
        if step * plan.scenario.step_s >= plan.scenario.world.settle_s and not is_falling:
            break
        session.world.tick()
    return None


def _blueprint(library: Any, wanted: str | None) -> Any:
    """Return the wanted blueprint, or else that of a mid-size car, or of any car."""
    vehicles = {blueprint.id: blueprint for blueprint in library.filter("vehicle.*")}
    if wanted and wanted not in vehicles:
        nearest = difflib.get_close_matches(wanted, vehicles, n=3, cutoff=0)
        raise InputError(
            f"world.blueprint: the CARLA server has no {wanted}. The nearest: {', '.join(nearest)}."
        )
    cars = sorted(
        id_
        for id_, blueprint in vehicles.items()
        if not blueprint.has_attribute("number_of_wheels")
        or int(blueprint.get_attribute("number_of_wheels")) > 2
    )
    if not (names := [name for name in (wanted, *_MID_SIZE_CARS, *cars) if name in vehicles]):
        raise RunError("The CARLA server has no blueprint of a car. Use the official 0.9.16 release.")
    blueprint = vehicles[names[0]]
    if blueprint.has_attribute("role_name") and blueprint.get_attribute("role_name").is_modifiable:
        blueprint.set_attribute("role_name", ROLE_NAME)
    return blueprint


def _places(plan: RunPlan, profile: HeightProfile) -> list[Any]:
    """Return where each car is dropped. A flying start begins one step further back."""
    scenario = plan.scenario
    back_m = scenario.car.length_m / 2 + scenario.fleet.start_speed_kmh / 3.6 * scenario.step_s
    centres_m = (scenario.start_m(vehicle) - back_m for vehicle in range(scenario.fleet.size))
    return [
        to_carla(plan.route.pose_at(s_m), profile.height_m(s_m) + _DROP_M, profile.pitch_rad(s_m))
        for s_m in centres_m
    ]

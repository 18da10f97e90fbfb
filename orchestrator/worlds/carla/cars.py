"""The fleet on the server, tick by tick: one batch of controls out, one snapshot in."""

import dataclasses
import difflib
import itertools
import math
import statistics
import time
from collections.abc import Sequence
from typing import Any, Protocol

import carla
import numpy as np

from agents.physics import CarSettings
from agents.route import Pose
from agents.settings import CaccSettings
from agents.types import Control
from orchestrator.carla_frame import (
    control_to_carla,
    from_carla,
    speed_from_carla,
    to_carla,
    velocity_to_carla,
)
from orchestrator.plan import RunPlan
from orchestrator.routes.track import Floats
from orchestrator.state import RoadUser
from orchestrator.worlds.carla.pedals import LIGHT_PEDAL, Brakes, Pedals, Push, Steering
from orchestrator.worlds.carla.road import Profile
from orchestrator.worlds.carla.server import ROLE_NAME, Takeover, find_car
from orchestrator.worlds.interface import Replan, at_pose, in_lane
from platoonbase.bounds import clamp
from platoonbase.errors import InputError, RunError

# JOINED orchestrator/worlds/carla/cars.py: Changing a run's scenario to suit the cars that the server really has.


_PID_GAINS = ("slow_speed_gain_hz", "fast_speed_gain_hz", "speed_derivative_gain")
_SOFTENING_HZ = 3.0
"""The gains are divided by one plus this times the delay."""


def with_sections(plan: RunPlan, replan: Replan, told: str, **sections: object) -> RunPlan:
    fitted = replan(plan.scenario.model_copy(update=sections))
    return dataclasses.replace(fitted, warnings=(*dict.fromkeys((*plan.warnings, *fitted.warnings)), told))


def fit_to_delay(plan: RunPlan, replan: Replan, delay_s: float) -> RunPlan:
    """The default gains of `paper`'s PID ring when pedals act late. A user's own are kept."""
    scenario, usual = plan.scenario, CaccSettings()
    has_usual_pid = all(getattr(scenario.cacc, key) == getattr(usual, key) for key in _PID_GAINS)
    ours = [kind for kind in scenario.kinds_of_car().values() if not kind.strategy_kind.is_users]
    runs_pid = any(kind.reads("cacc") and kind.follower.law == "default" for kind in ours)
    if not (delay_s and has_usual_pid and runs_pid):
        return plan
    gains = {key: round(getattr(usual, key) / (1 + _SOFTENING_HZ * delay_s), 2) for key in _PID_GAINS}
    told = (
        f"CARLA's pedals act {delay_s:g} s late, so followers would oscillate. In this run "
        f"{', '.join(f'cacc.{key} is {gain:g}' for key, gain in gains.items())}."
    )
    return with_sections(plan, replan, told, cacc=scenario.cacc.model_copy(update=gains))


# JOINED orchestrator/worlds/carla/cars.py: Spawning the fleet, all or nothing, and letting it settle.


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


def line_up(takeover: Takeover, plan: RunPlan, replan: Replan, profile: Profile) -> tuple[list[int], RunPlan]:
    """The actor ids, and the plan for cars of their real length."""
    blueprint = _blueprint(takeover.world.get_blueprint_library(), plan.scenario.world.blueprint)
    answers = takeover.spawn([carla.command.SpawnActor(blueprint, place) for place in _places(plan, profile)])
    for vehicle, answer in enumerate(answers):
        if answer.error:
            raise InputError(
                f"CARLA cannot spawn vehicle-{vehicle} at s = {plan.scenario.start_m(vehicle):g} m: "
                f"{answer.error}. Clear the blocked spawn point, or change route.start_m or fleet.spacing_m."
            )
    ids = [answer.actor_id for answer in answers]
    parked = control_to_carla(throttle=0.0, brake=1.0, left=0.0, gear=1)
    takeover.tick_with([carla.command.ApplyVehicleControl(id_, parked) for id_ in ids])
    plan = _fitted(plan, replan, takeover.world.get_actor(ids[0]))

    # A generated road is made solid in the background. Until then cars fall through it.
    places, deadline_s = _places(plan, profile), time.monotonic() + plan.scenario.world.load_timeout_s
    while (sunk := _set_down(takeover, plan, ids, places)) is not None:
        if time.monotonic() > deadline_s:
            raise RunError(
                f"vehicle-{sunk} keeps falling through CARLA's road at its start. Check that the map has "
                "road there. If the server is still building it, raise world.load_timeout_s."
            )
    return ids, plan


def _set_down(takeover: Takeover, plan: RunPlan, ids: Sequence[int], places: Sequence[Any]) -> int | None:
    """Drops the cars onto their places and lets them settle. Returns a car that found no road there."""
    at_rest = [carla.command.ApplyTargetVelocity(id_, carla.Vector3D()) for id_ in ids]
    takeover.tick_with([*map(carla.command.ApplyTransform, ids, places), *at_rest])
    for step in itertools.count(1):
        cars = takeover.cars(ids)
        for vehicle, (car, place) in enumerate(zip(cars, places, strict=True)):
            if car.get_transform().location.z < place.location.z - _SUNK_M:
                return vehicle
        is_falling = any(car.get_velocity().z < -_UNSETTLED_MPS for car in cars)
        if step * plan.scenario.step_s >= plan.scenario.world.settle_s and not is_falling:
            break
        takeover.world.tick()
    return None


def _blueprint(library: Any, wanted: str | None) -> Any:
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


def _places(plan: RunPlan, profile: Profile) -> list[Any]:
    """Return where each car is dropped. A flying start begins one step further back."""
    scenario = plan.scenario
    back_m = scenario.car.length_m / 2 + scenario.fleet.start_speed_kmh / 3.6 * scenario.step_s
    centres_m = (scenario.start_m(vehicle) - back_m for vehicle in range(scenario.fleet.size))
    return [
        to_carla(plan.route.pose_at(s_m), profile.height_m(s_m) + _DROP_M, profile.pitch_rad(s_m))
        for s_m in centres_m
    ]


def _fitted(plan: RunPlan, replan: Replan, actor: Any) -> RunPlan:
    box, scenario = actor.bounding_box, plan.scenario
    # A box that is not centred on the actor counts as reaching equally far both ways.
    length_m = round(2 * (box.extent.x + abs(box.location.x)) + _CONTACT_MARGIN_M, 2)
    if not 1 <= length_m <= 25 or length_m == scenario.car.length_m:
        return plan
    told = f"car.length_m is {length_m:g} in this run, to fit CARLA's {actor.type_id}."
    return with_sections(plan, replan, told, car=scenario.car.model_copy(update={"length_m": length_m}))


# JOINED orchestrator/worlds/carla/cars.py: The fleet on the server before time zero: it drives, and is put back in its places at every tick.


class RollingRoad:
    def __init__(self, takeover: Takeover, ids: Sequence[int], gear: int) -> None:
        self._takeover, self._ids, self._gear = takeover, ids, gear
        self._places: list[Any] = [car.get_transform() for car in takeover.cars(ids)]
        self._headings_rad = [from_carla(place).heading_rad for place in self._places]
        self.speeds_mps = [0.0] * len(ids)

    def step(self, pushes: Sequence[Push], from_mps: float | None = None) -> None:
        commands = []
        for vehicle, (id_, push) in enumerate(zip(self._ids, pushes, strict=True)):
            speed_mps = self.speeds_mps[vehicle] if from_mps is None else from_mps
            velocity = velocity_to_carla(max(0.0, speed_mps - push.assist_mps), self._places[vehicle])
            commands += [
                carla.command.ApplyTransform(id_, self._places[vehicle]),
                carla.command.ApplyTargetVelocity(id_, velocity),
                carla.command.ApplyVehicleControl(
                    id_, control_to_carla(push.throttle, push.brake, 0.0, self._gear)
                ),
            ]
        self._takeover.tick_with(commands)
        self.speeds_mps = [
            speed_from_carla(car.get_velocity(), heading_rad)
            for car, heading_rad in zip(self._takeover.cars(self._ids), self._headings_rad, strict=True)
        ]


# JOINED orchestrator/worlds/carla/cars.py: Getting to know the cars before time zero, so that a run's first hard stop is as true as its last.


_LOCKED_MPS2 = 9.0  # from a light pedal: a full one would give more than any tyre
_SLOWEST_TRIAL_MPS = 0.5
_UNLOCKING_S = 0.3  # a locked wheel turns again only once the brake is off
_LEAD_IN_S = 0.8
_SWEEP_S = 2.0

_SPELL_S = 0.7
_LONGEST_LEG_S = 15.0
_SPEEDING_UP_MPS2 = (1.0, 3.0, 0.0, 2.0, 4.0, -1.0)
_SLOWING_DOWN_MPS2 = (-0.5, 0.5, -6.0, -1.0, -2.5, 0.0, -4.0)

_SPIN_UP_S = 0.8
_STEADYING_S = 2.0


class Rig(Protocol):
    """Cars that drive without getting anywhere."""

    speeds_mps: list[float]

    def step(self, pushes: Sequence[Push], from_mps: float | None = None) -> None:
        """With `from_mps`, every car begins the step at that speed."""


def calibrate(rig: Rig, car: CarSettings, step_s: float, top_mps: float) -> Pedals:
    """Tries the brake, drives up to `top_mps` and back in fits and starts, and makes one hard stop."""
    pedals = Pedals(car, step_s, len(rig.speeds_mps), _try_brakes(rig, step_s, top_mps))
    cars = len(rig.speeds_mps)
    for from_mps, spells_mps2 in (
        (0.0, _SPEEDING_UP_MPS2),
        (top_mps, _SLOWING_DOWN_MPS2),
        (top_mps, (-car.max_brake_mps2,)),
    ):
        _spin_up(rig, pedals, step_s, from_mps)
        for step in range(round(_LONGEST_LEG_S / step_s)):
            command_mps2 = spells_mps2[int(step * step_s / _SPELL_S) % len(spells_mps2)]
            rig.step(pedals.press([command_mps2] * cars, rig.speeds_mps))
            pedals.observe(rig.speeds_mps)
            has_arrived = not any(rig.speeds_mps) if from_mps else min(rig.speeds_mps) >= top_mps
            if has_arrived:
                break
    return pedals


def bring_to(rig: Rig, pedals: Pedals, step_s: float, speed_mps: float) -> None:
    """Leaves the cars at this speed with engine and pedals to match. Setting it alone stalls them."""
    cars = len(rig.speeds_mps)
    _spin_up(rig, pedals, step_s, speed_mps)
    for _ in range(round(_STEADYING_S / step_s) if speed_mps else 0):
        rig.step(pedals.press([0.0] * cars, [speed_mps] * cars, lag_s=0.0), speed_mps)
        pedals.observe(rig.speeds_mps)


def _spin_up(rig: Rig, pedals: Pedals, step_s: float, speed_mps: float) -> None:
    """Nothing is learnt from this: the engine is being dragged along."""
    cars = len(rig.speeds_mps)
    for _ in range(round(_UNLOCKING_S / step_s)):
        pedals.press([0.0] * cars, [0.0] * cars)  # so that they forget the last stop
        rig.step([Push()] * cars, 0.0)
    for _ in range(round(_SPIN_UP_S / step_s)):
        rig.step(pedals.press([0.0] * cars, [speed_mps] * cars, lag_s=0.0), speed_mps)


def _try_brakes(rig: Rig, step_s: float, top_mps: float) -> Brakes:
    """Sweeps down through the speeds, coasting and braking. What differs is the brake's doing."""
    from_mps = np.linspace(top_mps**0.5, _SLOWEST_TRIAL_MPS**0.5, round(_SWEEP_S / step_s)) ** 2
    coasted_mps, light_mps, full_mps = (_sweep(rig, step_s, from_mps, pedal) for pedal in (0, LIGHT_PEDAL, 1))
    light_mps2, full_mps2 = (coasted_mps - light_mps) / step_s, (coasted_mps - full_mps) / step_s
    locked = (light_mps2 > _LOCKED_MPS2) | (light_mps <= 0)
    last_rolling = max(0, int(np.argmax([*locked, True])) - 1)
    rising = slice(last_rolling, None, -1)
    speeds_mps = (from_mps + light_mps)[rising] / 2
    return Brakes(
        speeds_mps,
        light_mps2[rising],
        np.interp(speeds_mps, (from_mps + full_mps)[rising] / 2, full_mps2[rising]),
        locks_below_mps=np.inf if locked[0] else float(from_mps[last_rolling]),
    )


def _sweep(rig: Rig, step_s: float, from_mps: Floats, brake: float) -> Floats:
    """The speed after a step from each."""
    cars = len(rig.speeds_mps)
    for pedal, span_s in ((0.0, _UNLOCKING_S), (brake, _LEAD_IN_S)):
        for _ in range(round(span_s / step_s)):
            rig.step([Push(brake=pedal)] * cars, float(from_mps[0]))
    after_mps = []
    for speed_mps in from_mps.tolist():
        rig.step([Push(brake=brake)] * cars, speed_mps)
        after_mps.append(statistics.median(rig.speeds_mps))
    return np.array(after_mps)


# JOINED orchestrator/worlds/carla/cars.py: The server's own view, following a car.


_AHEAD_M = 14.0
_ABOVE_M = 8.0
_PITCH_RAD = math.radians(-18)


def borrow_spectator(takeover: Takeover) -> int | None:
    """Its actor id, if the server has one."""
    try:
        spectator = takeover.world.get_spectator()
    except RuntimeError:
        return None
    takeover.last_commands.append(carla.command.ApplyTransform(spectator.id, spectator.get_transform()))
    id_: int = spectator.id
    return id_


def follow(spectator_id: int, leader: Pose, z_m: float) -> Any:
    """The command to look back at the leader, so that its platoon is in the picture."""
    x_m, y_m, heading_rad = leader
    place = Pose(
        x_m + _AHEAD_M * math.cos(heading_rad), y_m + _AHEAD_M * math.sin(heading_rad), heading_rad + math.pi
    )
    return carla.command.ApplyTransform(spectator_id, to_carla(place, z_m + _ABOVE_M, _PITCH_RAD))


# JOINED orchestrator/worlds/carla/cars.py:


_FALLING_MPS = 10.0


class Traffic:
    def __init__(
        self, takeover: Takeover, plan: RunPlan, ids: Sequence[int], gear: int, pedals: Pedals
    ) -> None:
        self._takeover, self._plan, self._ids, self._gear, self._pedals = takeover, plan, ids, gear, pedals
        scenario = plan.scenario
        self._spectator_id = borrow_spectator(takeover) if scenario.world.spectator else None
        self._snapshot = takeover.world.get_snapshot()
        self._builds = [scenario.of_car(vehicle).car for vehicle in range(len(ids))]
        self._on_server = list(range(len(ids)))
        self.cars = [self._read(vehicle, scenario.start_m(vehicle), None) for vehicle in self._on_server]
        self._steering = Steering(scenario.car, scenario.step_s, len(ids))

    def step(self, controls: Sequence[Control]) -> None:
        controls = list(map(_within_limits, controls, self._builds))
        commands = self._commands(controls)
        self._takeover.client.apply_batch_sync(commands)
        frame_before, frame = self._snapshot.frame, self._takeover.world.tick()
        self._snapshot = self._takeover.world.get_snapshot()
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
        """To the pedals and the steering, a car that has left the server is one that stands."""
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
            commands.append(follow(self._spectator_id, from_carla(transform), transform.location.z))
        return commands

    def _drive(self, vehicle: int, push: Push, left: float) -> list[Any]:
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
        return at_pose(self._plan, vehicle, pose, speed_mps, gained_mps / self._plan.scenario.step_s, near_m)

    def _past_the_end(self, vehicle: int, car: RoadUser, control: Control) -> RoadUser:
        """An open route's road may end with it. A car that has finished goes on straight, as a point mass."""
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

"""Calibrating the cars before time zero, so that a run's first hard stop is as exact as its last."""

import math
import statistics
from collections.abc import Sequence
from typing import Any, Protocol

import carla
import numpy as np

from agents.physics import CarSettings
from orchestrator.carla_frame import control_to_carla, from_carla, speed_from_carla, velocity_to_carla
from orchestrator.routes.polyline import Floats
from orchestrator.worlds.carla.pedals import LIGHT_PEDAL, Brakes, PedalControl, PedalInput
from orchestrator.worlds.carla.server import ServerSession

_LOCKED_MPS2 = 9.0  # from a light pedal: a full one would give more than any tyre
_SLOWEST_TRIAL_MPS = 0.5
_UNLOCKING_S = 0.3  # a locked wheel turns again only once the brake is off
_LEAD_IN_S = 0.8
_SWEEP_S = 2.0

_COMMAND_S = 0.7
_LONGEST_LEG_S = 15.0
_SPEEDING_UP_MPS2 = (1.0, 3.0, 0.0, 2.0, 4.0, -1.0)
_SLOWING_DOWN_MPS2 = (-0.5, 0.5, -6.0, -1.0, -2.5, 0.0, -4.0)

_SPIN_UP_S = 0.8
_STEADYING_S = 2.0

_USUAL_GEAR = 3
_SPARE_SPEED = 1.25


class Rig(Protocol):
    """Cars that drive and stay in place, as on a dynamometer."""

    speeds_mps: list[float]

    def step(self, pushes: Sequence[PedalInput], from_mps: float | None = None) -> None:
        """Drive one step. With `from_mps`, every car begins it at that speed."""


class RollingRoad:
    """A `Rig` on the server. The cars are put back in their places at every tick."""

    def __init__(self, session: ServerSession, ids: Sequence[int], gear: int) -> None:
        self._session, self._ids, self._gear = session, ids, gear
        self._places: list[Any] = [car.get_transform() for car in session.cars(ids)]
        self._headings_rad = [from_carla(place).heading_rad for place in self._places]
        self.speeds_mps = [0.0] * len(ids)

    def step(self, pushes: Sequence[PedalInput], from_mps: float | None = None) -> None:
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
        self._session.tick_with(commands)
        self.speeds_mps = [
            speed_from_carla(car.get_velocity(), heading_rad)
            for car, heading_rad in zip(self._session.cars(self._ids), self._headings_rad, strict=True)
        ]


def choose_gear(physics: Any, top_mps: float, accel_mps2: float) -> int:
    """Return the highest gear that gives `accel_mps2` up to `top_mps`, or else the nearest to that.

    The cars are held in this gear. CARLA's automatic gearbox shifts through neutral with the throttle cut,
    and then engages a slowed engine. Those jolts would be larger than anything that a controller does.

    `physics` is the result of `get_physics_control`, or None if the server does not give it.
    """
    if physics is None:
        return _USUAL_GEAR
    pulls_mps2 = {
        gear: min(
            accel_mps2, *(_pull_mps2(physics, each.ratio, mps) for mps in (0.0, _SPARE_SPEED * top_mps))
        )
        for gear, each in enumerate(physics.forward_gears, 1)
    }
    return max(pulls_mps2, key=lambda gear: (pulls_mps2[gear], gear), default=1)


def _pull_mps2(physics: Any, ratio: float, speed_mps: float) -> float:
    """Return the acceleration at full throttle, without drag."""
    radius_m = statistics.mean(wheel.radius for wheel in physics.wheels) / 100
    rad_per_m = ratio * physics.final_ratio / radius_m
    geared_radps = rad_per_m * speed_mps
    rpms, torques_nm = zip(*((point.x, point.y) for point in physics.torque_curve), strict=True)
    torque_nm = min(
        float(np.interp(geared_radps * 60 / math.tau, rpms, torques_nm))
        - physics.damping_rate_full_throttle * geared_radps,
        # The clutch is viscous: it passes on only what the engine's lead over the wheels allows.
        physics.clutch_strength * (physics.max_rpm * math.tau / 60 - geared_radps),
    )
    return float(torque_nm * rad_per_m / (physics.mass + physics.moi * rad_per_m**2))


def calibrate(rig: Rig, car: CarSettings, step_s: float, top_mps: float) -> PedalControl:
    """Learn the pedals: try the brake, speed up to `top_mps` and slow down in steps, and stop hard once."""
    pedals = PedalControl(car, step_s, len(rig.speeds_mps), _try_brakes(rig, step_s, top_mps))
    cars = len(rig.speeds_mps)
    for from_mps, commands_mps2 in (
        (0.0, _SPEEDING_UP_MPS2),
        (top_mps, _SLOWING_DOWN_MPS2),
        (top_mps, (-car.max_brake_mps2,)),
    ):
        _spin_up(rig, pedals, step_s, from_mps)
        for step in range(round(_LONGEST_LEG_S / step_s)):
            command_mps2 = commands_mps2[int(step * step_s / _COMMAND_S) % len(commands_mps2)]
            rig.step(pedals.press([command_mps2] * cars, rig.speeds_mps))
            pedals.observe(rig.speeds_mps)
            has_arrived = not any(rig.speeds_mps) if from_mps else min(rig.speeds_mps) >= top_mps
            if has_arrived:
                break
    return pedals


def bring_to(rig: Rig, pedals: PedalControl, step_s: float, speed_mps: float) -> None:
    """Bring the cars to a speed, with engine and pedals to match. Setting only the speed stalls them."""
    cars = len(rig.speeds_mps)
    _spin_up(rig, pedals, step_s, speed_mps)
    for _ in range(round(_STEADYING_S / step_s) if speed_mps else 0):
        rig.step(pedals.press([0.0] * cars, [speed_mps] * cars, lag_s=0.0), speed_mps)
        pedals.observe(rig.speeds_mps)


def _spin_up(rig: Rig, pedals: PedalControl, step_s: float, speed_mps: float) -> None:
    """Let the wheels bring the engine up to a speed. Nothing is learnt from these steps."""
    cars = len(rig.speeds_mps)
    for _ in range(round(_UNLOCKING_S / step_s)):
        pedals.press([0.0] * cars, [0.0] * cars)  # so that they forget the last stop
        rig.step([PedalInput()] * cars, 0.0)
    for _ in range(round(_SPIN_UP_S / step_s)):
        rig.step(pedals.press([0.0] * cars, [speed_mps] * cars, lag_s=0.0), speed_mps)


def _try_brakes(rig: Rig, step_s: float, top_mps: float) -> Brakes:
    """Measure the brake at each speed, as the difference between braking and coasting."""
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
    """Return the speed after one step from each of these speeds."""
    cars = len(rig.speeds_mps)
    for pedal, span_s in ((0.0, _UNLOCKING_S), (brake, _LEAD_IN_S)):
        for _ in range(round(span_s / step_s)):
            rig.step([PedalInput(brake=pedal)] * cars, float(from_mps[0]))
    after_mps = []
    for speed_mps in from_mps.tolist():
        rig.step([PedalInput(brake=brake)] * cars, speed_mps)
        after_mps.append(statistics.median(rig.speeds_mps))
    return np.array(after_mps)

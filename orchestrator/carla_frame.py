"""Conversions between CARLA's coordinates (left-handed, degrees) and ours (right-handed, radians).

The CARLA world and the reader of OpenDRIVE maps both use them. This module imports `carla`.
"""

import math
from typing import Any

import carla

from agents.route import Pose, wrap_angle

_AT_REST_MPS = 0.01  # suspension never quite stops


def from_carla(transform: Any) -> Pose:
    location = transform.location
    return Pose(location.x, -location.y, wrap_angle(-math.radians(transform.rotation.yaw)))


def to_carla(pose: Pose, z_m: float, pitch_rad: float = 0.0) -> Any:
    return carla.Transform(
        carla.Location(pose.x_m, -pose.y_m, z_m),
        carla.Rotation(pitch=math.degrees(pitch_rad), yaw=-math.degrees(wrap_angle(pose.heading_rad))),
    )


def speed_from_carla(velocity: Any, heading_rad: float) -> float:
    """Return the speed over the ground. A car that rolls back counts as standing."""
    forward_mps = velocity.x * math.cos(heading_rad) - velocity.y * math.sin(heading_rad)
    return math.hypot(velocity.x, velocity.y) if forward_mps > _AT_REST_MPS else 0.0


def velocity_to_carla(speed_mps: float, transform: Any) -> Any:
    """Return the velocity of a car that drives straight on, up or down the slope on which it stands."""
    forward = transform.get_forward_vector()
    return forward * (speed_mps / math.hypot(forward.x, forward.y))


def control_to_carla(throttle: float, brake: float, left: float, gear: int) -> Any:
    """Build a car's control. `left` is the steering, from -1 to 1.

    The gear is always set, because a control without it would switch the automatic gearbox back on.
    """
    return carla.VehicleControl(
        throttle=throttle, brake=brake, steer=-left, manual_gear_shift=True, gear=gear
    )

"""Whether the `carla` extra is there."""

import importlib
import math
from typing import Any

import carla

from agents.route import Pose, wrap_angle
from platoonbase.errors import InputError

# JOINED orchestrator/worlds/carla/client.py: The one place where CARLA's left-handed frame and degrees meet our right-handed one and radians.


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
    """Over the ground. A car that rolls back counts as standing."""
    forward_mps = velocity.x * math.cos(heading_rad) - velocity.y * math.sin(heading_rad)
    return math.hypot(velocity.x, velocity.y) if forward_mps > _AT_REST_MPS else 0.0


def velocity_to_carla(speed_mps: float, transform: Any) -> Any:
    """Return the velocity of a car that drives straight on, up or down the slope on which it stands."""
    forward = transform.get_forward_vector()
    return forward * (speed_mps / math.hypot(forward.x, forward.y))


def control_to_carla(throttle: float, brake: float, left: float, gear: int) -> Any:
    """`left` runs from -1 to 1. Any control without the gear would hand the car back to its automatic box."""
    return carla.VehicleControl(
        throttle=throttle, brake=brake, steer=-left, manual_gear_shift=True, gear=gear
    )


# JOINED orchestrator/worlds/carla/client.py:


CARLA_VERSION = "0.9.16"
INSTALL_HINT = (
    f"Install it beside platoonlab with `pip install carla=={CARLA_VERSION}`, which is the extra "
    "platoonlab[carla] (x86-64, Python 3.12 or older)."
)


def require_carla(needed_by: str) -> None:
    try:
        # A folder named carla, such as the one in CARLA's PythonAPI, imports as an empty package.
        reason = "" if hasattr(importlib.import_module("carla"), "Client") else "is not installed"
    except ImportError as error:
        is_absent = isinstance(error, ModuleNotFoundError) and error.name == "carla"
        reason = "is not installed" if is_absent else f"does not load ({error})"
    if reason:
        raise InputError(f"{needed_by} needs CARLA's client library, which {reason}. {INSTALL_HINT}")

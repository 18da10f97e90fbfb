"""The server's own view, following a car."""

import math
from typing import Any

import carla

from agents.physics.route import Pose
from orchestrator.carla_client.frames import to_carla
from orchestrator.worlds.carla.takeover import Takeover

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

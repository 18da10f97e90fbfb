"""The one gear that the cars are held in.

CARLA's automatic box changes gear through neutral with the throttle cut, and then engages a slowed engine.
Those jolts would outweigh anything that a controller does.
"""

import math
import statistics
from typing import Any

import numpy as np

_USUAL_GEAR = 3
_SPARE_SPEED = 1.25


def choose_gear(physics: Any, top_mps: float, accel_mps2: float) -> int:
    """The tallest that gives `accel_mps2` up to `top_mps`, or else the one that comes nearest to it.

    `physics` is what `get_physics_control` gives, if the server tells.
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
    """At full throttle, without drag."""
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

"""From a deceleration to CARLA's brake pedal.

A full pedal gives some 7 m/s² at 40 km/h and 17 at 20 km/h, and near a standstill the lightest one locks
the wheels. What the pedal cannot give is taken off the car's velocity directly, and is called the assist.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from orchestrator.routes.polyline import Floats

LIGHT_PEDAL = 0.3

_LEAST_SLOPE_MPS2 = 0.5
_HANDOVER_MPS = 4.0
"""The pedal is let up over this span of speed, since it cannot be let go at once."""


class Push(NamedTuple):
    """What moves one car along in one step."""

    throttle: float = 0.0
    brake: float = 0.0
    assist_mps: float = 0.0


@dataclass(frozen=True)
class Brakes:
    speeds_mps: Floats
    light_mps2: Floats
    """What `LIGHT_PEDAL` gives at each of those speeds, beyond what the car loses when it coasts."""
    full_mps2: Floats
    locks_below_mps: float

    def split(self, wanted_mps2: Floats, speeds_mps: Floats, soon_mps: Floats) -> tuple[Floats, Floats]:
        """Pedals, and the deceleration left to the assist. By `soon_mps` a pedal can have let go."""
        light_mps2 = np.interp(speeds_mps, self.speeds_mps, self.light_mps2)
        further_mps2 = np.interp(speeds_mps, self.speeds_mps, self.full_mps2) - light_mps2
        deepest = np.clip((soon_mps - self.locks_below_mps) / _HANDOVER_MPS, 0.0, 1.0)
        pedals, left_mps2 = np.zeros_like(wanted_mps2), wanted_mps2
        for travel, gain_mps2 in ((LIGHT_PEDAL, light_mps2), (1 - LIGHT_PEDAL, further_mps2)):
            slope_mps2 = np.maximum(gain_mps2 / travel, _LEAST_SLOPE_MPS2)
            given_mps2 = np.minimum(left_mps2, slope_mps2 * np.clip(deepest - pedals, 0.0, travel))
            pedals, left_mps2 = pedals + given_mps2 / slope_mps2, left_mps2 - given_mps2
        return pedals, left_mps2

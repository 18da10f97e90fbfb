"""From a deceleration to CARLA's brake pedal.

A full pedal gives some 7 m/s² at 40 km/h and 17 at 20 km/h, and near a standstill the lightest one locks
the wheels. What the pedal cannot give is taken off the car's velocity directly, and is called the assist.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from orchestrator.routes.polyline import Floats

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
    full_pedal_mps2: Floats
    """At each of those speeds, beyond what the car loses when it coasts."""
    locks_below_mps: float

    def split(self, wanted_mps2: Floats, speeds_mps: Floats, soon_mps: Floats) -> tuple[Floats, Floats]:
        """Pedals, and the deceleration left to the assist. By `soon_mps` a pedal can have let go."""
        full_mps2 = np.interp(speeds_mps, self.speeds_mps, self.full_pedal_mps2)
        deepest = np.clip((soon_mps - self.locks_below_mps) / _HANDOVER_MPS, 0.0, 1.0)
        by_pedal_mps2 = np.minimum(wanted_mps2, deepest * full_mps2)
        return by_pedal_mps2 / full_mps2, wanted_mps2 - by_pedal_mps2

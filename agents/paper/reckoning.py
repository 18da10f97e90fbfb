"""Carrying a car's last PCM forward across a silence."""

from typing import NamedTuple

from platoonbase.bounds import clamp
from v2x.messages import Pcm

FORGET_AFTER_S = 5.0
"""A leader, or a platoon ahead, that has been silent this long is taken to be out of range."""

_DRIVE_LASTS_S = 0.5
"""Braking is taken to go on until the car rests, but speeding up only this long: to err that way is safe."""


class Reckoning(NamedTuple):
    driven_m: float
    speed_mps: float


def reckon(pcm: Pcm, t_s: float, most_s: float) -> Reckoning:
    """By its command, which tells of braking soonest. After `most_s` the picture freezes."""
    span_s = clamp(t_s - pcm.generated_s, 0.0, most_s)
    accel_mps2 = pcm.intended_accel_mps2
    changing_s = min(span_s, pcm.speed_mps / -accel_mps2 if accel_mps2 < 0 else _DRIVE_LASTS_S)
    speed_mps = max(0.0, pcm.speed_mps + accel_mps2 * changing_s)
    return Reckoning(speed_mps * span_s - accel_mps2 * changing_s**2 / 2, speed_mps)

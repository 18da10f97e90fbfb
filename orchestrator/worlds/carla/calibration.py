"""Getting to know the cars before time zero, so that a run's first hard stop is as true as its last."""

import statistics
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from agents.physics.car import CarSettings
from orchestrator.routes.polyline import Floats
from orchestrator.worlds.carla.brakes import LIGHT_PEDAL, Brakes, Push
from orchestrator.worlds.carla.pedals import Pedals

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

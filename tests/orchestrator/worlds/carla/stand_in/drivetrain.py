"""A car along its own axis, as in PhysX: an engine, a viscous clutch, an automatic box and brakes."""

import itertools
import math
from collections import deque

SUBSTEP_S = 0.01
NEUTRAL = 0

_RADPS_PER_RPM = math.tau / 60
_PEDAL_RISE_HZ, _PEDAL_FALL_HZ = 6.0, 10.0
_SHIFT_PAUSE_S = 2.0
_REVS_TO_ENGAGE = 0.15
_WHEELS_KGM2 = 4.6
_WHEEL_DAMPING_NMS = 1.0
_DRAG_KGPM = 0.47

_FULL_BRAKE_MPS2 = (
    *((10, 22.6), (15, 20.8), (20, 16.6), (25, 12.4), (30, 9.3), (35, 7.5)),
    *((40, 6.9), (50, 7.5), (60, 8.1), (70, 7.5), (80, 6.7)),
)
"""Against km/h: what autonomousvision/carla_garage fitted to a real server's saloon, engine included."""
_SALOON_BRAKE_NM_PER_KGM = 1500 / 1700 / 0.34
_LEAST_BRAKE_SHARE = 0.3
_LOCKED_MPS2 = 23.0


def _between(points, x):
    if x <= points[0][0]:
        return points[0][1]
    for (x0, y0), (x1, y1) in itertools.pairwise(points):
        if x <= x1:
            return y0 + (y1 - y0) * (x - x0) / (x1 - x0)
    return points[-1][1]


class Drivetrain:
    def __init__(self, build):
        self._build = build
        self.gear = self._next_gear = NEUTRAL
        self._engine_radps = self._throttle = self._brake = self._since_shift_s = 0.0
        self._is_locked = False
        self._on_the_way = deque([(0.0, 0.0)] * round(build.delay_s / SUBSTEP_S))

    def accel_mps2(self, speed_mps, throttle, brake, manual_gear, dt):
        """Moves on by a substep. With no `manual_gear` the box is automatic."""
        build = self._build
        self._move_pedals(throttle, brake, dt)
        if manual_gear is None:
            self._shift(dt)
        else:
            self.gear = self._next_gear = manual_gear
        radius_m = build.wheel_radius_m
        push_n = self._drive_n(speed_mps, dt)
        push_n -= _DRAG_KGPM * speed_mps**2 + _WHEEL_DAMPING_NMS * speed_mps / radius_m**2
        free_mps2 = push_n / (build.mass_kg + _WHEELS_KGM2 / radius_m**2)
        # A locked wheel stays so until the brake is let go altogether.
        self._is_locked = self._brake > 0 and (self._is_locked or speed_mps < build.locks_below_mps)
        if not self._brake:
            return free_mps2
        if self._is_locked:
            return -_LOCKED_MPS2
        strength = build.brake_nm / build.mass_kg / radius_m / _SALOON_BRAKE_NM_PER_KGM
        full_mps2 = min(_LOCKED_MPS2, strength * _between(_FULL_BRAKE_MPS2, speed_mps * 3.6))
        return free_mps2 - self._brake * max(full_mps2 + free_mps2, _LEAST_BRAKE_SHARE * full_mps2)

    def _move_pedals(self, throttle, brake, dt):
        build = self._build
        self._on_the_way.append((throttle, brake))
        self._throttle, self._brake = (
            min(
                max(
                    (max(0.0, pedal - build.dead_pedal) / (1 - build.dead_pedal)) ** build.pedal_power,
                    was - _PEDAL_FALL_HZ * dt,
                ),
                was + _PEDAL_RISE_HZ * dt,
            )
            for pedal, was in zip(self._on_the_way.popleft(), (self._throttle, self._brake), strict=True)
        )

    def _shift(self, dt):
        build = self._build
        self._since_shift_s += dt
        if self.gear != self._next_gear:
            if self._since_shift_s > build.shift_s:
                self.gear, self._since_shift_s = self._next_gear, 0.0
        elif self._since_shift_s > _SHIFT_PAUSE_S:
            revs = self._engine_radps / _RADPS_PER_RPM / build.top_rpm
            down, up = build.shift_revs if self.gear else (0.0, _REVS_TO_ENGAGE)
            change = (revs > up and self.gear < len(build.gears)) - (revs < down and self.gear > 1)
            if change:
                self.gear, self._next_gear, self._since_shift_s = NEUTRAL, self.gear + change, 0.0

    def _drive_n(self, speed_mps, dt):
        build = self._build
        throttle = self._throttle if self.gear == self._next_gear else 0.0
        open_nms, engaged_nms, neutral_nms = build.damping_nms
        closed_nms = engaged_nms if self.gear else neutral_nms
        damping_nms = closed_nms + (open_nms - closed_nms) * throttle
        clutch_nms = build.clutch_nms if self.gear else 0.0
        rad_per_m = build.gears[self.gear - 1] * build.final_drive / build.wheel_radius_m
        torque_nm = throttle * _between(build.torque_curve, self._engine_radps / _RADPS_PER_RPM)
        momentum = build.engine_kgm2 * self._engine_radps + dt * (
            torque_nm + clutch_nms * rad_per_m * speed_mps
        )
        self._engine_radps = min(
            momentum / (build.engine_kgm2 + dt * (damping_nms + clutch_nms)), build.top_rpm * _RADPS_PER_RPM
        )
        return clutch_nms * (self._engine_radps - rad_per_m * speed_mps) * rad_per_m

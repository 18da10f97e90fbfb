"""The stand-in's cars, in CARLA's left-handed frame. They share no code with the built-in ones."""

import math
from collections import deque
from typing import NamedTuple

SUBSTEP_S = 0.02


class Build(NamedTuple):
    """The default has a dead zone in each pedal, bent curves, gears, engine braking, and answers late."""

    length_m: float = 4.8
    wheelbase_m: float = 2.95
    lock_deg: float = 55.0
    drive_mps2: float = 5.5
    throttle_dead: float = 0.1
    throttle_power: float = 1.5
    brake_mps2: float = 8.5
    brake_dead: float = 0.05
    brake_power: float = 0.8
    engine_brake_mps2: float = 0.6
    rolling_mps2: float = 0.16
    drag_per_m: float = 0.0005
    delay_s: float = 0.2
    drive_lag_s: float = 0.3
    brake_lag_s: float = 0.12
    steer_delay_s: float = 0.0
    steer_lag_s: float = 0.08
    gears: tuple[tuple[float, float], ...] = ((0.0, 1.0), (6.0, 0.8), (12.0, 0.65))
    """From each speed on, this share of the drive."""


BUILDS = {
    "saloon": Build(),
    "sharp": Build(
        lock_deg=70,
        drive_mps2=11,
        throttle_dead=0,
        throttle_power=1,
        brake_mps2=14,
        brake_dead=0,
        brake_power=1,
        engine_brake_mps2=2.5,
        delay_s=0,
        drive_lag_s=0.03,
        brake_lag_s=0.02,
        gears=((0, 1),),
    ),
    "sluggish": Build(
        lock_deg=30,
        drive_mps2=3.2,
        throttle_dead=0.25,
        throttle_power=2,
        brake_mps2=7,
        brake_dead=0.15,
        brake_power=1.5,
        engine_brake_mps2=0.1,
        drag_per_m=0.0012,
        delay_s=0.3,
        drive_lag_s=0.5,
        brake_lag_s=0.3,
    ),
    "eager": Build(
        lock_deg=40,
        drive_mps2=7,
        throttle_dead=0.04,
        throttle_power=0.6,
        brake_power=0.6,
        engine_brake_mps2=0,
        rolling_mps2=0.05,
        drag_per_m=0.0002,
        delay_s=0.1,
        drive_lag_s=0.6,
        brake_lag_s=0.2,
    ),
}


def _beyond(pedal, dead, power):
    return (max(0.0, pedal - dead) / (1 - dead)) ** power


class Car:
    def __init__(self, build, x, y, z, yaw_deg):
        self.build = build
        self.x, self.y, self.z, self.yaw = x, y, z, math.radians(yaw_deg)
        self.speed = self.falling = self.slip = 0.0
        self.control = (0.0, 0.0, 0.0)
        """Throttle, steer, brake."""
        self._on_the_way = deque([(0.0, 0.0)] * round(build.delay_s / SUBSTEP_S))
        self._steer_on_the_way = deque([0.0] * round(build.steer_delay_s / SUBSTEP_S))
        self._drive = self._brake = self._wheels = 0.0

    @property
    def velocity(self):
        course = self.yaw + self.slip
        return self.speed * math.cos(course), self.speed * math.sin(course), -self.falling

    def advance(self, span_s, ground_z=0.0):
        substeps = max(1, round(span_s / SUBSTEP_S))
        for _ in range(substeps):
            self._substep(span_s / substeps, ground_z)

    def _substep(self, dt, ground_z):
        build = self.build
        self._on_the_way.append((self.control[0], self.control[2]))
        throttle, brake = self._on_the_way.popleft()
        self._steer_on_the_way.append(self.control[1])
        steer = self._steer_on_the_way.popleft()
        if self.z > ground_z:
            self.falling += 9.81 * dt
            self.z = max(ground_z, self.z - self.falling * dt)
        else:
            self.falling = 0.0
        gear = [share for from_mps, share in build.gears if self.speed >= from_mps][-1]
        drive = build.drive_mps2 * gear * _beyond(throttle, build.throttle_dead, build.throttle_power)
        drive -= build.engine_brake_mps2 * min(1.0, self.speed / 10) * max(0.0, 1 - throttle / 0.2)
        braking = build.brake_mps2 * _beyond(brake, build.brake_dead, build.brake_power)
        lock = math.radians(build.lock_deg) * (1 - min(0.25, self.speed / 60))
        self._drive += (drive - self._drive) * (1 - math.exp(-dt / build.drive_lag_s))
        self._brake += (braking - self._brake) * (1 - math.exp(-dt / build.brake_lag_s))
        self._wheels += (steer * lock - self._wheels) * (1 - math.exp(-dt / build.steer_lag_s))

        resistance = self._brake + build.rolling_mps2 + build.drag_per_m * self.speed**2
        self.speed = max(0.0, self.speed + (self._drive - resistance) * dt)
        self.slip = math.atan(0.45 * math.tan(self._wheels))
        self.x += self.velocity[0] * dt
        self.y += self.velocity[1] * dt
        self.yaw += self.speed * math.cos(self.slip) * math.tan(self._wheels) / build.wheelbase_m * dt

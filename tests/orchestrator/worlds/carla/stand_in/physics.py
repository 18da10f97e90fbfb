"""The stand-in's cars, in CARLA's left-handed frame. They share no code with the built-in ones."""

import math
from collections import deque

from tests.orchestrator.worlds.carla.stand_in.drivetrain import SUBSTEP_S, Drivetrain

_SPRINGS_M = 0.3
_DROOP_M = 0.02
_G_MPS2 = 9.81


class Car:
    def __init__(self, build, x, y, z, yaw_deg):
        self.build = build
        self.x, self.y, self.z, self.yaw = x, y, z, math.radians(yaw_deg)
        self.speed = self.falling = self.slip = 0.0
        self.grade = 0.0
        """The rise of the road under it, for each metre ahead."""
        self.control = (0.0, 0.0, 0.0)
        """Throttle, steer, brake."""
        self.manual_gear = None
        self.drivetrain = Drivetrain(build)
        self._steer_on_the_way = deque([0.0] * round(build.steer_delay_s / SUBSTEP_S))
        self._wheels = 0.0

    @property
    def velocity(self):
        course = self.yaw + self.slip
        return (
            self.speed * math.cos(course),
            self.speed * math.sin(course),
            self.speed * self.grade - self.falling,
        )

    def advance(self, span_s, ground_z=0.0, grade=0.0):
        substeps, self.grade = max(1, round(span_s / SUBSTEP_S)), grade
        for _ in range(substeps):
            self._substep(span_s / substeps, ground_z)
            rise = self.speed * grade * span_s / substeps
            self.z, ground_z = self.z + rise, ground_z + rise

    def _substep(self, dt, ground_z):
        build, (throttle, steer, brake) = self.build, self.control
        if ground_z - _SPRINGS_M < self.z <= ground_z + _DROOP_M:
            self.z, self.falling = ground_z, 0.0
        else:  # also under a road that came too late
            self.falling += _G_MPS2 * dt
            self.z -= self.falling * dt
        self._steer_on_the_way.append(steer)
        lock = math.radians(build.lock_deg) * (1 - min(0.25, self.speed / 60))
        wheels = self._steer_on_the_way.popleft() * lock
        self._wheels += (wheels - self._wheels) * (1 - math.exp(-dt / build.steer_lag_s))

        accel_mps2 = self.drivetrain.accel_mps2(self.speed, throttle, brake, self.manual_gear, dt)
        accel_mps2 -= _G_MPS2 * math.sin(math.atan(self.grade))
        self.speed = max(0.0, self.speed + accel_mps2 * dt)
        self.slip = math.atan(0.45 * math.tan(self._wheels))
        x_mps, y_mps, _ = self.velocity
        self.x, self.y = self.x + x_mps * dt, self.y + y_mps * dt
        self.yaw += self.speed * math.cos(self.slip) * math.tan(self._wheels) / build.wheelbase_m * dt

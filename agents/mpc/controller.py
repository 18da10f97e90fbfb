"""The MPC as a car uses it: from its sensors and a reference speed to pedals and steering."""

import math
from typing import NamedTuple

from agents.driver import Ego
from agents.mpc.problem import CURVATURE, SPEED
from agents.mpc.solver import Outcome, Solver
from agents.physics.route import Route
from agents.settings.driving import DrivingSettings
from agents.timers import Periodic

_FALLBACK_GAIN_HZ = 1.0
_FALLBACK_ACCEL_MPS2 = 1.0


class Command(NamedTuple):
    accel_mps2: float
    steer_rad: float | None
    """None after a failed solve: the lane keeper steers."""


class Mpc:
    def __init__(self, settings: DrivingSettings, route: Route) -> None:
        self._settings = settings.mpc
        self._car = settings.car
        self._route = route
        self._max_speed_mps = settings.mpc.speed_bound_mps(settings.speed_limit_mps)
        self.solver = Solver(settings.mpc, settings.car, self._max_speed_mps)
        self._timer = Periodic(settings.mpc.step_s)
        self._command = Command(0.0, None)
        self._counts = dict.fromkeys(("mpc_solves", "mpc_stopped_early", "mpc_failed"), 0)

    def command(self, ego: Ego, wanted_mps: float, last_accel_mps2: float) -> Command:
        """`last_accel_mps2` is what the car was last told to do, by whoever had the last word."""
        if not self._timer.due(ego.t_s):
            return self._command
        self._pose_problem(ego, min(wanted_mps, self._max_speed_mps), last_accel_mps2)
        outcome = self.solver.solve()
        self._counts["mpc_solves"] += 1
        self._counts["mpc_stopped_early"] += outcome is Outcome.STOPPED_EARLY
        if outcome is Outcome.FAILED:
            self._counts["mpc_failed"] += 1
            accel_mps2 = min(_FALLBACK_GAIN_HZ * (wanted_mps - ego.speed_mps), _FALLBACK_ACCEL_MPS2)
            self._command = Command(max(accel_mps2, -self._settings.max_accel_mps2), None)
        else:
            steer_rad, force_mps2 = self.solver.controls[0].tolist()
            self._command = Command(force_mps2 - self._car.resistance_mps2(ego.speed_mps), steer_rad)
        return self._command

    def counters(self) -> dict[str, int]:
        return dict(self._counts)

    def _pose_problem(self, ego: Ego, wanted_mps: float, last_accel_mps2: float) -> None:
        solver, car, route = self.solver, self._car, self._route
        # The model has no actuator lag, so it starts from the speed that the lag will yet bring.
        speed_mps = max(0.0, ego.speed_mps + ego.accel_mps2 * car.lag_s)
        resistance_mps2 = car.resistance_mps2(speed_mps)
        centre_m = ego.s_m - car.length_m / 2
        axle_m = centre_m - car.wheelbase_m / 2
        last_steer_rad = self._command.steer_rad

        if last_steer_rad is None:
            solver.states[:, SPEED] = speed_mps
        else:
            solver.shift()
        planned_mps = solver.states[:, SPEED]
        driven_m = (planned_mps + (speed_mps - planned_mps[0])).cumsum() * self._settings.step_s
        solver.goals[:, :-1] = route.line_at(axle_m + driven_m)
        solver.goals[:, -1] = wanted_mps
        if last_steer_rad is None:
            last_steer_rad = math.atan(car.wheelbase_m * route.curvature_at(axle_m))
            solver.controls[:, 0] = car.wheelbase_m * solver.goals[:, CURVATURE]
            solver.controls[:, 1] = resistance_mps2

        line = route.pose_at(centre_m)
        heading_rad = line.heading_rad + ego.heading_error_rad
        back_m = car.wheelbase_m / 2
        x_m = line.x_m - ego.offset_m * math.sin(line.heading_rad) - back_m * math.cos(heading_rad)
        y_m = line.y_m + ego.offset_m * math.cos(line.heading_rad) - back_m * math.sin(heading_rad)
        errors = (ego.offset_m, ego.heading_error_rad)
        last_force_mps2 = last_accel_mps2 + resistance_mps2
        solver.start[:] = (x_m, y_m, heading_rad, speed_mps, *errors, last_steer_rad, last_force_mps2)

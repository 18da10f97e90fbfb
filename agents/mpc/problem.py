"""One step of the leader's optimal control problem, as CasADi expressions.

state    x, y, heading, speed, cross-track error, heading error; then the last control, to price its change
control  steering angle, traction or braking force per unit mass (u)
goal     the line's x, y, heading and curvature near where the step ends; the reference speed

The pose is that of the rear axle, where a bicycle has no side slip.
"""

import math
from typing import NamedTuple

import casadi

from agents.physics.car import CarSettings
from agents.settings.mpc import MpcSettings

STATES, CONTROLS, GOALS = 8, 2, 5
SPEED = 3
"""Its place in a state."""
CURVATURE = 3
"""Its place in a goal."""

_SPEED_BOUND_WEIGHT = 1e5
"""Speed is bounded by a stiff penalty, so that a car that is already too fast still gets an answer."""


class Problem(NamedTuple):
    step: casadi.Function
    """(state, control, goal) -> (next state, residuals of the control)."""
    state_residuals: casadi.Function
    """(next state, goal) -> residuals. The cost is the sum of all residuals' squares."""
    control_bound: tuple[float, float]
    """The same either way."""
    steps: int


def state_problem(mpc: MpcSettings, car: CarSettings, max_speed_mps: float) -> Problem:
    state = casadi.SX.sym("state", STATES)
    control = casadi.SX.sym("control", CONTROLS)
    goal = casadi.SX.sym("goal", GOALS)
    x, y, heading, speed, cross_track, heading_error, last_steer, last_force = casadi.vertsplit(state)
    steer, force = casadi.vertsplit(control)
    line_x, line_y, line_heading, curvature, wanted_speed = casadi.vertsplit(goal)

    turn = speed * casadi.tan(steer) / car.wheelbase_m * mpc.step_s
    next_x = x + speed * casadi.cos(heading + turn / 2) * mpc.step_s
    next_y = y + speed * casadi.sin(heading + turn / 2) * mpc.step_s
    cos, sin = casadi.cos(line_heading), casadi.sin(line_heading)
    along = (next_x - line_x) * cos + (next_y - line_y) * sin
    across = (next_y - line_y) * cos - (next_x - line_x) * sin
    next_state = casadi.vertcat(
        next_x,
        next_y,
        heading + turn,
        speed + (force - car.resistance_mps2(speed)) * mpc.step_s,
        across - curvature * along**2 / 2,
        casadi.remainder(heading + turn - line_heading, math.tau) - curvature * along,
        control,
    )
    control_residuals = casadi.vertcat(
        math.sqrt(mpc.steer_change_weight) * (steer - last_steer),
        math.sqrt(mpc.accel_change_weight) * (force - last_force),
        math.sqrt(mpc.drive_weight) * casadi.fmax(force, 0),
    )
    state_residuals = casadi.vertcat(
        math.sqrt(mpc.cross_track_weight) * cross_track,
        math.sqrt(mpc.heading_weight) * heading_error,
        math.sqrt(mpc.speed_weight) * (speed - wanted_speed),
        math.sqrt(_SPEED_BOUND_WEIGHT) * (casadi.fmin(speed, 0) + casadi.fmax(speed - max_speed_mps, 0)),
    )
    return Problem(
        casadi.Function("step", [state, control, goal], [next_state, control_residuals]),
        casadi.Function("state_residuals", [state, goal], [state_residuals]),
        (math.radians(min(mpc.max_steer_deg, car.max_steer_deg)), mpc.max_accel_mps2),
        mpc.steps,
    )

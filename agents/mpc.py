"""The MPC of a leader in `paper`: the optimal control problem, and its solver.

The problem has these vectors. The pose is that of the rear axle, where a bicycle has no side slip.

- state: x, y, heading, speed, cross-track error, heading error, and the last control, to price its change.
- control: steering angle, and traction or braking force per unit mass (u).
- goal: the line's x, y, heading and curvature near where the step ends, and the reference speed.

The solver is iterative LQR with bounded controls (Tassa, Mansard and Todorov, ICRA 2014). Its two passes are
CasADi functions over the whole horizon, whose arguments have a column for each step.
"""

import copy
import math
from enum import Enum, auto
from functools import cache
from typing import NamedTuple

import casadi
import numpy as np
from casadi import SX
from numpy.typing import NDArray

from agents.physics import CarSettings
from agents.route import Route
from agents.settings import DrivingSettings, MpcSettings
from agents.timers import Periodic
from agents.types import Ego

STATES, CONTROLS, _GOALS = 8, 2, 5
SPEED = 3
"""The index of the speed in a state."""
_CURVATURE = 3
"""The index of the curvature in a goal."""

_SPEED_BOUND_WEIGHT = 1e5
"""Speed is bounded by a stiff penalty, so that a car that is already too fast still gets an answer."""

_GAINS = CONTROLS * (1 + STATES)
"""The size of a step's policy: the change of its control, then the feedback on its state."""

# The solver
_OPTIONS = {"cse": True}

_TOLERANCE = 1e-4
"""The problem is solved when the cost is within this share of what its quadratic model promised."""
_SHORTER_STEPS = (0.5, 0.25, 0.1, 0.03, 0.01)

# After a failed solve
_FALLBACK_GAIN_HZ = 1.0
_FALLBACK_ACCEL_MPS2 = 1.0


class MpcCommand(NamedTuple):
    accel_mps2: float
    steer_rad: float | None
    """The steering angle. None after a failed solve, when the lane keeper steers."""


class Mpc:
    """Turns a car's sensors and a reference speed into pedals and steering."""

    def __init__(self, settings: DrivingSettings, route: Route) -> None:
        self._settings = settings.mpc
        self._car = settings.car
        self._route = route
        self._max_speed_mps = settings.mpc.speed_bound_mps(settings.speed_limit_mps)
        self.solver = Solver(settings.mpc, settings.car, self._max_speed_mps)
        self._timer = Periodic(settings.mpc.step_s)
        self._command = MpcCommand(0.0, None)
        self._counts = dict.fromkeys(("mpc_solves", "mpc_stopped_early", "mpc_failed"), 0)

    def command(self, ego: Ego, wanted_mps: float, last_accel_mps2: float) -> MpcCommand:
        """Solve if that is due. `last_accel_mps2` is the car's last command, whichever layer set it."""
        if not self._timer.due(ego.t_s):
            return self._command
        self._pose_problem(ego, min(wanted_mps, self._max_speed_mps), last_accel_mps2)
        status = self.solver.solve()
        self._counts["mpc_solves"] += 1
        self._counts["mpc_stopped_early"] += status is SolveStatus.STOPPED_EARLY
        if status is SolveStatus.FAILED:
            self._counts["mpc_failed"] += 1
            accel_mps2 = min(_FALLBACK_GAIN_HZ * (wanted_mps - ego.speed_mps), _FALLBACK_ACCEL_MPS2)
            self._command = MpcCommand(max(accel_mps2, -self._settings.max_accel_mps2), None)
        else:
            steer_rad, force_mps2 = self.solver.controls[0].tolist()
            self._command = MpcCommand(force_mps2 - self._car.resistance_mps2(ego.speed_mps), steer_rad)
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
            solver.controls[:, 0] = car.wheelbase_m * solver.goals[:, _CURVATURE]
            solver.controls[:, 1] = resistance_mps2

        line = route.pose_at(centre_m)
        heading_rad = line.heading_rad + ego.heading_error_rad
        back_m = car.wheelbase_m / 2
        x_m = line.x_m - ego.offset_m * math.sin(line.heading_rad) - back_m * math.cos(heading_rad)
        y_m = line.y_m + ego.offset_m * math.cos(line.heading_rad) - back_m * math.sin(heading_rad)
        errors = (ego.offset_m, ego.heading_error_rad)
        last_force_mps2 = last_accel_mps2 + resistance_mps2
        solver.start[:] = (x_m, y_m, heading_rad, speed_mps, *errors, last_steer_rad, last_force_mps2)


class Problem(NamedTuple):
    """One step of the optimal control problem, as CasADi functions."""

    step: casadi.Function
    """(state, control, goal) -> (next state, residuals of the control)."""
    state_residuals: casadi.Function
    """(next state, goal) -> residuals. The cost is the sum of all residuals' squares."""
    control_bound: tuple[float, float]
    """The greatest steering angle and force, which hold in both directions."""
    steps: int


def state_problem(mpc: MpcSettings, car: CarSettings, max_speed_mps: float) -> Problem:
    state = casadi.SX.sym("state", STATES)
    control = casadi.SX.sym("control", CONTROLS)
    goal = casadi.SX.sym("goal", _GOALS)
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


class SolveStatus(Enum):
    SOLVED = auto()
    STOPPED_EARLY = auto()
    """The controls are within bounds and no worse than the guess."""
    FAILED = auto()


class Solver:
    """Solves the problem again and again in the same buffers, each time starting from the last answer.

    Fill `start`, `goals` and a guess in `controls`, then solve. The arrays have a row for each step.
    """

    def __init__(self, mpc: MpcSettings, car: CarSettings, max_speed_mps: float) -> None:
        self._max_iterations = mpc.max_iterations
        self.start = np.zeros(STATES)
        self.goals = np.zeros((mpc.steps, _GOALS))
        self.states = np.zeros((mpc.steps, STATES))
        self.controls = np.zeros((mpc.steps, CONTROLS))
        self.cost = math.inf
        self._gains = np.zeros((mpc.steps, _GAINS))
        self._tried_states, self._tried_controls = self.states.copy(), self.controls.copy()
        self._share, self._tried_cost, self._promised = np.zeros(1), np.zeros(1), np.zeros(1)
        forward, backward = _passes(mpc, car, max_speed_mps)
        path = [self.states, self.controls, self.goals]
        self._forward = _BoundFunction(
            forward,
            [self.start, *path, self._gains, self._share],
            [self._tried_states, self._tried_controls, self._tried_cost],
        )
        self._backward = _BoundFunction(backward, path, [self._gains, self._promised])

    def shift(self) -> None:
        """Make the last answer, one step on, the next guess."""
        self.states[:-1], self.controls[:-1] = self.states[1:], self.controls[1:]

    def solve(self) -> SolveStatus:
        self._gains.fill(0.0)
        self.states.fill(0.0)
        self.cost = math.inf
        if not self._improve(0.0):
            return SolveStatus.FAILED
        for _ in range(self._max_iterations):
            self._backward.run()
            if not math.isfinite(promised_cost := self.cost - float(self._promised[0])):
                return SolveStatus.FAILED
            improved = self._improve(1.0)
            if abs(self.cost - promised_cost) <= _TOLERANCE * (1 + self.cost):
                return SolveStatus.SOLVED
            if not improved and not any(self._improve(share) for share in _SHORTER_STEPS):
                break
        return SolveStatus.STOPPED_EARLY

    def _improve(self, share: float) -> bool:
        self._share[0] = share
        self._forward.run()
        if not self._tried_cost[0] < self.cost:
            return False
        self.cost = float(self._tried_cost[0])
        self.states[:], self.controls[:] = self._tried_states, self._tried_controls
        return True


class _BoundFunction:
    """A CasADi function that reads and writes given arrays: converting arguments costs more than a pass."""

    def __init__(
        self, function: casadi.Function, inputs: list[NDArray[np.float64]], outputs: list[NDArray[np.float64]]
    ) -> None:
        self._function, self._arrays = function, (inputs, outputs)
        self._buffer, self.run = function.buffer()
        for place, array in enumerate(inputs):
            self._buffer.set_arg(place, array.data)
        for place, array in enumerate(outputs):
            self._buffer.set_res(place, array.data)

    def __deepcopy__(self, memo: dict[int, object]) -> "_BoundFunction":
        """Bind the same function to the copies of the arrays."""
        return _BoundFunction(self._function, *copy.deepcopy(self._arrays, memo))


@cache
def _passes(
    mpc: MpcSettings, car: CarSettings, max_speed_mps: float
) -> tuple[casadi.Function, casadi.Function]:
    problem = state_problem(mpc, car, max_speed_mps)
    return _forward_pass(problem), _backward_pass(problem)


def _forward_pass(problem: Problem) -> casadi.Function:
    """Build the pass that drives the horizon under a share of the policy.

    It maps (start, states, controls, goals, gains, share) to (states, controls, cost). A column of `states`
    is the state before that step.
    """
    state, old_state = SX.sym("state", STATES), SX.sym("old_state", STATES)
    old_control, goal = SX.sym("old_control", CONTROLS), SX.sym("goal", _GOALS)
    gains, share = SX.sym("gains", _GAINS), SX.sym("share")
    feedback = casadi.reshape(gains[CONTROLS:], CONTROLS, STATES)
    bound = casadi.DM(problem.control_bound)
    control = _clamp(old_control + share * gains[:CONTROLS] + feedback @ (state - old_state), -bound, bound)
    next_state, residuals = problem.step(state, control, goal)
    cost = casadi.sumsqr(residuals) + casadi.sumsqr(problem.state_residuals(next_state, goal))
    inputs = [state, old_state, old_control, goal, gains, share]
    sweep = casadi.Function("advance", inputs, [next_state, state, control, cost], _OPTIONS)
    sweep = sweep.mapaccum("advance_all", problem.steps, {"base": -1})

    start, shared = casadi.MX.sym("start", STATES), casadi.MX.sym("share")
    columns = _columns(problem, STATES, CONTROLS, _GOALS, _GAINS)
    _, states, controls, costs = sweep(start, *columns, shared)
    return casadi.Function("forward", [start, *columns, shared], [states, controls, casadi.sum2(costs)])


def _backward_pass(problem: Problem) -> casadi.Function:
    """Build the Gauss-Newton pass from (states, controls, goals) to (gains, the promised fall in cost)."""
    state, control, goal = SX.sym("state", STATES), SX.sym("control", CONTROLS), SX.sym("goal", _GOALS)
    both = casadi.vertcat(state, control)
    next_state, control_residuals = problem.step(state, control, goal)
    residuals = casadi.vertcat(control_residuals, problem.state_residuals(next_state, goal))
    residual_slope = casadi.jacobian(residuals, both)
    dynamics = casadi.jacobian(next_state, both)

    # The cost to go from the next state. It is flat in the two errors, on which nothing later depends.
    live = sorted(set(casadi.vertcat(dynamics, residual_slope)[:, :STATES].sparsity().get_col()))
    slope = SX.sym("slope", len(live))
    half_bend = SX.sym("bend", casadi.Sparsity.upper(len(live)))
    carried = dynamics[live, :]
    gradient = residual_slope.T @ residuals + carried.T @ slope
    hessian = residual_slope.T @ residual_slope + carried.T @ (casadi.triu2symm(half_bend) @ carried)
    hessian = casadi.triu2symm(casadi.triu(hessian))

    bound = casadi.DM(problem.control_bound)
    own, mixed = hessian[STATES:, STATES:], hessian[STATES:, :STATES]
    change, inverse = _bounded_newton_step(own, gradient[STATES:], -bound - control, bound - control)
    feedback = -inverse @ mixed
    new_slope = (gradient[:STATES] + mixed.T @ change)[live]
    new_bend = casadi.triu(casadi.densify((hessian[:STATES, :STATES] + mixed.T @ feedback)[live, live]))
    to_go = casadi.vertcat(slope, *half_bend.nonzeros())
    outputs = [
        casadi.vertcat(new_slope, *new_bend.nonzeros()),
        casadi.densify(casadi.vertcat(change, casadi.vec(feedback))),
        -casadi.dot(change, 2 * gradient[STATES:] + own @ change),
    ]
    sweep = casadi.Function("retreat", [to_go, state, control, goal], outputs, _OPTIONS)
    sweep = sweep.mapaccum("retreat_all", problem.steps, {"base": -1})

    columns = _columns(problem, STATES, CONTROLS, _GOALS)
    _, gains, falls = sweep(casadi.DM.zeros(to_go.shape), *(column[:, ::-1] for column in columns))
    return casadi.Function("backward", columns, [gains[:, ::-1], casadi.sum2(falls)])


def _bounded_newton_step(hessian: SX, gradient: SX, low: SX, high: SX) -> tuple[SX, SX]:
    """Return the least point of a quadratic in a rectangle, and the inverse Hessian of the free controls."""
    steer, force = casadi.vertsplit(_clamp(-casadi.inv(hessian) @ gradient, low, high))
    # With two unknowns, one of the clamped pair is already right, and a sweep each way finds the other.
    force = _clamp(-(gradient[1] + hessian[0, 1] * steer) / hessian[1, 1], low[1], high[1])
    steer = _clamp(-(gradient[0] + hessian[0, 1] * force) / hessian[0, 0], low[0], high[0])
    force = _clamp(-(gradient[1] + hessian[0, 1] * steer) / hessian[1, 1], low[1], high[1])
    change = casadi.vertcat(steer, force)
    free = casadi.diag((change > low) * (change < high))
    return change, free @ casadi.inv(free @ hessian @ free + SX.eye(CONTROLS) - free)


def _clamp(value: SX, low: SX, high: SX) -> SX:
    return casadi.fmin(casadi.fmax(value, low), high)


def _columns(problem: Problem, *heights: int) -> list[casadi.MX]:
    return [casadi.MX.sym(f"columns_{place}", height, problem.steps) for place, height in enumerate(heights)]

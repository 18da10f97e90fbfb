"""The two passes of iterative LQR with bounded controls (Tassa, Mansard and Todorov, ICRA 2014).

Both are CasADi functions over the whole horizon, whose arguments have a column for each step.
"""

import casadi
from casadi import SX

from agents.mpc.problem import CONTROLS, GOALS, STATES, Problem

GAINS = CONTROLS * (1 + STATES)
"""A step's policy: the change of its control, then the feedback on its state."""

_OPTIONS = {"cse": True}


def forward_pass(problem: Problem) -> casadi.Function:
    """(start, states, controls, goals, gains, share) -> (states, controls, cost) under a share of the policy.

    A column of `states` is the state before that step.
    """
    state, old_state = SX.sym("state", STATES), SX.sym("old_state", STATES)
    old_control, goal = SX.sym("old_control", CONTROLS), SX.sym("goal", GOALS)
    gains, share = SX.sym("gains", GAINS), SX.sym("share")
    feedback = casadi.reshape(gains[CONTROLS:], CONTROLS, STATES)
    bound = casadi.DM(problem.control_bound)
    control = _clamp(old_control + share * gains[:CONTROLS] + feedback @ (state - old_state), -bound, bound)
    next_state, residuals = problem.step(state, control, goal)
    cost = casadi.sumsqr(residuals) + casadi.sumsqr(problem.state_residuals(next_state, goal))
    inputs = [state, old_state, old_control, goal, gains, share]
    sweep = casadi.Function("advance", inputs, [next_state, state, control, cost], _OPTIONS)
    sweep = sweep.mapaccum("advance_all", problem.steps, {"base": -1})

    start, shared = casadi.MX.sym("start", STATES), casadi.MX.sym("share")
    columns = _columns(problem, STATES, CONTROLS, GOALS, GAINS)
    _, states, controls, costs = sweep(start, *columns, shared)
    return casadi.Function("forward", [start, *columns, shared], [states, controls, casadi.sum2(costs)])


def backward_pass(problem: Problem) -> casadi.Function:
    """(states, controls, goals) -> (gains, the fall in cost that they promise), by Gauss-Newton."""
    state, control, goal = SX.sym("state", STATES), SX.sym("control", CONTROLS), SX.sym("goal", GOALS)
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

    columns = _columns(problem, STATES, CONTROLS, GOALS)
    _, gains, falls = sweep(casadi.DM.zeros(to_go.shape), *(column[:, ::-1] for column in columns))
    return casadi.Function("backward", columns, [gains[:, ::-1], casadi.sum2(falls)])


def _bounded_newton_step(hessian: SX, gradient: SX, low: SX, high: SX) -> tuple[SX, SX]:
    """The least point of a quadratic in a rectangle, and the inverse Hessian of the controls left free."""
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

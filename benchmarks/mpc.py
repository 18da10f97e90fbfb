"""The MPC's time for a solve, beside that of the same problem rebuilt for IPOPT at every tick."""

import statistics
import time
from collections.abc import Iterator
from typing import NamedTuple

import casadi
import numpy as np
from numpy.typing import NDArray

from agents.mpc import CONTROLS, STATES, Mpc, Problem, state_problem
from agents.route import wrap_angle
from agents.types import Control, Ego
from orchestrator.plan import RunPlan
from orchestrator.planning import plan_run
from orchestrator.scenario.loading import load_scenario
from orchestrator.worlds.builtin import BuiltinWorld

# A launch, changes of advice both ways and a stop, for 10 s each: more often than a leader meets them.
_REFERENCE_SPEEDS_MPS = (13.9, 8.0, 12.0, 0.0, 13.9, 5.0, 11.0, 13.9, 1.0, 10.0)
_TICKS_EACH = 100
_IPOPT_OPTIONS = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}


class MpcFigures(NamedTuple):
    median_ms: float
    p99_ms: float
    rebuilt_median_ms: float
    speed_up: float


class Solution(NamedTuple):
    controls: NDArray[np.float64]
    cost: float


def measure_mpc(rebuilt_solves: int = 15) -> MpcFigures:
    """CPU times, posing the problem included. IPOPT gets an even sample of the same problems."""
    plan = lone_car()
    problem = problem_of(plan)
    every = len(_REFERENCE_SPEEDS_MPS) * _TICKS_EACH // rebuilt_solves
    ours_ms, rebuilt_ms = [], []
    guess = np.zeros((problem.steps, CONTROLS))
    for tick, (mpc, solve_s) in enumerate(drive_round(plan)):
        ours_ms.append(1000 * solve_s)
        if tick % every == every // 2:
            started_s = time.process_time()
            solve_with_ipopt(problem, mpc.solver.start, mpc.solver.goals, guess)
            rebuilt_ms.append(1000 * (time.process_time() - started_s))
        guess = mpc.solver.controls.copy()
    median_ms, rebuilt_median_ms = statistics.median(ours_ms), statistics.median(rebuilt_ms)
    return MpcFigures(
        median_ms, float(np.percentile(ours_ms, 99)), rebuilt_median_ms, rebuilt_median_ms / median_ms
    )


def lone_car() -> RunPlan:
    return plan_run(load_scenario("ring", {"fleet.size": 1, "signals": []}))


def problem_of(plan: RunPlan) -> Problem:
    scenario = plan.scenario
    return state_problem(scenario.mpc, scenario.car, scenario.mpc.speed_bound_mps(scenario.speed_limit_mps))


def drive_round(plan: RunPlan) -> Iterator[tuple[Mpc, float]]:
    """Return the controller after each solve of a drive in the built-in world, and its CPU time."""
    scenario, world = plan.scenario, BuiltinWorld(plan)
    mpc = Mpc(scenario, plan.route)
    (car,) = world.start().cars
    accel_mps2 = 0.0
    for tick, wanted_mps in enumerate(np.repeat(_REFERENCE_SPEEDS_MPS, _TICKS_EACH).tolist()):
        line = plan.route.pose_at(car.s_m - scenario.car.length_m / 2)
        heading_error_rad = wrap_angle(car.heading_rad - line.heading_rad)
        t_s = tick * scenario.step_s
        ego = Ego(t_s, car.s_m, car.offset_m, heading_error_rad, car.speed_mps, car.accel_mps2)
        started_s = time.process_time()
        accel_mps2, steer_rad = mpc.command(ego, wanted_mps, accel_mps2)
        yield mpc, time.process_time() - started_s
        (car,) = world.step([Control(accel_mps2, steer_rad or 0.0)], []).cars


def solve_with_ipopt(
    problem: Problem, start: NDArray[np.float64], goals: NDArray[np.float64], guess: NDArray[np.float64]
) -> Solution:
    """Builds the problem by multiple shooting, builds a solver for it, and solves it once."""
    states = casadi.SX.sym("states", STATES, problem.steps)
    controls = casadi.SX.sym("controls", CONTROLS, problem.steps)
    cost, defects, state, guessed_states = 0, [], start, [start]
    for step, goal in enumerate(goals):
        next_state, residuals = problem.step(state, controls[:, step], goal)
        state = states[:, step]
        defects.append(state - next_state)
        cost += casadi.sumsqr(residuals) + casadi.sumsqr(problem.state_residuals(state, goal))
        guessed_states.append(problem.step(guessed_states[-1], guess[step], goal)[0])
    program = {"x": casadi.veccat(controls, states), "f": cost, "g": casadi.vertcat(*defects)}
    solver = casadi.nlpsol("rebuilt", "ipopt", program, _IPOPT_OPTIONS)
    bound = np.concatenate([np.tile(problem.control_bound, problem.steps), np.full(states.numel(), np.inf)])
    answer = solver(
        x0=casadi.vertcat(guess.ravel(), *guessed_states[1:]), lbx=-bound, ubx=bound, lbg=0, ubg=0
    )
    return Solution(answer["x"].full()[: guess.size].reshape(guess.shape), float(answer["f"]))


if __name__ == "__main__":
    for name, figure in measure_mpc()._asdict().items():
        print(f"{name:18} {figure:8.2f}")

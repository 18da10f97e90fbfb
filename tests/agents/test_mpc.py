import math

import numpy as np
import pytest

from agents.mpc import SPEED, Mpc
from agents.settings import DrivingSettings
from benchmarks.mpc import drive_round, lone_car, problem_of, solve_with_ipopt
from tests.agents.scenes import STRAIGHT, ego


def controller(**mpc):
    return Mpc(DrivingSettings(mpc=mpc), STRAIGHT)


def test_one_step_follows_the_bicycle_with_drag_and_rolling():
    state, _ = problem_of(lone_car()).step(
        [0, 0.2, 0, 10, 0, 0, 0, 0], [math.atan(0.056), 1], [1, 0, 0, 0, 10]
    )
    # 1 m along a circle of 50 m, under 1 m/s² less 0.12505 of resistance.
    x_m, y_m = 50 * math.sin(0.02), 0.2 + 50 * (1 - math.cos(0.02))
    assert state.full().ravel()[:6] == pytest.approx([x_m, y_m, 0.02, 10.087495, y_m, 0.02], abs=1e-4)


def test_the_solver_finds_what_ipopt_finds_on_launch_bend_braking_and_standstill():
    plan = lone_car()
    problem, judged = problem_of(plan), 0
    for tick, (mpc, _) in enumerate(drive_round(plan)):
        if tick in (0, 30, 100, 130, 300, 325, 390, 800):
            solver = mpc.solver
            reference = solve_with_ipopt(problem, solver.start, solver.goals, np.zeros_like(solver.controls))
            assert solver.cost == pytest.approx(reference.cost, rel=1e-3, abs=1e-3)
            assert solver.controls[0] == pytest.approx(reference.controls[0], abs=0.001)
            judged += 1
    assert judged == 8
    assert mpc.counters() == {"mpc_solves": 1000, "mpc_stopped_early": 0, "mpc_failed": 0}


def test_the_plan_keeps_to_the_bounds_on_drive_steering_and_speed():
    mpc = controller(drive_weight=0, max_iterations=50, max_steer_deg=5)
    mpc.command(ego(speed_mps=8.0, offset_m=3.0, heading_error_rad=0.5), 30.0, 0.0)
    assert np.abs(mpc.solver.controls).max(axis=0) == pytest.approx([math.radians(5), 4])
    assert mpc.solver.states[:, SPEED].max() == pytest.approx(16, abs=0.05)


@pytest.mark.parametrize(("drive_weight", "least", "most"), [(0, 0.95, 1.05), (2000, 0.2, 0.6)])
def test_the_weight_on_drive_makes_speeding_up_gentler_than_slowing_down(drive_weight, least, most):
    faster, slower = (controller(drive_weight=drive_weight).command(ego(), mps, 0.0) for mps in (12.0, 8.0))
    assert least < faster.accel_mps2 / -slower.accel_mps2 < most


def test_a_failed_solve_gives_a_gentle_control_and_the_next_solve_starts_afresh():
    mpc = controller()
    assert mpc.command(ego(0.0, offset_m=math.nan), 14.0, 0.0) == (1.0, None)
    assert mpc.command(ego(0.1, offset_m=math.nan), 0.0, 0.0) == (-4.0, None)
    assert mpc.command(ego(0.2), 12.0, 0.0) == controller().command(ego(0.2), 12.0, 0.0)
    assert mpc.counters() == {"mpc_solves": 3, "mpc_stopped_early": 0, "mpc_failed": 2}


def test_a_solve_stops_on_iterations_with_the_best_control_so_far():
    mpc = controller(max_iterations=1)
    command = mpc.command(ego(offset_m=1.0), 2.0, 0.0)
    assert mpc.counters()["mpc_stopped_early"] == 1
    assert max(command) < 0


def test_with_short_ticks_it_still_solves_ten_times_a_second():
    mpc = controller()
    for tick in range(100):
        mpc.command(ego(tick / 100), 12.0, 0.0)
    assert mpc.counters()["mpc_solves"] == 10

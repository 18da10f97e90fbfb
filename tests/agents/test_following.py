import math

import pytest

from agents.following import make_law
from agents.settings import DrivingSettings
from tests.agents.scenes import view

UNSTEADY = view(
    accel_mps2=0.4,
    front_speed_mps=11.0,
    front_intended_mps2=1.0,
    leader_speed_mps=12.0,
    leader_intended_mps2=-0.6,
)


def law(name):
    return make_law(DrivingSettings(follower={"law": name}))


def test_by_default_the_strategy_keeps_its_own_law():
    assert make_law(DrivingSettings()) is None


def test_acc_matches_its_formula():
    assert law("ACC").accel_mps2(UNSTEADY) == pytest.approx(-((10 - 11) + 0.1 * (2 + 12 - 20)) / 1.2)


def test_path_matches_its_formula():
    expected = 0.5 * 1.0 + 0.5 * -0.6 - 0.3 * (10 - 11) - 0.1 * (10 - 12) - 0.04 * (5 - 20)
    assert law("path").accel_mps2(UNSTEADY) == pytest.approx(expected)


def test_ploeg_moves_from_the_present_acceleration_to_its_goal_with_the_time_gap_as_time_constant():
    ploeg, goal = law("ploeg"), 0.2 * (20 - 2 - 5) + 0.7 * (11 - 10 - 0.5 * 0.4) + 1.0
    commands = [ploeg.accel_mps2(UNSTEADY._replace(t_s=tick / 10)) for tick in range(5)]
    assert commands[-1] == pytest.approx(goal + (0.4 - goal) / math.e)
    assert ploeg.accel_mps2(UNSTEADY._replace(t_s=9.0)) == commands[0]

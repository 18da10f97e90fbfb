import pytest

from agents.physics import CarSettings
from agents.settings import CaccSettings
from agents.strategies.paper.follower import (
    Cacc,
    SpeedPid,
    desired_spacing_m,
    scheduled_gains,
    target_speed_mps,
)
from tests.agents.scenes import view

CACC = CaccSettings()


@pytest.mark.parametrize(("speed_mps", "spacing_m"), [(0, 10), (9, 10), (12, 13), (14, 15), (30, 15)])
def test_the_wanted_spacing_is_a_second_plus_a_metre_between_10_and_15_m(speed_mps, spacing_m):
    assert desired_spacing_m(CACC, speed_mps) == spacing_m


@pytest.mark.parametrize(
    ("error_m", "gains"),
    [(0, (0.2, 0.3)), (15, (0.452848, 0.552848)), (-15, (0.452848, 0.552848)), (1000, (0.6, 0.7))],
)
def test_the_gains_rise_with_the_size_of_the_error_and_stay_in_range(error_m, gains):
    assert scheduled_gains(CACC, error_m) == pytest.approx(gains, abs=1e-6)


@pytest.mark.parametrize(
    ("spacing_m", "front_mps", "leader_mps", "target_mps"),
    [
        pytest.param(11, 10, 10, 10, id="steady"),
        # 1 − exp(−3/15) = 0.181269, so K1 = 0.272508 and K2 = 0.372508.
        pytest.param(14, 11, 13, 11 + 0.817523 + 0.745015, id="too far"),
        pytest.param(8, 9, 7, 9 - 0.817523 - 0.745015, id="too near"),
    ],
)
def test_the_target_speed_matches_worked_values(spacing_m, front_mps, leader_mps, target_mps):
    assert target_speed_mps(CACC, spacing_m, 10, front_mps, leader_mps) == pytest.approx(target_mps, abs=1e-5)


def test_the_pid_adds_its_three_terms():
    gains = {"slow_speed_gain_hz": 3, "fast_speed_gain_hz": 1, "speed_integral_gain_hz2": 0.5}
    pid = SpeedPid(CaccSettings(**gains, speed_derivative_gain=0.3))
    assert pid.accel_mps2(1.0, 0.5, 0.1) == pytest.approx(2 * 1 + 0.05)
    assert pid.accel_mps2(2.0, 0.0, 0.1) == pytest.approx(3 * 2 + 0.15 + 0.3 * 1 / 0.3)


def test_a_car_at_rest_does_not_creep_up_to_a_standing_one():
    standing = view(speed_mps=0.0, front_speed_mps=0.0, leader_speed_mps=0.0, gap_m=6.8)
    assert Cacc(CACC, CarSettings()).accel_mps2(standing) < 0
    assert Cacc(CACC, CarSettings()).accel_mps2(standing._replace(gap_m=20.0)) > 0


def test_a_long_gap_is_closed_no_faster_than_the_car_can_stop():
    rushing = view(speed_mps=14.0, front_speed_mps=0.0, leader_speed_mps=14.0, gap_m=30.0)
    assert Cacc(CACC, CarSettings()).accel_mps2(rushing) < 0

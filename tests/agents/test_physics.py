import numpy as np
import pytest

from agents.physics import CarSettings, FuelModel

CAR, FUEL = CarSettings(), FuelModel()


def test_resistance_is_drag_plus_rolling():
    # 0.5 · 0.3 · 1.225 · 2.2 · 10² / 1500 + 0.01 · 9.81
    assert CAR.resistance_mps2(10.0) == pytest.approx(0.02695 + 0.0981)


@pytest.mark.parametrize(
    ("speed_mps", "accel_mps2", "rate_mlps"),
    [
        pytest.param(10.0, 0.0, 0.1569 + 0.245 - 0.07415 + 0.05975, id="cruising"),
        pytest.param(10.0, 1.0, 0.3875 + 0.07224 + 0.9681 + 0.1075, id="accelerating"),
        pytest.param(10.0, -0.1, 0.3875 - 0.114784, id="slowing on light throttle"),
        pytest.param(10.0, -0.126, 0.1, id="just past coasting"),
        pytest.param(10.0, -4.0, 0.1, id="braking"),
        pytest.param(0.0, 0.0, 0.1, id="standing"),
    ],
)
def test_the_rate_matches_worked_values(speed_mps, accel_mps2, rate_mlps):
    assert FUEL.rate_mlps(speed_mps, accel_mps2, CAR.resistance_mps2(speed_mps)) == pytest.approx(rate_mlps)


def test_eight_cars_need_474_ml_to_cruise_two_laps_at_the_best_speed():
    speeds_mps = np.linspace(1, 30, 300)
    assert 8 * 1600 * min(FUEL.cruise_mlps(speeds_mps) / speeds_mps) == pytest.approx(474, abs=1)


def test_a_launch_costs_the_integral_of_the_acceleration_term():
    speeds_mps = np.arange(0.025, 14, 0.05)
    extra_mlps = [FUEL.rate_mlps(speed, 2.0, 0.1) - FUEL.cruise_mlps(speed) for speed in speeds_mps]
    assert sum(extra_mlps) * 0.025 == pytest.approx(FUEL.launch_ml(14.0), rel=1e-4)

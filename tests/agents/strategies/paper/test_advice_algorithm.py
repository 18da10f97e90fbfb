"""Worked values. A car keeps v (0.4 + v/8 + 1/3) + 1 metres from a red: 20.83 m at 10 m/s."""

import numpy as np
import pytest

from agents.settings import DrivingSettings
from agents.strategies.paper.advice import Algorithm, GreenApproach, Ramp

LIMIT_MPS = 15.0
ALGORITHM = Algorithm(DrivingSettings(speed_limit_kmh=54, advice={"saturation_kmh": 28.8}))
EIGHT_CARS_M = [12.0 * place for place in range(8)]
AT_10_FOR_GREEN_IN_20_M = 200 + 20.8333


@pytest.mark.parametrize("ramp", [Ramp(0, 10, 2), Ramp(14, 3, 2), Ramp(7, 7, 2)])
@pytest.mark.parametrize("after_s", [0.5, 4.0, 20.0])
def test_a_ramp_agrees_with_numerical_integration(ramp, after_s):
    times_s = np.linspace(0, after_s, 4001)
    change_mps = np.clip(ramp.to_mps - ramp.from_mps, -2 * times_s, 2 * times_s)
    distance_m = np.trapezoid(ramp.from_mps + change_mps, times_s)
    assert ramp.distance_m(after_s) == pytest.approx(distance_m, abs=1e-3)
    assert ramp.time_s(distance_m) == pytest.approx(after_s, abs=1e-3)


def test_on_green_the_speeds_run_from_distance_over_time_to_the_limit():
    approach = GreenApproach(200, 10, 0, 20)
    assert ALGORITHM.fastest_mps(approach) == LIMIT_MPS
    assert ALGORITHM.adjust_for_split(approach, 0, LIMIT_MPS, 0) == pytest.approx(10, abs=0.002)


def test_before_green_the_fastest_speed_is_the_one_that_need_not_brake():
    max_mps = ALGORITHM.fastest_mps(GreenApproach(AT_10_FOR_GREEN_IN_20_M, 10, 20, 30))
    assert max_mps == pytest.approx(10, abs=0.002)


def test_the_time_to_gain_speed_can_put_a_green_out_of_reach():
    # 150 m take 10 s at the limit, and 3.75 s more from rest.
    assert ALGORITHM.coordinate(GreenApproach(150, 0, 0, 13.7), [0.0]) is None
    assert ALGORITHM.coordinate(GreenApproach(150, 0, 0, 13.8), [0.0]) == pytest.approx((LIMIT_MPS, 1, 13.75))


def test_arrival_times_are_distance_over_speed():
    approach = GreenApproach(AT_10_FOR_GREEN_IN_20_M, 10, 20, 35)
    assert [ALGORITHM.arrival_s(approach, 10, m) for m in (0, 84)] == pytest.approx(
        [22.083, 30.483], abs=1e-3
    )


@pytest.mark.parametrize(("green_s", "fits"), [(8.5, True), (8.3, False)])
def test_the_saturation_check_is_length_over_green_against_the_fastest_speed(green_s, fits):
    assert ALGORITHM.clears_at_saturation(GreenApproach(200, 10, 20, 20 + green_s), 84, 10) is fits


@pytest.mark.parametrize(
    ("green_end_s", "front_size"),
    [
        pytest.param(30.5, 8, id="all pass"),
        # In the green it may speed up to 15 m/s: 5.7 s carry it 79.25 m, 20.83 of them to the line.
        pytest.param(30.4, 8, id="the last passes at a raised speed"),
        pytest.param(25.7, 5, id="the sixth arrives late even so"),
        pytest.param(22.5, 1, id="the leader alone"),
    ],
)
def test_the_platoon_splits_after_the_last_car_that_makes_the_green(green_end_s, front_size):
    plan = ALGORITHM.coordinate(GreenApproach(AT_10_FOR_GREEN_IN_20_M, 10, 20, green_end_s), EIGHT_CARS_M)
    assert plan == pytest.approx((10, front_size, 22.083), abs=0.005)


@pytest.mark.parametrize(("saturation_kmh", "front_size"), [(18, 5), (28.8, 7), (36, 8)])
def test_the_saturation_check_splits_a_platoon_that_a_sprint_would_bring_across(saturation_kmh, front_size):
    # From rest 1 m short, a green of 10 s carries the leader 93.75 m: enough for all eight.
    algorithm = Algorithm(DrivingSettings(speed_limit_kmh=54, advice={"saturation_kmh": saturation_kmh}))
    assert algorithm.coordinate(GreenApproach(20, 1, 60, 70), EIGHT_CARS_M) == pytest.approx(
        (1, front_size, 61)
    )


def test_after_a_split_the_speed_is_adjusted_so_that_the_front_platoon_just_passes():
    # The fifth car has 48 + 16 m to go in 5 s: (v − 10)² / 4 = 5 v − 64 gives 13.367 m/s.
    plan = ALGORITHM.coordinate(GreenApproach(16, 10, 0, 5), EIGHT_CARS_M, kept_mps=10)
    assert plan[:2] == pytest.approx((13.367, 5), abs=0.002)


@pytest.mark.parametrize(("kept_mps", "speed_mps"), [(12, 12), (8, 10)])
def test_a_kept_speed_is_raised_only_as_far_as_the_last_car_needs(kept_mps, speed_mps):
    plan = ALGORITHM.coordinate(GreenApproach(16, 10, 0, 10), EIGHT_CARS_M, kept_mps)
    assert plan[:2] == pytest.approx((speed_mps, 8), abs=0.002)

import math
import random

import pytest

from platoonlab.study.intervals import mean_interval, rate_interval, t_quantile


@pytest.mark.parametrize(
    ("freedom", "tabled"),
    [(1, 12.706), (2, 4.303), (3, 3.182), (4, 2.776), (9, 2.262), (30, 2.042), (100, 1.984), (9999, 1.960)],
)
def test_t_quantiles_are_those_of_the_tables(freedom, tabled):
    assert t_quantile(freedom) == pytest.approx(tabled, abs=6e-4)


def test_the_interval_of_three_normal_values_holds_their_true_mean_95_times_in_100():
    draw = random.Random(1)
    intervals = [mean_interval([draw.gauss(7, 2) for _ in range(3)]) for _ in range(3000)]
    assert sum(each.low <= 7 <= each.high for each in intervals) / 3000 == pytest.approx(0.95, abs=0.012)


def test_a_single_value_has_no_interval():
    assert mean_interval([4.0]) == (4.0, None, None, 1)


@pytest.mark.parametrize(("hits", "count"), [(1, 29), (15, 148), (81, 263)])
def test_a_rate_lies_1_96_standard_errors_from_each_end_of_its_interval(hits, count):
    rate, low, high, _ = rate_interval(hits, count)
    for end, side in ((low, 1), (high, -1)):
        assert (rate - end) / math.sqrt(end * (1 - end) / count) == pytest.approx(side * 1.959964)


def test_no_collision_in_five_runs_still_allows_a_rate_of_43_per_cent():
    assert rate_interval(0, 5)[:3] == (0, 0, pytest.approx(3.8415 / 8.8415, abs=1e-4))
    assert rate_interval(5, 5)[:3] == (1, pytest.approx(5 / 8.8415, abs=1e-4), 1)

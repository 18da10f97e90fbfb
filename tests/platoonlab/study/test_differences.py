import math

import numpy as np
import pytest

from platoonlab.study.estimates import difference_rows, estimate_points
from platoonlab.study.intervals import paired_rate_interval
from tests.platoonlab.study.made_up import rows_for, score
from tests.platoonlab.study.small import plan, short_study

LAWS = {"follower.law": ["acc", "ploeg"]}


def differences(vary, seeds, score_of, missing=lambda row: False):
    design = plan(short_study(vary, seeds=seeds)).design
    rows = [row for row in rows_for(design, score_of) if not missing(row)]
    return difference_rows(design, estimate_points(design, rows))


def cells(rows, measure):
    [row] = [row for row in rows if row["measure"] == measure]
    return [row[name] for name in ("mean", "low", "high", "pairs", "left_out")]


def test_students_sleep_data_give_the_interval_of_the_paired_t_test():
    extra = {
        "acc": [0.7, -1.6, -0.2, -1.2, -0.1, 3.4, 3.7, 0.8, 0.0, 2.0],
        "ploeg": [1.9, 0.8, 1.1, 0.1, -0.1, 4.4, 5.5, 1.6, 4.6, 3.4],
    }
    rows = differences(
        LAWS, 10, lambda values, seed: score(min_gap_m=2 + extra[values["follower.law"]][seed - 1])
    )
    assert cells(rows, "min_gap_m") == [1.58, 0.7001, 2.4599, 10, 0]
    assert {(row["key"], row["follower.law"], row["minus"]) for row in rows} == {
        ("follower.law", "ploeg", "acc")
    }


def test_a_seed_counts_only_if_both_its_runs_do():
    def score_of(values, seed):
        if values["follower.law"] == "acc":
            return score("timeout" if seed == 1 else "completed", fuel_ml=10 * seed, min_gap_m=seed)
        return score("timeout" if seed == 2 else "completed", fuel_ml=9 * seed, min_gap_m=2 * seed)

    rows = differences(LAWS, 4, score_of, lambda row: (row["follower.law"], row["seed"]) == ("acc", 3))
    assert cells(rows, "fuel_saving_pct") == [4, None, None, 1, 3]
    assert cells(rows, "min_gap_m")[::3] == pytest.approx([(1 + 2 + 4) / 3, 3], abs=1e-4)


def test_no_collision_on_either_side_is_no_proof_of_equal_rates():
    half = pytest.approx(100 * 1.96**2 / (5 + 1.96**2), abs=0.01)
    mean, low, high, *_ = cells(differences(LAWS, 5, lambda values, seed: score()), "collision_pct")
    assert (mean, -low, high) == (0, half, half)


@pytest.mark.parametrize(
    ("strategies", "compared"),
    [
        (["baseline", "paper", "robust"], ("robust", "paper")),
        (["robust", "baseline"], ("robust", "baseline")),
    ],
)
def test_the_baseline_is_compared_only_with_a_lone_strategy(strategies, compared):
    rows = differences({"strategy": strategies}, 1, lambda values, seed: score())
    assert {(row["strategy"], row["minus"]) for row in rows} == {compared}


@pytest.mark.parametrize("counts", [(1, 7, 21), (3, 0, 10), (0, 2, 3), (4, 4, 9), (30, 12, 200)])
def test_a_rates_interval_ends_where_a_score_test_by_brute_force_begins_to_reject(counts):
    first, second, pairs = counts
    estimate = paired_rate_interval(*counts)
    assert estimate.low < (first - second) / pairs < estimate.high
    for difference in (estimate.low, estimate.high):
        chance = np.linspace(max(0, -difference) + 1e-9, (1 - difference) / 2 - 1e-9, 100_000)
        shares = np.array([chance + difference, chance, 1 - 2 * chance - difference])
        likeliest = shares[:, (np.array([first, second, pairs - first - second]) @ np.log(shares)).argmax()]
        spread = math.sqrt(pairs * (likeliest[0] + likeliest[1] - difference**2))
        assert abs(first - second - pairs * difference) / spread == pytest.approx(1.96, abs=2e-3)

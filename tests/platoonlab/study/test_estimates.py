import pytest

from platoonlab.jobs.worker import failure
from platoonlab.report.study_tables import breaking_tables, brief_table, fastsim_table
from platoonlab.study.estimates import estimate_points, worst_runs
from platoonlab.study.results import result_rows
from platoonlab.study.warnings import study_warnings
from tests.platoonlab.study.made_up import rows_for, score, scores_for
from tests.platoonlab.study.small import plan, short_study


def design_of(vary, seeds=4):
    return plan(short_study(vary, seeds=seeds)).design


def findings(vary, score_of):
    design = design_of(vary)
    tables = breaking_tables(design, estimate_points(design, rows_for(design, score_of)))
    return tables[next(iter(vary))].rows


def test_each_run_is_measured_against_the_baseline_with_its_own_seed():
    design = design_of({}, seeds=2)
    scores = scores_for(design, lambda values, seed: score(fuel_ml=90))
    scores[design.combinations[0].baseline(2)] = score(fuel_ml=180)
    assert [row["fuel_saving"] for row in result_rows(design, scores)] == [0.1, 0.5]


def test_there_is_no_saving_over_a_baseline_that_did_not_finish():
    design = design_of({}, seeds=1)
    scores = scores_for(design, lambda values, seed: score())
    scores[design.combinations[0].baseline(1)] = score("timeout", fuel_ml=500)
    [row] = result_rows(design, scores)
    assert (row["fuel_saving"], row["baseline_fuel_ml"]) == (None, None)


def test_unfinished_and_failed_runs_count_for_safety_only():
    design = design_of({}, seeds=5)
    runs = {
        1: score(fuel_ml=80, stops=2),
        2: score(fuel_ml=70, stops=4),
        3: score("timeout", fuel_ml=5, stops=90, collisions=3),
        4: failure("broke"),
        5: score("failed", collisions=1),
    }
    [point] = estimate_points(design, rows_for(design, lambda values, seed: runs[seed]))
    estimates = point.estimates
    assert estimates["fuel_saving_pct"] == pytest.approx((25, 25 - 12.706 * 5, 25 + 12.706 * 5, 2), abs=0.01)
    assert estimates["stops"][:2] == (3, 0)
    assert estimates["finished_pct"].mean == pytest.approx(100 * 2 / 5)
    assert estimates["collision_pct"].mean == pytest.approx(100 * 2 / 4)
    assert point.failed == 2


def test_a_difference_between_radar_on_and_off_is_not_averaged_away():
    def score_of(values, seed):
        if values["fleet.radar"]:
            return score()
        loss = values["channel.loss"]
        return score(fuel_ml=80 + 22 * loss, red_violations=int(loss == 0.9 and seed == 2))

    assert findings({"channel.loss": [0.9, 0, 0.5, 0.4], "fleet.radar": [True, False]}, score_of) == [
        ["robust, fleet.radar = true", "0 → 0.9", "in none of 16 runs", "nowhere: at least 20.0%"],
        ["robust, fleet.radar = false", "0 → 0.9", "at 0.9: 1 of 4 runs", "at 0.5: from 20.0% to 9.0%"],
    ]


def test_a_fault_is_walked_from_the_first_value_listed_and_not_from_its_own(tmp_path):
    (scenario := tmp_path / "found.yaml").write_text("faults: [{at_s: 1, for_s: 3, loss: 1}]")
    design = plan({"scenario": str(scenario), "vary": {"faults.0.for_s": [1, 2, 3]}, "seeds": 1}).design
    rows = rows_for(design, lambda values, seed: score(collisions=int(values["faults.0.for_s"] > 1)))
    [row] = breaking_tables(design, estimate_points(design, rows))["faults.0.for_s"].rows
    assert row[1:3] == ["1 → 3", "at 2: 1 of 1 runs"]


def test_range_is_walked_away_from_the_scenarios_own_in_both_directions():
    rows = findings(
        {"channel.range_m": [20, 100, 300, 600]},
        lambda values, seed: score(collisions=int(values["channel.range_m"] <= 100)),
    )
    assert [row[1:3] for row in rows] == [
        ["300 → 600", "in none of 8 runs"],
        ["300 → 20", "at 100: 4 of 4 runs"],
    ]


def test_values_without_an_order_are_each_set_against_the_first():
    rows = findings(
        {"follower.law": ["default", "path", "acc"]},
        lambda values, seed: score(collisions=int(values["follower.law"] == "path")),
    )
    assert [row[1:3] for row in rows] == [
        ["default → path", "at path: 4 of 4 runs"],
        ["default → acc", "in none of 8 runs"],
    ]


def test_safe_timeouts_lose_the_saving_and_are_not_unsafe():
    [row] = findings(
        {"channel.loss": [0, 1]},
        lambda values, seed: score("timeout", fuel_ml=1) if values["channel.loss"] and seed > 1 else score(),
    )
    assert row[2:] == ["in none of 8 runs", "at 1: 1 of 4 runs finish"]


def test_a_strategy_that_saves_nothing_has_no_half_to_lose():
    [row] = findings({"channel.loss": [0, 1]}, lambda values, seed: score(fuel_ml=120))
    assert row[3] == "no saving at 0: -20.0%"


def test_the_worst_runs_are_the_unsafe_the_failed_the_unfinished_and_then_the_closest():
    runs = [
        score(),
        score("timeout"),
        score(min_gap_m=1),
        failure("broke"),
        score(red_violations=1),
        score(collisions=1),
    ]
    rows = rows_for(design_of({}, seeds=6), lambda values, seed: runs[seed - 1])
    assert [row["seed"] for row in worst_runs(rows, 5)] == [6, 5, 4, 2, 3]


def test_the_worst_runs_cover_each_combination_and_are_listed_by_harm():
    design = design_of({"channel.loss": [0, 1]}, seeds=3)
    rows = rows_for(design, lambda values, seed: score(collisions=seed + 10 * int(values["channel.loss"])))
    assert [row["collisions"] for row in worst_runs(rows, 3)] == [13, 12, 3]


def test_no_interval_of_a_saving_passes_everything():
    design = design_of({}, seeds=2)
    [point] = estimate_points(design, rows_for(design, lambda values, seed: score(fuel_ml=30 * seed)))
    assert point.estimates["fuel_saving_pct"] == pytest.approx((55, 55 - 12.706 * 15, 100, 2), abs=0.01)


def test_a_value_whose_runs_all_fail_stays_in_the_verdict():
    [row] = findings(
        {"channel.loss": [0, 1]}, lambda values, seed: failure("x") if values["channel.loss"] else score()
    )
    assert row[1:] == ["0 → 1", "in none of 8 runs (4 failed at 1)", "at 1: 0 of 4 runs finish"]


@pytest.mark.parametrize(
    ("late", "verdict"),
    [
        (0, "none measured at 2, where the baseline did not finish"),
        (1, "not at 2: at least 20.0%; none measured at 1, where the baseline did not finish"),
    ],
)
def test_no_saving_is_claimed_where_the_baseline_did_not_finish(late, verdict):
    design = design_of({"driver.accel_mps2": [2, 1]}, seeds=1)
    scores = scores_for(design, lambda values, seed: score())
    scores[design.combinations[late].baseline(1)] = score("timeout")
    points = estimate_points(design, result_rows(design, scores))
    assert breaking_tables(design, points)["driver.accel_mps2"].rows[0][3] == verdict
    [warning] = study_warnings(design, scores, points)
    assert warning.startswith(f"With robust, driver.accel_mps2 = {2 - late}: no saving was measured")


def test_each_saving_is_against_the_baselines_figure_of_the_same_kind():
    design = design_of({}, seeds=1)
    scores = scores_for(design, lambda values, seed: score(corrected_fuel_ml=45, wheel_energy_kj=300))
    scores[design.combinations[0].baseline(1)] |= {"corrected_fuel_ml": 50, "wheel_energy_kj": 200}
    rows = result_rows(design, scores)
    assert [rows[0][f"{name}_saving"] for name in ("fuel", "corrected_fuel", "wheel_energy")] == [
        0.2,
        0.1,
        -0.5,
    ]
    assert brief_table(estimate_points(design, rows)).rows == [["robust", "1/1", "0", "10.0%", "0.0%"]]


def test_the_warnings_of_runs_are_passed_on_once_each_with_where_they_arose():
    design = design_of({"channel.loss": [0, 1]})
    scores = scores_for(
        design, lambda values, seed: score(warnings=["All.", *["One."] * int(values["channel.loss"])])
    )
    scores[design.combinations[0].baseline(1)]["warnings"] = ["All.", "Human."]
    assert study_warnings(design, scores, estimate_points(design, result_rows(design, scores))) == [
        "With every combination: All.",
        "With robust, channel.loss = 1: One.",
        "With the baseline: Human.",
    ]


@pytest.mark.parametrize(
    ("is_kept", "word", "saving"), [(True, "corrected", "-10.0%"), (False, "uncorrected", "25.0%")]
)
def test_fastsims_savings_are_corrected_unless_the_study_was_stored_without_that(is_kept, word, saving):
    design = design_of({}, seeds=1).model_copy(update={"energy": True})
    scores = scores_for(design, lambda values, seed: score())
    for run, (plain_mj, corrected_mj) in zip(design.runs(), [(4, 5), (3, 5.5)], strict=True):
        scores[run] |= {"petrol_mj": plain_mj} | ({"corrected_petrol_mj": corrected_mj} if is_kept else {})
    points = estimate_points(design, result_rows(design, scores))
    table = fastsim_table(points)
    assert (table.header[2], table.rows[0][2]) == (f"Petrol car's {word} saving", saving)
    assert len(study_warnings(design, scores, points)) == (not is_kept)

"""A study warns of what could mislead its reader, and of nothing else."""

import pytest

import platoonlab
from platoonlab.study.estimates import estimate_points
from platoonlab.study.results import result_of, result_rows
from platoonlab.study.warnings import study_warnings
from tests.platoonlab.study.small import plan, short_study

LAW = "class Law:\n    def accel_mps2(self, view):\n        return 0.0\n"


def warnings_of(folder, vary, fixed=None):
    """Of a study of three-second runs, which are driven in this process."""
    study_plan = plan(short_study(vary, {"max_time_s": 3} | (fixed or {})))
    design, scores = study_plan.design, {}
    for run in design.runs():
        for name, content in study_plan.files[run.scenario_id].items():
            (path := folder / run.scenario_id / name).parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
        scores[run] = result_of(platoonlab.run(folder / run.scenario_id / "scenario.yaml").summary)
    return study_warnings(design, scores, estimate_points(design, result_rows(design, scores)))


def test_a_law_of_ones_own_is_compared_with_ours_without_a_warning(tmp_path):
    (law := tmp_path / "law.py").write_text(LAW)
    fixed = {"follower.custom.file": str(law)}
    assert warnings_of(tmp_path, {"follower.law": ["acc", "ploeg", "custom"]}, fixed) == []
    assert warnings_of(tmp_path, {"follower.law": ["acc", "ploeg"]}, fixed) == [
        "With every combination: follower.custom.file has no effect without follower.law=custom."
    ]


@pytest.mark.parametrize(
    ("vary", "fixed"),
    [
        ({"fleet.radar": [True, False]}, {"sensors.radar_dropout": 0.1}),
        ({"strategy": ["paper", "robust"], "mpc.steps": [12, 14]}, {}),
        ({"channel.model": ["disc", "80211p"]}, {"channel.radio.power_dbm": 20, "channel.range_m": 900}),
    ],
)
def test_a_setting_that_some_combination_reads_is_not_called_unused(tmp_path, vary, fixed):
    assert warnings_of(tmp_path, vary, fixed) == []


def test_a_key_that_only_seems_to_apply_to_a_radio_is_named_though_another_radio_reads_it(tmp_path):
    fixed = {"channel.radio.sensitivity_dbm": -80, "channel.range_m": 2000}
    [warning] = warnings_of(tmp_path, {"channel.model": ["80211p", "cv2x"]}, fixed)
    assert warning.endswith("cv2x reads channel.cv2x.sensitivity_dbm.")


def test_a_study_that_was_stored_without_the_unread_keys_finds_them_in_its_warnings():
    design = plan(short_study({"strategy": ["paper", "robust"]}, {"mpc.steps": 12})).design
    scores = {}
    for combination in design.combinations:
        scores[combination.run(1)] = {"warnings": [*combination.unread, "laps has no effect beside a trace."]}
        combination.unread = None
    assert study_warnings(design, scores, [])[-1:] == [
        "With every combination: laps has no effect beside a trace."
    ]
    assert not any("mpc" in warning for warning in study_warnings(design, scores, []))


def test_a_varied_key_that_nothing_reads_is_named_though_its_default_and_the_baseline_are_silent(tmp_path):
    vary = {"strategy": ["baseline", "robust"], "channel.dcc": ["none", "adaptive"]}
    assert warnings_of(tmp_path, vary) == [
        "With robust, channel.dcc = adaptive: channel.dcc has no effect without channel.model=80211p."
    ]


@pytest.mark.parametrize(
    ("vary", "fixed"),
    [
        ({"channel.latency_ms": [10, 20, 400]}, {}),
        ({"channel": [{"label": ms, "value": {"latency_ms": ms}} for ms in (10, 20, 400)]}, {}),
        ({"faults.0.latency_ms": [10, 20, 400]}, {"faults.0.at_s": 1}),
    ],
)
def test_delays_that_no_tick_tells_apart_are_named_with_step_s(tmp_path, vary, fixed):
    [warning] = warnings_of(tmp_path, vary, fixed)
    assert f"of {next(iter(vary))} gave one and the same run: 10, 20 (1 of 1 seeds). " in warning
    assert "lower step_s" in warning


def test_the_shorter_tick_that_it_advises_tells_them_apart(tmp_path):
    assert warnings_of(tmp_path, {"channel.latency_ms": [10, 20]}, {"step_s": 0.01, "max_time_s": 1}) == []


def test_a_study_says_where_the_channel_did_not_do_what_a_row_is_labelled_with(tmp_path):
    [warning] = warnings_of(tmp_path, {"channel.burst": [2, 5]}, {"channel.loss": 0.75})
    assert warning.startswith("With robust, channel.burst = 2: A loss of 0.75 cannot come in bursts of 2")

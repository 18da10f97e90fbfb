import re
import shutil
import subprocess

import pytest
from typer.testing import CliRunner

import platoonlab
from orchestrator.scores import SCORES
from platoonlab.cli import app
from platoonlab.report.figures.study_plots import usual_plots
from platoonlab.report.pages import write_report
from platoonlab.study.axes import MOST_LINES, each_setting, split_others
from platoonlab.study.design import Axis
from platoonlab.study.estimates import read_study
from platoonlab.study.results import result_of
from tests.conftest import CHECKOUT
from tests.platoonlab.report.conftest import HOSTILE
from tests.platoonlab.study.made_up import score, store
from tests.platoonlab.study.small import short_study
from tests.runs import COMMAND, read_rows

STORED = CHECKOUT / "tests" / "stored" / "format-1"
LOSSES = short_study({"channel.loss": [0, 1]}, seeds=2)


def lossy(values, seed):
    """Without radar and at full loss, the third seed times out."""
    loss, is_blind = values["channel.loss"], not values["fleet.radar"]
    return score(
        "timeout" if is_blind and loss and seed == 3 else "completed",
        fuel_ml=70 + 10 * loss + 5 * is_blind + (0, -1, 1, 0)[seed],
        delivery_ratio=1 - 0.1 * seed * loss,
    )


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    vary = {"fleet.radar": [True, False], "channel.loss": [1, 0]}
    return store(tmp_path_factory.mktemp("study"), short_study(vary, seeds=3), lossy)


def joined_lines(saved):
    return [
        line for line in saved.figure.axes[0].lines if line.get_marker() != "None" and line.get_ls() != "None"
    ]


def test_a_figure_has_each_settings_own_means_in_words_and_units(study):
    [saved] = platoonlab.plot(study, "fuel_saving")
    axes = saved.figure.axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Packet loss (%)", "Uncorrected fuel saving (%)")
    keys = [text.get_text() for text in saved.figure.legends[0].texts]
    assert keys == ["radar on", "radar off", "some runs left out"]
    on, off = joined_lines(saved)
    assert on.get_xydata().ravel() == pytest.approx([0, 30, 100, 20])
    assert off.get_xydata().ravel() == pytest.approx([0, 25, 100, 15])
    assert on.get_marker() != off.get_marker()
    assert axes.collections[1].get_segments()[1][:, 1] == pytest.approx([15 - 12.706, 15 + 12.706], abs=1e-3)
    assert [
        (row["mean"], row["runs"], row["left_out"]) for row in read_rows(saved.csv.parent, saved.csv.name)
    ] == [
        ("20.0", "3", "0"),
        ("30.0", "3", "0"),
        ("15.0", "2", "1"),
        ("25.0", "3", "0"),
    ]


def test_against_a_radio_figure_both_means_are_of_the_same_runs(study):
    [saved] = platoonlab.plot(study, "fuel_saving", against="delivery_ratio")
    on, off = joined_lines(saved)
    assert saved.figure.axes[0].get_xlabel() == "Delivery within range (%)"
    assert on.get_xydata().ravel() == pytest.approx([100, 30, 80, 20])
    assert off.get_xydata().ravel() == pytest.approx([100, 25, 85, 15])


def test_any_two_values_are_compared_seed_by_seed(study):
    [saved] = platoonlab.plot(study, "fuel_saving", difference=(False, True), only={"loss": "100%"})
    [row] = saved.rows
    assert [row[name] for name in ("minus", "mean", "low", "high", "pairs", "left_out")] == [
        True,
        -5,
        -5,
        -5,
        2,
        1,
    ]
    assert "radar off minus on" in saved.figure.axes[0].get_ylabel()


def test_a_heat_map_has_each_mean_in_its_cell(study):
    [saved] = platoonlab.plot(study, "fuel_saving", heat="radar")
    written = {text.get_position(): text.get_text() for text in saved.figure.axes[0].texts}
    assert written == {(0, 0): "30.0", (1, 0): "20.0", (0, 1): "25.0", (1, 1): "15.0*"}


def test_the_command_writes_the_same_bytes_a_column_wide_with_truetype_fonts(study, tmp_path):
    [saved] = platoonlab.plot(study, "delivery")
    subprocess.run([COMMAND, "plot", study, "delivery", "--out", tmp_path], check=True, capture_output=True)
    for path in (saved.pdf, saved.png, saved.csv):
        assert (tmp_path / path.name).read_bytes() == path.read_bytes()
    pdf = saved.pdf.read_bytes()
    assert float(re.search(rb"/MediaBox \[ 0 0 (\S+)", pdf)[1]) == pytest.approx(3.4 * 72)
    assert b"/FontFile2" in pdf
    assert b"/Type3" not in pdf


def test_a_users_labels_stay_text_and_on_the_page(tmp_path):
    labels = [HOSTILE, "_" + "w" * 99, "../..", "=1+1"]
    laws = [{"label": label, "value": {"acc": {"headway_s": 1 + at}}} for at, label in enumerate(labels)]
    store(tmp_path, short_study({"follower": laws, "channel.loss": [0, 1]}), lambda values, seed: score())
    figures = [
        *platoonlab.plot(tmp_path, "min_gap"),
        *platoonlab.plot(tmp_path, "min_gap", against="follower"),
        *platoonlab.plot(tmp_path, "min_gap", difference=labels[1:3]),
    ]
    assert figures[0].figure.legends[0].texts[1].get_text().startswith("_www")
    assert read_rows(tmp_path / "figures", figures[0].csv.name)[-1]["follower"] == "'=1+1"
    for saved in figures:
        assert re.fullmatch(r"[\w-]+\.pdf", str(saved.pdf.relative_to(tmp_path / "figures")))
        page = saved.figure.bbox_inches.padded(0.02)
        assert all(page.contains(*corner) for corner in saved.figure.get_tightbbox().corners())


@pytest.mark.parametrize(
    ("words", "told"),
    [
        ("min_gaps", "no measure 'min_gaps'. Did you mean 'min_gap_m'.*delivery_pct"),
        ("age", "no run that counts for 'age'"),
        ("--against size", "Choose from: fleet.radar, channel.loss, corrected_fuel_saving_pct"),
        ("--difference robust paper", r"fleet.radar \(true, false\); channel.loss \(1, 0\)"),
        ("--difference 1 100%", "twice"),
        ("--only loss=0.5", "Choose from: 1, 0"),
        ("--only loss", "KEY=VALUE"),
        ("--against loss --only loss=1", "Keep it in one"),
        ("--against delivery --heat radar", "two varied keys"),
        ("--of loss", "Add --difference"),
        ("--width 86", "inches"),
    ],
)
def test_a_wrong_request_says_what_would_be_right(study, tmp_path, words, told):
    with pytest.raises(platoonlab.InputError, match=told):
        CliRunner().invoke(
            app, ["plot", str(study), *words.split(), "--out", str(tmp_path)], catch_exceptions=False
        )
    assert not list(tmp_path.iterdir())


def test_noise_below_the_last_digit_is_flat_and_one_stop_is_not(tmp_path):
    def score_of(values, seed):
        loss = values["channel.loss"]
        return score(
            min_gap_m=5 + 0.001 * loss, breakups=3, safety_layer_share=0.2, stops=int(loss and seed == 1)
        )

    plots = usual_plots(read_study(store(tmp_path, LOSSES, score_of)))
    assert [plot.name for plot in plots.all()] == ["stops-vs-channel-loss"]
    assert {"Least gap (5.00 m)", "Splits by lost messages (3.0)"} <= set(plots.flat)


def test_figures_follow_the_results_and_a_users_files_are_kept(tmp_path):
    store(tmp_path, LOSSES, lambda values, seed: score(stops=int(values["channel.loss"])))
    write_report(tmp_path)
    [asked] = platoonlab.plot(tmp_path, "min_gap")
    asked.pdf.write_text("edited")
    with pytest.raises(platoonlab.InputError, match="would be overwritten"):
        platoonlab.plot(tmp_path, "min_gap")
    (tmp_path / "figures" / "stops-vs-channel-loss.png").write_text("mine")

    page = write_report(store(tmp_path, LOSSES, lambda values, seed: score(min_gap_m=7.0))).read_text()
    assert [row["mean"] for row in read_rows(asked.csv.parent, asked.csv.name)] == ["7.0", "7.0"]
    assert asked.pdf.read_text() == "edited"
    assert f"in the way: figures/{asked.pdf.name}" in page
    assert [path.read_text() for path in asked.pdf.parent.glob("stops*")] == ["mine"]


def test_a_stored_study_is_drawn_without_the_measures_that_it_lacks(tmp_path):
    folder = shutil.copytree(STORED / "study", tmp_path / "study")
    listed = CliRunner().invoke(app, ["plot", str(folder), "--list"]).output
    assert "longest_silence_s" in listed
    assert "age_ms" not in listed
    [saved] = platoonlab.plot(folder, "mean_trip", against="delivery")
    stored = [row for row in read_rows(folder, "estimates.csv") if row["measure"] == "mean_trip_s"]
    assert [row["high"] for row in saved.rows] == [float(row["high"]) for row in stored]


def test_a_stored_run_has_its_figures_and_their_data(tmp_path):
    run = platoonlab.load_run(shutil.copytree(STORED / "run", tmp_path / "run"))
    saved = {each.pdf.stem: each for each in platoonlab.plot(run, ["speed", "delivery-by-distance"])}
    speeds_kmh = [row["speed_kmh"] for row in saved["speed"].rows]
    assert speeds_kmh == pytest.approx(3.6 * run.trajectories()["speed"], abs=1e-4)
    counted = sum(row["in_range"] for row in saved["delivery-by-distance"].rows)
    assert counted == sum(run.summary["channel"]["by_distance"]["in_range"])
    with pytest.raises(platoonlab.InputError, match="Choose from: time-space, speed"):
        platoonlab.plot(run, "sped")
    with pytest.raises(platoonlab.InputError, match="is not a study"):
        platoonlab.plot(run, against="delivery")


def test_a_study_keeps_the_radios_figures_by_type():
    keys = {"fleet.size": 2, "max_time_s": 2, "channel.loss": 0.3, "roadside.relay": True}
    braking = {"fleet.start_speed_kmh": 50, "fleet.spacing_m": 40, "script": [{"at_s": 0, "brake_mps2": 8}]}
    summary = platoonlab.run("ring", keys | braking | {"messages": {"cam": True, "denm": True}}).summary
    kept, channel = result_of(summary), summary["channel"]
    assert kept["pcm_age_ms"] == channel["by_type"]["PCM"]["age_ms"]["mean"] != kept["age_ms"]
    assert None not in [kept[key] for key, each in SCORES.items() if each.topic == "radio"]


@pytest.mark.parametrize("sizes", [(2,), (6, 2), (3, 3, 3), (12, 12), (5, 1, 9)])
@pytest.mark.parametrize("strategies", [["robust"], ["baseline", "paper", "robust"]])
def test_every_combination_is_on_exactly_one_line_of_one_figure(strategies, sizes):
    axes = [Axis(key="strategy", values=strategies)]
    axes += [Axis(key=f"key{index}", values=list(range(size))) for index, size in enumerate(sizes)]
    for along in axes:
        split = split_others(along, axes)
        assert len(list(each_setting([*split.by_colour, *split.by_style]))) <= MOST_LINES
        told_apart = [along, *split.by_colour, *split.by_style, *split.by_figure]
        assert len(list(each_setting(told_apart))) == len(list(each_setting(axes)))

"""An unsafe run counts toward no saving and no trip time, and every figure and table shows it."""

import json
import shutil

import numpy as np
import pytest

import platoonlab
from platoonlab.cli.study_verdict import print_verdict
from platoonlab.cli.terminal import print_table
from platoonlab.report.figures.files import render, run_plots
from platoonlab.report.figures.study_plots import usual_plots
from platoonlab.report.pages import write_report
from platoonlab.report.run_charts import comparison_plots
from platoonlab.report.study_tables import breaking_tables, brief_table, estimate_tables
from platoonlab.report.svg import chart
from platoonlab.report.tables import headline_rows
from platoonlab.study.estimates import estimate_points, read_study
from platoonlab.study.results import result_rows
from tests.conftest import CHECKOUT
from tests.platoonlab.report.charts import DrawnChart
from tests.platoonlab.study.made_up import rows_for, score, scores_for, store
from tests.platoonlab.study.small import SHORT, plan, short_study
from tests.runs import read_rows, run_ring

STORED = CHECKOUT / "tests" / "stored"
VARY = {"follower.law": ["acc", "path"], "channel.loss": [0, 0.5, 1]}


def tempting(values, seed):
    """The unsafe runs are the quickest and the thriftiest. PATH always crashes; ACC runs reds at 50% loss."""
    if values["follower.law"] == "path":
        return score(collisions=1, fuel_ml=10, mean_trip_s=5)
    if values["channel.loss"] == 0.5 or (values["channel.loss"], seed) == (1, 2):
        return score(red_violations=1, fuel_ml=20, mean_trip_s=8)
    return score()


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return store(tmp_path_factory.mktemp("study"), short_study(VARY, seeds=3), tempting)


def texts(axes):
    return [text.get_text() for text in axes.texts]


def keys(saved):
    return [text.get_text() for text in saved.figure.legends[0].texts]


def test_no_row_estimate_or_difference_counts_an_unsafe_run(study):
    results = platoonlab.load_results(study)
    unsafe = [row for row in results.rows if row["unsafe"]]
    assert len(unsafe) == 13
    assert {value for row in unsafe for key, value in row.items() if key.endswith("_saving")} == {None}
    assert {(row["mean_trip_s"], row["fuel_ml"]) for row in unsafe} == {(None, 10), (None, 20)}
    safe = {"fuel_saving_pct": 20, "corrected_fuel_saving_pct": 20, "mean_trip_s": 20, "fuel_ml": 80}
    for measure, mean in safe.items():
        found = [
            (row["mean"], row["runs"], row["unsafe"])
            for row in results.estimates
            if row["measure"] == measure
        ]
        assert found == [(mean, 3, 0), (None, 0, 3), (mean, 2, 1), *[(None, 0, 3)] * 3]
        paired = [row for row in results.differences if row["measure"] == measure]
        assert [(row["mean"], row["unsafe"], row["minus_unsafe"]) for row in paired] == [
            (None, 3, 0),
            (None, 3, 3),
            (None, 3, 1),
        ]
    assert results.warnings[0].startswith("13 of 18 runs had a collision or a red-light violation")


def test_the_terminal_marks_them_and_walks_the_numbers_though_names_come_first(study, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    print_verdict(study)
    told = " ".join(capsys.readouterr().out.split())
    assert "law = acc, loss = 1 3/3 1 20.0% (2 of 3)" in told
    assert "law = path, loss = 0 3/3 3 unsafe" in told
    assert "acc 0 → 1 at 0.5: 3 of 3 runs at 0.5: 0 of 3 runs finish safely" in told
    assert "acc → path" not in told
    assert told.endswith("13 of 18 runs were unsafe.")


def test_a_figure_counts_them_also_where_no_point_is_left(study):
    [saved] = platoonlab.plot(study, "corrected_fuel_saving")
    axes = saved.figure.axes[0]
    assert keys(saved) == ["acc (4/9 unsafe)", "path (9/9 unsafe)", "mean of the safe runs only"]
    assert texts(axes.child_axes[0]) == ["Unsafe runs", "3/3", "1/3", "3/3", "3/3", "3/3"]
    np.testing.assert_array_equal(axes.lines[0].get_ydata(), [20, np.nan, 20])
    crosses = np.concatenate([line.get_xydata() for line in axes.lines if line.get_marker() == "x"])
    assert crosses[~np.isnan(crosses[:, 1])].tolist() == [[100, 20]]
    assert [row["unsafe"] for row in saved.rows] == [0, 3, 1, 3, 3, 3]


@pytest.mark.parametrize(
    "options",
    [
        {"only": {"law": "path"}},
        {"difference": ("path", "acc")},
        {"only": {"law": "path"}, "against": "stops"},
    ],
)
def test_a_figure_of_nothing_but_unsafe_runs_is_drawn_and_says_so(study, options):
    [saved] = platoonlab.plot(study, "mean_trip", **options)
    axes = saved.figure.axes[0]
    assert texts(axes)[0].startswith("No safe")
    assert texts(axes.child_axes[0])[1:4] == ["3/3"] * 3
    page = saved.figure.bbox_inches.padded(0.02)
    assert all(page.contains(*corner) for corner in saved.figure.get_tightbbox().corners())


def test_a_heat_map_shades_no_mean_of_survivors(study):
    [saved] = platoonlab.plot(study, "fuel_saving", heat="law")
    axes = saved.figure.axes[0]
    assert texts(axes) == ["20.0", "3/3 unsafe", "20.0*\n1/3 unsafe", *["3/3 unsafe"] * 3]
    assert axes.collections[0].get_array().count() == 1


def test_a_saving_that_unsafe_runs_interrupt_is_not_reported_as_unchanged(study):
    plots = usual_plots(read_study(study))
    assert plots.driving[0].name == "corrected_fuel_saving_pct-vs-channel-loss"
    assert not [text for text in plots.flat if "saving" in text or "trip" in text]


def test_there_is_no_saving_over_an_unsafe_baseline():
    design = plan(short_study({"channel.loss": [0, 1]}, seeds=1)).design
    scores = scores_for(design, lambda values, seed: score())
    scores[design.combinations[0].baseline(1)] = score(fuel_ml=100, red_violations=1)
    rows = result_rows(design, scores)
    names = (
        "fuel_saving",
        "corrected_fuel_saving",
        "baseline_fuel_ml",
        "unsafe",
        "baseline_unsafe",
        "mean_trip_s",
    )
    assert [rows[0][name] for name in names] == [None, None, None, 0, 1, 20]
    points = estimate_points(design, rows)
    assert (
        brief_table(points).rows[0][3] == estimate_tables(design, points)[0].rows[0][4] == "baseline unsafe"
    )
    assert breaking_tables(design, points)["channel.loss"].rows[0][3].endswith("the baseline was unsafe")


def test_an_unsafe_baseline_is_shown_without_marking_the_safe_runs_as_unsafe(tmp_path):
    store(tmp_path, short_study(VARY, seeds=2), lambda values, seed: score())
    runs = [json.loads(line) for line in (tmp_path / "runs.jsonl").read_text().splitlines()]
    spoiled = next(run for run in runs if run["scenario_id"].startswith("baseline")) | {"collisions": 1}
    (tmp_path / "runs.jsonl").write_text("".join(json.dumps(run) + "\n" for run in [*runs, spoiled]))
    [lines], [heat] = (platoonlab.plot(tmp_path, "corrected_fuel_saving", heat=key) for key in (None, "law"))
    assert keys(lines) == ["acc", "path", "some runs left out"]
    assert texts(lines.figure.axes[0].child_axes[0]) == ["Unsafe runs of the baseline", *["1/2"] * 6]
    assert texts(heat.figure.axes[0]) == ["20.0*†"] * 6


@pytest.mark.parametrize(
    ("corrected_ml", "verdict"),
    [((90, 120), "at 1: from 10.0% to -20.0%"), ((104, 120), "no saving at 0: -4.0%, and -20.0% at 1")],
)
def test_the_verdict_goes_by_corrected_fuel_where_plain_fuel_flatters(corrected_ml, verdict):
    def score_of(values, seed):
        loss = int(values["channel.loss"])
        return score(fuel_ml=90 - 5 * loss, corrected_fuel_ml=corrected_ml[loss])

    design = plan(short_study({"channel.loss": [0, 1]})).design
    rows = rows_for(design, score_of)
    assert [row["fuel_saving"] for row in rows] == [0.1, 0.15]
    assert breaking_tables(design, estimate_points(design, rows))["channel.loss"].rows[0][3] == verdict


def test_a_stored_study_is_counted_anew_and_says_that_it_lacks_corrected_fuel(tmp_path):
    folder = shutil.copytree(STORED / "format-1" / "study", tmp_path / "study")
    runs = [json.loads(line) for line in (folder / "runs.jsonl").read_text().splitlines()]
    runs[-1]["collisions"] = 1
    (folder / "runs.jsonl").write_text("".join(json.dumps(run) + "\n" for run in runs))
    results = platoonlab.load_results(folder)
    assert [row["fuel_saving"] is None for row in results.rows] == [False, False, False, True]
    assert "stored without corrected fuel" in results.warnings[1]
    plot = usual_plots(read_study(folder)).driving[0]
    assert (plot.title, [row["unsafe"] for row in plot.rows()]) == ("Uncorrected fuel saving", [0, 1])
    stored = (folder / "results.csv").read_bytes()
    write_report(folder)
    assert [row["fuel_saving"] == "" for row in read_rows(folder, "results.csv")] == [False] * 3 + [True]
    assert (folder / "results.earlier.csv").read_bytes() == stored


@pytest.fixture
def crashed():
    return platoonlab.load_run(STORED / "search-1" / "run")


def made_safe(summary, strategy):
    return summary | {
        "strategy": strategy,
        "fleet": summary["fleet"] | {"collisions": 0, "red_violations": 0},
    }


def test_a_comparison_gives_no_saving_and_no_trip_time_for_an_unsafe_run_or_against_one(crashed):
    unsafe = crashed.summary | {"status": "completed"}
    rows = {label: cells for label, *cells in headline_rows([made_safe(unsafe, "baseline"), unsafe])}
    assert rows["Status"] == ["completed", "completed, unsafe"]
    assert rows["Saving over baseline"] == rows["Uncorrected saving"] == ["0.0%", "unsafe"]
    assert rows["Mean trip (s)"][1] == "unsafe"
    assert rows["Wheel energy (kJ)"][1].endswith("(unsafe)")
    pair = [unsafe | {"strategy": "baseline"}, made_safe(unsafe, "robust")]
    assert ["Saving over baseline", "unsafe", "baseline unsafe"] in headline_rows(pair)


def test_a_single_run_says_that_it_was_unsafe_in_the_terminal_and_in_every_figure(crashed, capsys):
    print_table([crashed.summary])
    assert "Unsafe run: 1 collision." in capsys.readouterr().out
    record = crashed._record()
    for plot in (*run_plots(crashed.folder), *comparison_plots({"paper": record})):
        assert "unsafe" in DrawnChart(chart(plot).source).legend[0].lower(), plot.name
        assert "unsafe" in render(plot).figure.legends[0].texts[0].get_text().lower(), plot.name
        assert {row["unsafe"] for row in plot.rows()} == {1}


def test_a_comparisons_table_is_shown_whole_down_to_the_rows_that_its_note_points_to(tmp_path, opened):
    for strategy in ("baseline", "robust"):
        run_ring(SHORT | {"strategy": strategy, "max_time_s": 0.1}, tmp_path / strategy)
    with opened(write_report(tmp_path)) as page:
        frame, last_row = (page.locator(each).last.bounding_box() for each in (".scroll", ".scroll tr"))
    assert frame["height"] > 680
    assert last_row["y"] + last_row["height"] <= frame["y"] + frame["height"] + 1

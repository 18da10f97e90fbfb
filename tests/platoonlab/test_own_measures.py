import functools
import json
import shutil

import numpy as np
import pytest

import platoonlab
from tests.conftest import CHECKOUT
from tests.platoonlab.study.small import SHORT, short_study
from tests.runs import platoonlab as command, read_rows, read_summary

EXAMPLE = CHECKOUT / "examples" / "my_measure.yaml"
KEY = "scoring.measures.mine"


def measured(tmp_path, source, **keys):
    (tmp_path / "mine.py").write_text(source)
    return SHORT | {KEY: {"file": str(tmp_path / "mine.py"), **keys}}


def top_speed(trajectories, events, scale=1.0):
    return scale * trajectories["speed"].max()


def same_columns(first, second):
    assert list(first) == list(second)
    for name in first:
        np.testing.assert_array_equal(first[name], second[name], strict=True)


def test_trajectories_and_events_are_the_same_without_a_folder(tmp_path):
    recorded, unrecorded = platoonlab.run(EXAMPLE, out=tmp_path), platoonlab.run(EXAMPLE)
    assert (tmp_path / "trajectories.csv").stat().st_size > 2**17, "several blocks"
    same_columns(recorded.trajectories(), unrecorded.trajectories())
    assert recorded.events() == unrecorded.events() != []


def test_a_fork_has_its_parents_past_and_its_own_future_and_measures():
    with platoonlab.Simulation("ring", SHORT | {KEY: top_speed}) as run:
        while run.t_s < 2:
            run.step()
        past, twin = run.trajectories(), run.fork()
        while not twin.done:
            twin.step({0: 0.0})
        same_columns(past, run.trajectories())
        list(run.ticks())
    assert len(past["t"]) == 20 * 2
    assert twin.summary["fleet"]["mine"] == twin.trajectories()["speed"].max() < run.summary["fleet"]["mine"]


def test_the_example_runs_as_processes_and_its_folder_repeats_it_elsewhere(tmp_path):
    done = command("run", EXAMPLE, "--out", "first", cwd=tmp_path)
    rows, fleet = read_rows(tmp_path / "first", "trajectories.csv"), read_summary(tmp_path / "first")["fleet"]
    exposed = [
        row
        for ahead, row in zip(rows, rows[1:], strict=False)  # noqa: RUF007
        if row["vehicle"] != "0" and float(row["gap"]) < 3 * (float(row["speed"]) - float(ahead["speed"]))
    ]
    assert fleet["time_exposed_s"] == pytest.approx(0.1 * len(exposed))
    assert exposed
    assert fleet["first_fallback_s"] == pytest.approx(15 + 2.5, abs=0.2)
    assert "Time exposed (s)" in done.stdout
    assert "Time exposed (s)" in (tmp_path / "first" / "report.html").read_text()
    moved = shutil.move(tmp_path / "first", tmp_path / "moved")
    assert platoonlab.run(moved).summary["fleet"] == fleet


def test_what_a_measure_imports_and_its_files_travel_with_the_run(tmp_path):
    (tmp_path / "factors.py").write_text("FACTOR = 3")
    (tmp_path / "n.txt").write_text("14")
    source = "from factors import FACTOR\ndef f(t, e, n): return FACTOR * int(n.read_text())"
    platoonlab.run(
        "ring", measured(tmp_path, source, files={"n": str(tmp_path / "n.txt")}), out=tmp_path / "run"
    )
    for name in ("factors.py", "n.txt", "mine.py"):
        (tmp_path / name).unlink()
    assert platoonlab.run(tmp_path / "run").summary["fleet"]["mine"] == 42


@pytest.mark.parametrize(
    ("returned", "value"),
    [
        ("None", None),
        ("np.nan", None),
        ("np.float32(0.5)", 0.5),
        ("np.array(3)", 3),
        ("np.True_", 1),
        ("-1e-9", -1e-9),
    ],
)
def test_any_kind_of_number_is_kept_unrounded(tmp_path, returned, value):
    source = f"import numpy as np\nfrom math import sqrt\ndef _helper(): pass\ndef f(t, e): return {returned}"
    summary = platoonlab.run("ring", measured(tmp_path, source)).summary
    assert json.dumps(summary["fleet"]["mine"]) == json.dumps(value)


@pytest.mark.parametrize(
    ("source", "keys", "message"),
    [
        ("x = 1", {}, r"mine.py has no function mine\(trajectories, events\)"),
        ("def a(t, e): pass\ndef b(t, e): pass", {}, "mine.function: .* Name one of: a, b"),
        ("def a(t, e): pass", {"function": "c"}, "has no measure named c"),
        ("def a(t): pass", {}, r"a in .* must take \(trajectories, events\)"),
        ("def a(t, e): pass", {"parameters": {"k": 1}}, "unexpected keyword argument 'k'"),
        ("def a(t, e) pass", {}, "mine.file: .*SyntaxError"),
        ("", {"file": None}, "mine has no code"),
        ("", {"lable": "x"}, "Did you mean 'scoring.measures.mine.label'"),
    ],
)
def test_a_broken_measure_is_refused_before_the_run(tmp_path, source, keys, message):
    with pytest.raises(platoonlab.InputError, match=message):
        platoonlab.check("ring", measured(tmp_path, source, **keys))


@pytest.mark.parametrize(
    ("name", "message"),
    [("collisions", "a run has a collisions"), ("seed", "a study has a seed"), ("a b", "as its `label`")],
)
def test_a_measure_cannot_take_the_place_of_anything_of_ours(tmp_path, name, message):
    study = short_study({}, {"scoring": {"measures": {name: top_speed}}})
    with pytest.raises(platoonlab.InputError, match=message):
        platoonlab.run_study(study, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("body", "message"), [("1 / 0", r"ZeroDivisionError.*\(line 1\)"), ("[1]", r"returned \[1\]")]
)
def test_a_measure_that_fails_fails_the_run_and_keeps_its_scores(tmp_path, body, message):
    with pytest.raises(platoonlab.RunError, match=f"The measure f in .*{message}"):
        platoonlab.run("ring", measured(tmp_path, f"def f(t, e): return {body}"), out=tmp_path / "run")
    summary = read_summary(tmp_path / "run")
    assert (summary["status"], summary["fleet"]["finished"], summary["fleet"]["mine"]) == ("failed", 2, None)


def test_a_study_estimates_and_plots_a_notebooks_measure_whatever_its_sign_and_size(tmp_path):
    factor = -1e-6
    keys = {KEY: lambda trajectories, events: factor * trajectories["speed"].max(), f"{KEY}.unit": "%"}
    study = short_study({"speed_limit_kmh": [18, 27]}, keys, seeds=2)
    results = platoonlab.run_study(study, out=tmp_path, quiet=True)
    assert [row["mine"] for row in results.rows] == pytest.approx([-5e-6] * 2 + [-7.5e-6] * 2, rel=0.1)
    first, _ = (row for row in results.estimates if row["measure"] == "mine")
    assert (
        first["low"]
        <= first["mean"]
        == pytest.approx(np.mean([row["mine"] for row in results.rows[:2]]), rel=1e-3)
    )
    assert (tmp_path / "figures" / "mine-vs-speed_limit_kmh.pdf").is_file()

    journal = (tmp_path / "runs.jsonl").read_bytes()
    study["set"][f"{KEY}.label"] = "Renamed"
    [saved] = platoonlab.plot(platoonlab.run_study(study, out=tmp_path, quiet=True), "mine")
    assert saved.figure.axes[0].get_ylabel() == "Renamed (%)"
    assert (tmp_path / "runs.jsonl").read_bytes() == journal


def test_falsify_takes_a_measure_as_its_goal(tmp_path):
    def fallbacks(trajectories, events, kind):
        return sum(event["type"] == kind for event in events)

    keys = SHORT | {KEY: functools.partial(fallbacks, kind="fallback")}
    found = platoonlab.falsify("ring", keys, out=tmp_path, goals="mine>0", runs=20, quiet=True)
    assert found.failure["score"] == "mine"
    assert found.faults
    assert found.run.summary["fleet"]["mine"] > 0


def test_a_goal_in_per_cent_is_refused_for_a_measure_whose_scale_is_unknown(tmp_path):
    with pytest.raises(platoonlab.InputError, match="as your function returns it"):
        platoonlab.falsify("ring", SHORT | {KEY: top_speed}, out=tmp_path, goals="mine>5%")

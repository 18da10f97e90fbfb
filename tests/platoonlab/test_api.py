import subprocess
import sys

import numpy as np
import pytest

import platoonlab
from tests.platoonlab.study.small import SHORT, acting_study, short_study
from tests.runs import read_rows


def test_a_loaded_scenario_can_be_changed_again_with_numpy_values():
    scenario = platoonlab.load_scenario("ring", {"fleet.size": np.int64(3)})
    changed = platoonlab.load_scenario(scenario, {"channel.loss": np.float64(0.25), "fleet.humans": range(2)})
    assert (changed.fleet.size, changed.channel.loss, changed.fleet.humans) == (3, 0.25, (0, 1))
    with pytest.raises(platoonlab.InputError, match=r"Did you mean 'channel\.loss'"):
        platoonlab.load_scenario(scenario, {"channel.los": 0})


def test_a_run_without_out_writes_nothing_and_one_with_it_reads_back(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scored = platoonlab.run("ring", SHORT)
    assert not list(tmp_path.iterdir())
    with pytest.raises(platoonlab.InputError, match="not recorded"):
        scored.beliefs()
    assert platoonlab.run("ring", SHORT, out="run").report.is_file()
    loaded = platoonlab.load_run("run")
    assert loaded.summary["fleet"] == scored.summary["fleet"]
    columns, rows = loaded.trajectories(), read_rows("run")
    assert columns["speed"].tolist() == [float(row["speed"]) for row in rows]
    assert columns["vehicle"].tolist() == [int(row["vehicle"]) for row in rows]


def test_a_run_that_breaks_raises(tmp_path):
    settings = acting_study(tmp_path, [])["set"] | {"follower.custom.parameters.act": "raise"}
    with pytest.raises(platoonlab.RunError, match="ValueError"):
        platoonlab.run("ring", settings)


def test_a_script_without_a_main_guard_runs_a_study_into_a_new_folder(tmp_path):
    study = short_study({"channel.loss": "LOSSES"})
    script = f"import numpy, platoonlab\nprint(platoonlab.run_study({study}, quiet=True).folder)"
    (tmp_path / "script.py").write_text(script.replace("'LOSSES'", "numpy.linspace(0, 0.5, 2)"))
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.startswith("studies/study-")
    results = platoonlab.load_results(tmp_path / done.stdout.strip())
    assert [row["channel.loss"] for row in results.rows] == [0, 0.5]
    savings = [row["mean"] for row in results.estimates if row["measure"] == "fuel_saving_pct"]
    assert savings == pytest.approx([100 * row["fuel_saving"] for row in results.rows], abs=1e-3)
    assert results.report.is_file()

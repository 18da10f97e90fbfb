"""A new score is one entry of the table, and then appears everywhere."""

import json
import shutil
import statistics

import pytest
from typer.testing import CliRunner

import platoonlab
from orchestrator.scores import SCORES, Saving, Score
from platoonlab.cli import app
from tests.conftest import CHECKOUT
from tests.platoonlab.jobs.in_process import perform_jobs_here
from tests.platoonlab.study.small import SHORT, short_study
from tests.runs import read_rows

MEAN_SPEED = Score(
    "mean_speed_mps",
    "Mean speed",
    "m/s",
    2,
    "higher",
    of_car=lambda car: car.distance_m / car.driving_s if car.driving_s else None,
    combine=statistics.fmean,
    if_unsafe="left out",
)


@pytest.fixture(autouse=True)
def _new_score(monkeypatch, tmp_path_factory):
    monkeypatch.setitem(SCORES, MEAN_SPEED.key, MEAN_SPEED)
    perform_jobs_here(monkeypatch, tmp_path_factory)  # a worker would not have the entry


def test_it_is_in_the_summary_the_terminal_and_the_report(tmp_path):
    settings = [word for key, value in SHORT.items() for word in ("--set", f"{key}={value}")]
    done = CliRunner().invoke(app, ["run", "--in-process", *settings, "--out", str(tmp_path)])
    summary = json.loads((tmp_path / "summary.json").read_text())
    speeds_mps = [100 / car["trip_s"] for car in summary["vehicles"]]
    assert [car["mean_speed_mps"] for car in summary["vehicles"]] == pytest.approx(speeds_mps, abs=1e-3)
    assert summary["fleet"]["mean_speed_mps"] == pytest.approx(statistics.fmean(speeds_mps), abs=1e-3)
    (line,) = [line for line in done.output.splitlines() if "Mean speed (m/s)" in line]
    assert line.split()[-1] == f"{summary['fleet']['mean_speed_mps']:.2f}"
    assert (tmp_path / "report.html").read_text().count("Mean speed (m/s)") == 2  # of the fleet, and by car


def test_it_is_in_a_studys_results_estimates_report_and_figures(tmp_path, monkeypatch):
    monkeypatch.setitem(
        SCORES, MEAN_SPEED.key, MEAN_SPEED._replace(saving=Saving("speed_saving", "Slower by"))
    )
    study = platoonlab.run_study(short_study({"speed_limit_kmh": [20, 40]}), out=tmp_path, quiet=True)
    slow, fast = (float(row["mean_speed_mps"]) for row in read_rows(tmp_path, "results.csv"))
    assert 0 < slow < 20 / 3.6 < fast
    assert [row["mean"] for row in study.estimates if row["measure"] == "mean_speed_mps"] == [slow, fast]
    assert None not in [row["speed_saving"] for row in study.rows]
    assert "Mean speed (m/s)" in study.report.read_text()
    assert (tmp_path / "figures" / "mean_speed_mps-vs-speed_limit_kmh.pdf").is_file()
    listed = CliRunner().invoke(app, ["plot", str(tmp_path), "--list"]).output
    assert "Mean speed (m/s); higher is better" in listed


def test_it_is_a_goal_of_falsify(tmp_path):
    found = platoonlab.falsify("ring", SHORT, out=tmp_path, goals="mean_speed_mps<20", quiet=True)
    assert found.failure["value"] == found.run.summary["fleet"]["mean_speed_mps"]


def test_results_that_were_stored_without_it_still_open(tmp_path):
    stored = shutil.copytree(CHECKOUT / "tests" / "stored" / "format-1", tmp_path / "stored")
    for name in ("run", "study"):
        assert CliRunner().invoke(app, ["report", str(stored / name)]).exit_code == 0
    assert {row["mean_speed_mps"] for row in platoonlab.load_results(stored / "study").rows} == {None}

"""What a release stored opens in every later one. Add a folder for a new format; never rewrite an old one."""

import csv
import json
import shutil

import pytest
import yaml

import platoonlab
from orchestrator.planning import plan_run
from orchestrator.record.reading import read_run
from platoonlab.report.replay import traffic_data
from platoonlab.study.definition import load_study
from platoonlab.study.planning import plan_study
from tests.conftest import CHECKOUT
from tests.runs import platoonlab as command, read_rows

STORED = CHECKOUT / "tests" / "stored"


@pytest.fixture(params=sorted(STORED.glob("format-*")), ids=lambda folder: folder.name)
def stored(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "stored")


def assert_keeps(stored, loaded):
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert_keeps(value, loaded[key])
    elif isinstance(stored, list):
        for value, kept in zip(stored, loaded, strict=True):
            assert_keeps(value, kept)
    else:
        assert stored == loaded


def test_a_stored_scenario_keeps_every_setting(stored):
    scenario = plan_run(platoonlab.load_scenario(stored / "run")).scenario
    assert_keeps(
        yaml.safe_load((stored / "run" / "scenario.yaml").read_text()), scenario.model_dump(mode="json")
    )


def test_a_stored_run_is_read_and_drawn(stored):
    run = platoonlab.load_run(stored / "run")
    assert run.trajectories()["speed"].tolist() == [float(row["speed"]) for row in read_rows(stored / "run")]
    assert "fault" in [event["type"] for event in run.events()]
    assert command("report", stored / "run").returncode == 0
    assert run.report.is_file()


def test_a_run_stored_without_the_column_ahead_gets_the_one_that_a_repeat_records(tmp_path):
    for name in ("format-1/run", "sumo-run-1"):
        folder = shutil.copytree(STORED / name, tmp_path / name)
        repeat = platoonlab.run(folder, out=folder.with_name("repeat"))
        worked_out, recorded = platoonlab.load_run(folder).trajectories(), repeat.trajectories()
        assert "ahead" not in read_rows(folder)[0]
        assert worked_out["ahead"] == pytest.approx(recorded["ahead"], nan_ok=True)


def test_a_stored_study_is_planned_read_and_drawn(stored):
    assert len(plan_study(load_study(stored / "study.yaml")).design.combinations) == 2
    with (stored / "study" / "results.csv").open() as file:
        fuels_ml = [float(row["fuel_ml"]) for row in csv.DictReader(file)]
    assert command("report", stored / "study").returncode == 0
    assert [row["fuel_ml"] for row in platoonlab.load_results(stored / "study").rows] == fuels_ml


def test_a_stored_search_is_explained_from_its_record(tmp_path):
    search = shutil.copytree(STORED / "search-1", tmp_path / "search")
    (fault,) = json.loads((search / "falsify.json").read_text())["faults"]
    assert [each.for_s for each in platoonlab.load_scenario(search / "run").faults] == [fault["for_s"]]
    run = platoonlab.load_run(search / "run")
    assert run.frames(1)["fate"].tolist().count("loss") == run.summary["channel"]["dropped"]["loss"] == 3
    assert len(run.beliefs()["gap_m"]) == len(read_rows(search / "run"))
    assert "car 1 hits car 0" in command("explain", search / "run").stdout


def test_a_stored_run_in_sumo_keeps_its_traffic_and_its_lie(tmp_path):
    folder = shutil.copytree(STORED / "sumo-run-1", tmp_path / "run")
    scenario = plan_run(platoonlab.load_scenario(folder)).scenario
    assert_keeps(yaml.safe_load((folder / "scenario.yaml").read_text())["world"], scenario.world.model_dump())
    assert command("report", folder).returncode == 0
    assert "claims an acceleration of 10" in (folder / "report.html").read_text()
    rows = csv.DictReader((folder / "traffic.csv").read_text().splitlines())
    assert len(traffic_data(read_run(folder))["cars"]) == len({row["car"] for row in rows}) > 1


def test_the_scenario_in_a_stored_compose_folder_runs_with_its_law(tmp_path):
    folder = shutil.copytree(STORED / "compose-1" / "docker-compose.scenario", tmp_path / "scenario")
    run = platoonlab.run(folder / "scenario.yaml", {"max_time_s": 3}, out=tmp_path / "run")
    law = "inputs/follower.custom.file/law.py"
    assert (run.folder / law).read_bytes() == (folder / law).read_bytes()
    assert len(run.summary["vehicles"]) == 2


def test_a_stored_bridged_run_is_drawn_and_its_peer_sends_again(tmp_path):
    folder = shutil.copytree(STORED / "bridge-run-1", tmp_path / "run")
    assert command("report", folder).returncode == 0
    assert "aa:bb:00:00:00:01" in (folder / "report.html").read_text()
    stored = platoonlab.load_run(folder).summary["outside"]
    assert platoonlab.run(folder, out=tmp_path / "again").summary["outside"] == stored
    assert (stored["stations"][0]["frames"], stored["dropped"]["malformed"]) == (2, 1)

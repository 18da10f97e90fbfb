import errno
import shutil
from pathlib import Path

import pytest

from orchestrator.planning.plan import plan_run
from orchestrator.runner import Destination, choose_fleet, execute
from orchestrator.scenario.loading import load_scenario
from orchestrator.watcher import Watcher
from platoonbase.errors import InputError, RunError
from platoonlab.commands.compare import compare
from platoonlab.report.any_folder import write_report
from tests.conftest import CHECKOUT
from tests.runs import read_summary, run_ring

BRIEF = {"strategy": "baseline", "max_time_s": 1, "fleet.size": 2}


def force(folder, scenario="ring", **overrides):
    plan = plan_run(load_scenario(scenario, BRIEF | overrides))
    return execute(plan, Destination(folder, overwrite=True), choose_fleet(in_process=True)).summary


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(CHECKOUT / "tests" / "stored" / "format-1" / "run", tmp_path / "run")


@pytest.mark.parametrize("name", ["scenario.yaml", "summary.json", "capture.pcap", "report.html", "inputs"])
def test_force_refuses_a_folder_where_a_file_of_the_users_would_be_lost(tmp_path, name):
    (tmp_path / "law.py").touch()
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=f"{name}: would be overwritten"):
        force(tmp_path, **{"follower.custom.file": tmp_path / "law.py"})
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: "mine", "law.py": ""}


def test_force_replaces_a_run_with_its_inputs_and_spares_what_lies_among_them(stored, tmp_path):
    (tmp_path / "law.py").write_text("import spring_gains")
    (tmp_path / "spring_gains.py").write_text("K = 1")
    force(stored, **{"follower.custom.file": tmp_path / "law.py"})
    (stored / "inputs/follower.custom.imports/mine.py").write_text("mine")
    force(stored, stored)
    assert len(list(stored.rglob("*.py"))) == 3
    force(stored)
    assert [path.name for path in (stored / "inputs").rglob("*") if path.is_file()] == ["mine.py"]


@pytest.mark.parametrize("name", ["report.html", "robust/events.jsonl"])
def test_a_comparison_is_refused_before_its_first_run(tmp_path, name):
    (tmp_path / "robust").mkdir()
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="would be overwritten"):
        compare(out=tmp_path, force=True)
    assert not (tmp_path / "baseline").exists()


def test_drawing_a_report_neither_overwrites_nor_renames_a_file_of_the_users(stored, tmp_path):
    for folder, name in ((stored, "report.html"), (tmp_path, "checkpoint.json")):
        (folder / name).write_text("{}")
        with pytest.raises(InputError, match=name if folder is stored else "not platoonlab's"):
            write_report(folder)
        assert (folder / name).read_text() == "{}"


def test_a_run_that_finds_no_room_for_its_summary_says_so_there_with_all_that_it_scored(
    tmp_path, monkeypatch
):
    def full(*_):
        raise OSError(errno.ENOSPC, "full")

    class Fill(Watcher):
        def after_last_tick(self):
            monkeypatch.setattr(Path, "write_bytes", full)

    with pytest.raises(RunError, match="the disk is full"):
        run_ring(BRIEF, tmp_path, [Fill()])
    summary = read_summary(tmp_path)
    assert (summary["status"], summary["timing"]["sim_s"]) == ("failed", 1)
    assert "the disk is full" in summary["error"]

"""What is ours to replace, in each kind of folder."""

import errno
import hashlib
import json
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import platoonlab
from orchestrator.planning import plan_run
from orchestrator.record.manifest import RUN, AppendOnlyFile, OutputFolder
from orchestrator.recorder import keep_sumo_outputs
from orchestrator.runner import Destination, choose_fleet, execute
from orchestrator.scenario.loading import load_scenario
from platoonbase.errors import InputError, RunError
from platoonlab.cli.node import compose
from platoonlab.cli.run import compare
from platoonlab.report.pages import write_report
from tests.conftest import CHECKOUT
from tests.platoonlab.falsification import small as small_search
from tests.platoonlab.study import small as small_study
from tests.runs import open_ring, read_summary, run_ring

BRIEF = {"max_time_s": 1, "fleet.size": 2}
LAW = "from gains import GAIN\nclass Law:\n    def accel_mps2(self, view):\n        return GAIN\n"
MANIFEST = ".platoonlab-run.jsonl"
KILLED_RUN = """
import os, sys
from tests.runs import run_ring
class Kill:
    def __call__(self, snapshot):
        if snapshot.t_s > 0.5:
            os.kill(os.getpid(), 9)
run_ring({"strategy": "baseline", "fleet.size": 2}, sys.argv[1], [Kill()])
"""


def force(folder, overrides=None, scenario="ring"):
    plan = plan_run(load_scenario(scenario, BRIEF | (overrides or {})))
    return execute(plan, Destination(folder, overwrite=True), choose_fleet(in_process=True)).summary


def force_study(folder, overrides):
    with small_study.claim(folder, small_study.plan(small_study.short_study({}, overrides)), True):
        pass


def force_search(folder, overrides):
    with small_search.claim(folder, small_search.plan(small_search.STOP | overrides), True):
        pass


def force_compose(folder, overrides):
    compose(assignments=[f"{key}={value}" for key, value in overrides.items()], out=folder, force=True)


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


every_kind = pytest.mark.parametrize("write", [force, force_study, force_search, force_compose])


@pytest.fixture
def law(tmp_path):
    (tmp_path / "law.py").write_text(LAW)
    (tmp_path / "gains.py").write_text("GAIN = 0.1\n")
    return {"follower.law": "custom", "follower.custom.file": str(tmp_path / "law.py")}


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def test_the_manifest_gives_the_sha256_of_every_file_of_a_run(out, law):
    platoonlab.run("ring", BRIEF | law, out=out)
    files = contents(out)
    lines = [json.loads(line)["files"] for line in files.pop(MANIFEST).splitlines()]
    listed = {name: digest for line in lines for name, digest in line.items()}
    assert listed == {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}


@every_kind
def test_force_removes_our_earlier_copies_and_spares_what_lies_among_them(write, out, law):
    write(out, law)
    mine = next(out.rglob("gains.py")).with_name("mine.py")
    mine.write_text("mine")
    write(out, {})
    assert list(out.rglob("*.py")) == [mine]


@every_kind
@pytest.mark.parametrize("is_still_used", [True, False])
def test_force_refuses_a_folder_with_an_edited_copy_and_changes_nothing(write, is_still_used, out, law):
    write(out, law)
    next(out.rglob("gains.py")).write_text("GAIN = 0.2\n")
    before = contents(out)
    with pytest.raises(InputError, match=r"gains\.py: would be overwritten, and has been changed"):
        write(out, law if is_still_used else {})
    assert contents(out) == before


@every_kind
@pytest.mark.parametrize("levels_up", [0, 1, 2])
def test_force_follows_no_link_even_to_the_same_content(write, levels_up, out, law, tmp_path):
    write(out, law)
    copy = next(out.rglob("law.py"))
    link, elsewhere = [copy, *copy.parents][levels_up], tmp_path / "elsewhere"
    elsewhere.mkdir()
    link.symlink_to(link.rename(elsewhere / link.name))
    before = contents(elsewhere)
    with pytest.raises(InputError, match="is a link"):
        write(out, {})
    assert contents(elsewhere) == before != {}


def test_the_folder_itself_may_be_a_link(out, tmp_path):
    out.mkdir()
    (tmp_path / "latest").symlink_to(out)
    for seed in (1, 2):
        force(tmp_path / "latest", {"seed": seed})
    assert read_summary(out)["seed"] == 2


@pytest.mark.parametrize("name", ["scenario.yaml", "summary.json", "capture.pcap", "report.html", "inputs"])
def test_force_refuses_a_folder_where_a_file_of_the_users_would_be_lost(out, law, name):
    out.mkdir()
    (out / name).write_text("mine")
    with pytest.raises(InputError, match=f"{name}: would be overwritten"):
        force(out, law)
    assert contents(out) == {name: b"mine"}


def test_a_run_repeats_in_its_own_folder_with_an_edited_copy(out, law):
    before = force(out, law)["fleet"]["distance_m"]
    (copy := next(out.rglob("gains.py"))).write_text("GAIN = -1.0\n")
    assert force(out, scenario=out)["fleet"]["distance_m"] < before
    assert copy.read_text() == "GAIN = -1.0\n"


def test_sumos_output_is_kept_beside_a_users_file_of_that_name(out, tmp_path):
    (out / "sumo").mkdir(parents=True)
    (out / "sumo/trips.xml").write_text("mine")
    (tmp_path / "trips.xml").write_text("<trips/>")
    keep_sumo_outputs([tmp_path / "trips.xml"], OutputFolder(out, RUN))
    assert contents(out / "sumo") == {"trips.xml": b"mine", "trips-2.xml": b"<trips/>"}


def test_a_folder_whose_visible_files_were_removed_is_free(out):
    force(out)
    for path in out.glob("[!.]*"):
        path.unlink()
    assert run_ring(BRIEF, out)["status"] == "timeout"


def test_a_second_command_is_refused_while_a_run_writes(out):
    with open_ring(BRIEF, out) as run:
        list(run.ticks())
        for write in (force, force_study, force_search):
            with pytest.raises(InputError, match=r"is writing there|holds a run"):
                write(out, {"channel.loss": 0.5})
    assert load_scenario(out).channel.loss == 0


def test_a_killed_run_leaves_a_folder_that_opens_and_can_be_replaced(out):
    killed = subprocess.run([sys.executable, "-c", KILLED_RUN, out], cwd=CHECKOUT)
    assert killed.returncode == -signal.SIGKILL
    assert platoonlab.load_run(out).summary["status"] == "failed"
    assert force(out)["status"] == "timeout"


@pytest.mark.parametrize(
    ("left", "is_ours"),
    [
        (b"one\n", True),
        (b"one\ntw", True),
        (b"one\ntwo\n", True),
        (b"ONE\ntw", False),
        (b"one\ntwo\n3", False),
    ],
)
def test_a_file_is_ours_wherever_a_kill_cut_its_last_append(out, left, is_ours):
    file = AppendOnlyFile(OutputFolder(out, RUN), "log")
    file.append(b"one\n")
    file.append(b"two\n")
    file.close()
    (out / "log").write_bytes(left)
    assert OutputFolder(out, RUN).is_ours("log") == is_ours


def test_a_manifest_from_somebody_else_removes_nothing_outside_the_folder(out, tmp_path):
    force(out)
    (thesis := tmp_path / "thesis.tex").write_text("mine")
    digest = hashlib.sha256(b"mine").hexdigest()
    lines = [{"files": {name: digest}} for name in ("../thesis.tex", str(thesis), "", "a\0")]
    with (out / MANIFEST).open("a") as manifest:
        manifest.writelines(f"{json.dumps(line)}\n" for line in [*lines, [], 7, {"files": {"x": 3}}])
        manifest.write("[" * 100_000)
    assert force(out, {"seed": 5})["seed"] == 5
    assert thesis.read_text() == "mine"


@pytest.mark.parametrize("name", ["report.html", "robust/events.jsonl"])
def test_a_comparison_is_refused_before_its_first_run(tmp_path, name):
    (tmp_path / "robust").mkdir()
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="would be overwritten"):
        compare(out=tmp_path, force=True)
    assert contents(tmp_path) == {name: b"mine"}


def test_a_report_is_not_drawn_over_one_that_the_user_edited(out):
    force(out)
    (out / "report.html").write_text("mine")
    with pytest.raises(InputError, match=r"report\.html: would be overwritten"):
        write_report(out)
    assert (out / "report.html").read_text() == "mine"


def test_another_programs_checkpoint_is_not_taken_for_a_killed_run(tmp_path):
    (tmp_path / "checkpoint.json").write_text("{}")
    with pytest.raises(InputError, match="not platoonlab's"):
        write_report(tmp_path)
    assert contents(tmp_path) == {"checkpoint.json": b"{}"}


def test_a_run_without_a_manifest_gets_a_report_and_loses_nothing(out):
    shutil.copytree(CHECKOUT / "tests/stored/format-1/run", out)
    (out / "report.html").write_text("perhaps edited")
    before = contents(out)
    with pytest.raises(InputError, match="is in no manifest"):
        force(out)
    assert contents(out) == before
    for _ in range(2):
        write_report(out)
    assert [path.read_text() for path in out.glob("report.earlier*")] == ["perhaps edited"]


def test_a_run_that_finds_no_room_for_its_summary_says_so_there_with_all_that_it_scored(out, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "full")

    def fill_at_the_end(snapshot):
        if snapshot.t_s == 1:
            monkeypatch.setattr(Path, "write_bytes", full)

    with pytest.raises(RunError, match="the disk is full"):
        run_ring(BRIEF, out, [fill_at_the_end])
    summary = read_summary(out)
    assert (summary["status"], summary["timing"]["sim_s"]) == ("failed", 1)
    assert "the disk is full" in summary["error"]
    monkeypatch.undo()
    assert force(out)["status"] == "timeout"

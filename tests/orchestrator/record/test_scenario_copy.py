"""Which files travel with a scenario, and what the user is told of them."""

import stat

import pytest

import platoonlab
from orchestrator.record.scenario_copy import scenario_files
from platoonlab.cli.node import compose
from tests.platoonlab.study.small import perform, plan, short_study
from tests.runs import platoonlab as command

BRIEF = {"max_time_s": 1, "fleet.size": 2}
LAW = """import subprocess, sys
print("the law is running", file=sys.stderr)
class Law:
    def __init__(self, program=None, notes=None):
        self.answer = float(subprocess.check_output([program])) if program else 0.0
    def accel_mps2(self, view):
        return self.answer
"""


@pytest.fixture
def home(tmp_path):
    """A scenario's folder, with a private file beside it."""
    (home := tmp_path / "home").mkdir()
    (home / "law.py").write_text(LAW)
    (home / "program").write_text("#!/bin/sh\necho 0.5\n")
    (home / "program").chmod(0o750)
    (tmp_path / "diary.csv").write_text("distance_m,delivery\n0,1\n100,0.5\n")
    (tmp_path / "diary.csv").chmod(0o600)
    return home


def scenario(home, text):
    (home / "s.yaml").write_text(text)
    return home / "s.yaml"


def modes(folder, *names):
    return [stat.S_IMODE(next(folder.rglob(name)).stat().st_mode) for name in names]


@pytest.mark.parametrize(
    "text",
    [
        "channel: {custom: {module: math, files: {notes: ../diary.csv}}}",
        "channel: {table: ../diary.csv}",
        "custom: {file: ../diary.csv}",
        "robust: {trust: {custom: {file: law.py, files: {notes: ../diary.csv}}}}",
        "fleet: {cars: {1: {follower: {custom: {file: law.py, files: {notes: ../diary.csv}}}}}}",
        "strategy: baseline\nfollower: {law: custom, custom: {file: law.py, files: {notes: ../diary.csv}}}",
    ],
)
def test_a_file_that_the_run_does_not_use_is_not_copied_and_the_run_still_repeats(home, text, tmp_path):
    first = platoonlab.run(scenario(home, text), BRIEF, out=tmp_path / "run")
    compose(str(home / "s.yaml"), out=tmp_path / "fleet")
    assert list(tmp_path.glob("*/**/inputs")) == []
    assert platoonlab.run(first.folder).summary["fleet"] == first.summary["fleet"]


def test_only_the_files_of_the_cars_that_run_a_plug_in_are_copied(home):
    text = """follower: {custom: {file: law.py, files: {notes: ../diary.csv}}}
fleet: {cars: {1: {follower: {law: custom, custom: {file: law.py, files: {program: program}}}}}}"""
    assert set(scenario_files(platoonlab.load_scenario(scenario(home, text)))) == {
        "scenario.yaml",
        "inputs/fleet.cars.1.follower.custom.file/law.py",
        "inputs/fleet.cars.1.follower.custom.files.program/program",
    }


def test_copies_keep_their_modes_so_that_a_program_runs_again_and_in_a_study(home, tmp_path):
    text = "follower: {law: custom, custom: {file: law.py, files: {program: program, notes: ../diary.csv}}}"
    first = platoonlab.run(scenario(home, text), BRIEF, out=tmp_path / "run")
    assert platoonlab.run(first.folder).summary["fleet"] == first.summary["fleet"]
    study = short_study({}, BRIEF, scenario=str(home / "s.yaml"), seeds=1)
    assert [row["status"] for row in perform(plan(study), tmp_path / "study")] == ["timeout"]
    compose(str(home / "s.yaml"), out=tmp_path / "fleet")
    for folder in ("run", "study", "fleet"):
        assert modes(tmp_path / folder, "program", "diary.csv") == [0o750, 0o600]


@pytest.mark.parametrize("named", ["../diary.csv", "link.csv"])
def test_a_file_from_outside_the_scenarios_folder_is_named(home, named, tmp_path, caplog):
    (home / "link.csv").symlink_to(tmp_path / "diary.csv")
    text = f"follower: {{law: custom, custom: {{file: law.py, files: {{notes: {named}}}}}}}"
    compose(str(scenario(home, text)), out=tmp_path / "fleet")
    platoonlab.run(home / "s.yaml", BRIEF, out=tmp_path / "run")
    told = [message.partition(" ")[0] for message in caplog.messages if "outside" in message]
    assert told == [str(tmp_path / "diary.csv")] * 2


def test_the_terminal_names_a_scenarios_python_before_it_runs(home):
    lines = command("compose", scenario(home, "follower: {law: custom, custom: {file: law.py}}"), cwd=home)
    assert lines.stderr.splitlines()[:2] == [
        f"Running the code of the controller in {home / 'law.py'}",
        "the law is running",
    ]

"""A run records what made it, and studies and searches do not mix what differs."""

import hashlib
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

import platoonlab
from platoonbase.errors import InputError
from platoonbase.version import code_digest
from platoonlab.study.design import read_run_results
from tests.conftest import CHECKOUT
from tests.platoonlab.study.small import perform, plan, short_study

LAW = """import pathlib, subprocess, threading
import numpy, yaml
class Law:
    def accel_mps2(self, view):
        if view.t_s > 0.5:
            {deed}
        return 0.0
"""
READS = "pathlib.Path('gain.txt').read_text()"
GAIN = {"gain.txt": hashlib.sha256(b"0.3\n").hexdigest()}
BRIEF = {"max_time_s": 1, "fleet.size": 2, "signals": [], "follower.law": "custom"}


@pytest.fixture(autouse=True)
def _in_a_folder_with_data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("gain.txt").write_text("0.3\n")


def with_law(deed):
    Path("law.py").write_text(LAW.format(deed=deed))
    return BRIEF | {"follower.custom.file": "law.py"}


@pytest.mark.parametrize(
    ("deed", "files"),
    [
        (READS, GAIN),
        ("numpy.loadtxt('gain.txt')", GAIN),
        ("subprocess.check_output(['cat', 'gain.txt'])", GAIN),
        (f"thread = threading.Thread(target=lambda: {READS}); thread.start(); thread.join()", GAIN),
        ("log = pathlib.Path('log.txt'); log.write_text(str(view.t_s)); log.read_text()", {}),
    ],
)
def test_the_summary_has_the_digest_of_each_data_file_and_of_no_output(deed, files):
    found = platoonlab.run("ring", with_law(deed)).summary["data_files"]
    assert {Path(name).name: digest for name, digest in found.items()} == files


def test_processes_report_their_files_and_libraries():
    summary = platoonlab.run("ring", with_law(READS), in_process=False).summary
    assert summary["data_files"] == GAIN
    assert (summary["versions"]["PyYAML"], summary["versions"]["code"]) == (yaml.__version__, code_digest())


def test_a_study_resumes_only_with_the_same_data():
    study, out = short_study({}, with_law(READS)), Path("study")
    perform(plan(study, seeds=1), out)
    before = read_run_results(out)
    Path("gain.txt").write_text("0.4\n")
    with pytest.raises(InputError, match=r"gain\.txt, which a plug-in opens, has changed"):
        perform(plan(study, seeds=2), out)
    assert read_run_results(out) == before
    Path("gain.txt").write_text("0.3\n")
    assert len(perform(plan(study, seeds=2), out)) == 2


def test_a_study_stops_when_its_data_changes_between_two_runs():
    deed = f"{READS}; view.t_s > 0.85 and subprocess.run('echo 1 >> gain.txt', shell=True)"
    with pytest.raises(InputError, match="with other inputs"):
        perform(plan(short_study({}, with_law(deed)), seeds=2), Path("study"))


def test_a_search_resumes_only_with_the_same_library(monkeypatch):
    overrides = with_law("import tuned")
    Path("site-packages/tuned-1.0.dist-info").mkdir(parents=True)
    (metadata := Path("site-packages/tuned-1.0.dist-info/METADATA")).write_text("Name: tuned\nVersion: 1.0\n")
    Path("site-packages/tuned.py").touch()
    monkeypatch.syspath_prepend(site := Path("site-packages").resolve())
    monkeypatch.setenv("PYTHONPATH", str(site))
    platoonlab.falsify("ring", overrides, out="search", runs=3, jobs=1, quiet=True)
    metadata.write_text("Name: tuned\nVersion: 1.1\n")
    with pytest.raises(InputError, match=r"tuned, which a plug-in imports, is 1\.1, not 1\.0"):
        platoonlab.falsify("ring", overrides, out="search", runs=4, jobs=1, quiet=True)


@pytest.mark.parametrize(
    "source",
    ["import no_such_library", "class Law:\n def __init__(self): import no_such_library\n accel_mps2 = abs"],
)
def test_a_missing_library_is_to_be_installed(source):
    Path("law.py").write_text(source)
    with pytest.raises(InputError, match="Install the library that provides no_such_library") as refusal:
        platoonlab.check("ring", BRIEF | {"follower.custom.file": "law.py"})
    assert "mend" not in str(refusal.value).lower()


def test_the_code_digest_follows_an_edit_and_not_the_line_ends():
    shutil.copytree(CHECKOUT / "platoonbase", "platoonbase", ignore=shutil.ignore_patterns("__pycache__"))
    program, source = "from platoonbase.version import *; print(code_digest())", Path("platoonbase/errors.py")
    digests = []
    for content in (b"A = 1\n", b"A = 1\r\n", b"A = 2\n"):
        source.write_bytes(content)
        digests.append(subprocess.check_output([sys.executable, "-c", program]))
    assert digests[0] == digests[1] != digests[2]

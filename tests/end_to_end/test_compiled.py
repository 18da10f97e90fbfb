"""The compiled build, with the plain one as its judge."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.conftest import CHECKOUT
from tests.end_to_end.fleets import assert_same_run

OWN_STRATEGY = """
import numpy as np
import platoonlab

class Finder(platoonlab.FrontFinder):
    pass

class Timid(platoonlab.Robust):
    def __init__(self, car):
        super().__init__(car)
        self.finder, self.radio = Finder(car), car.radio

    def drive(self, ego):
        self.finder.update(ego)
        heard = self.radio.pcm(np.int64(0)), self.radio.pam(None), self.radio.last_heard(np.int64(0))
        decision = super().drive(ego)
        if pam := decision.pam:
            pam = pam._replace(members=list(pam.members), speed_mps=np.float32(3))
        return decision._replace(accel_mps2=min(decision.accel_mps2, 1 + any(heard)), pam=pam)
"""
RUNS = {
    "processes": ["field", "--set=max_time_s=60"],
    "damage": ["ring", "--set=channel={loss: 0.3, corrupt: 0.1, reorder: 0.1}", "--set=max_time_s=30"],
    "no radar": ["ring", "--set=fleet.radar=false", "--set=roadside.relay=true", "--set=max_time_s=20"],
    "a lie": ["liar", "--strategy=paper", "--set=faults.0.at_s=2", "--set=max_time_s=10"],
    "a subclass": [
        "ring",
        "--strategy=custom",
        "--set=custom={file: own.py, class_name: Timid}",
        "--set=max_time_s=10",
    ],
}


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    if not shutil.which("cc"):
        pytest.skip("there is no C compiler on PATH")
    folder = tmp_path_factory.mktemp("compiled")
    subprocess.run(
        [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", folder, CHECKOUT],
        env=os.environ | {"HATCH_BUILD_HOOK_ENABLE_CUSTOM": "1"},
        check=True,
    )
    for of_the_compiler in ("librt", "mypy", "mypy_extensions"):
        (folder / f"{of_the_compiler}.py").write_text("raise ImportError('a user has not installed this')")
    return folder


def platoonlab(tree, *words, **options):
    command, environment = [sys.executable, "-P", "-m", "platoonlab"], os.environ | {"PYTHONPATH": str(tree)}
    return subprocess.check_output([*command, *words], env=environment, text=True, **options)


def test_the_version_tells_which_build_it_is(compiled):
    assert platoonlab(compiled, "--version") == platoonlab(CHECKOUT, "--version").strip() + " (compiled)\n"


@pytest.mark.parametrize("name", RUNS)
def test_it_gives_the_same_bytes(compiled, name, tmp_path):
    (tmp_path / "own.py").write_text(OWN_STRATEGY)
    words = ["run", *RUNS[name], *([] if name == "processes" else ["--in-process"])]
    for tree, out in ((CHECKOUT, "plain"), (compiled, "compiled")):
        platoonlab(tree, *words, "--out", out, cwd=tmp_path)
    assert_same_run(tmp_path / "plain", tmp_path / "compiled")

"""The compiled build, with the plain one as its judge."""

import json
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
SUBCLASSES = """
import platoonlab

class Finder(platoonlab.FrontFinder):
    pass

class Counting(platoonlab.Robust):
    def __init__(self, car):
        super().__init__(car)
        self.finder, self.ticks = Finder(car), 0
        self.finder.found = 0

    def drive(self, ego):
        self.ticks += 1
        self.finder.found += self.finder.update(ego) is not None
        return super().drive(ego)

    def counters(self):
        return {"ticks": self.ticks, "found": self.finder.found}

class OwnPaper(platoonlab.Paper):
    pass

class OwnHuman(platoonlab.Human):
    pass

class Coast(platoonlab.Strategy):
    def __init__(self, car):
        pass

    def drive(self, ego):
        return platoonlab.Decision(0)

class Strict(platoonlab.Plausibility):
    checked = 0

    def check(self, ego, message):
        self.checked += 1
        return super().check(ego, message) or (None if self.checked % 7 else "the seventh")

class Trusting(platoonlab.Detector):
    def __init__(self, car):
        self.car = car

    def check(self, ego, message):
        return None

class Law(platoonlab.FollowerLaw):
    def accel_mps2(self, view):
        return view.front_speed_mps - view.speed_mps

class Model(platoonlab.ChannelModel):
    def __init__(self, context):
        self.count = 0

    def fates(self, links):
        self.count += 1
        return [platoonlab.Fate(self.count % 3 > 0) for _ in links]
"""
FORKING = """
import json, sys
import numpy as np
import platoonlab

def future(sim):
    ticks = []
    while not sim.done:
        tick = sim.step({1: np.float32(-1), 2: 0} if 4 < sim.t_s < 5 else None)
        ticks.append((list(tick.cars), list(tick.frames), tick.events))
    return ticks, sim.summary["vehicles"]

with platoonlab.Simulation("ring", json.loads(sys.argv[1])) as sim:
    while sim.t_s < 3:
        sim.step()
    twin, stray = sim.fork(), sim.fork()
    stray.inject({"loss": 1})
    future(stray)
    assert future(twin) == (expected := future(sim))
print(expected)
"""
ROUGH = {
    "fleet": {"size": 3, "start_speed_kmh": 30, "spacing_m": 16},
    "signals": [{"at_m": 90, "first_green_s": 8}],
    "sensors": {"gnss_error_m": 0.5, "radar_dropout": 0.05},
    "channel.loss": 0.2,
    "max_time_s": 8,
}


def own(key, class_name):
    return {key: {"file": "own.py", "class_name": class_name}}


FORKS = {
    **{name: {"strategy": name} for name in ("baseline", "paper", "robust")},
    "relayed": {"fleet.radar": False, "roadside.relay": True},
    **{
        name: {"strategy": "custom"} | own("custom", name)
        for name in ("Counting", "OwnPaper", "OwnHuman", "Coast")
    },
    **{
        name: {"robust.trust.detector": "custom"} | own("robust.trust.custom", name)
        for name in ("Strict", "Trusting")
    },
    "Law": {"follower.law": "custom"} | own("follower.custom", "Law"),
    "Model": {"channel.model": "custom"} | own("channel.custom", "Model"),
}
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


def python(tree, *words, **options):
    environment = os.environ | {"PYTHONPATH": str(tree)}
    return subprocess.check_output([sys.executable, "-P", *words], env=environment, text=True, **options)


def platoonlab(tree, *words, **options):
    return python(tree, "-m", "platoonlab", *words, **options)


def test_the_version_tells_which_build_it_is(compiled):
    assert platoonlab(compiled, "--version") == platoonlab(CHECKOUT, "--version").strip() + " (compiled)\n"


@pytest.mark.parametrize("name", RUNS)
def test_it_gives_the_same_bytes(compiled, name, tmp_path):
    (tmp_path / "own.py").write_text(OWN_STRATEGY)
    words = ["run", *RUNS[name], *([] if name == "processes" else ["--in-process"])]
    for tree, out in ((CHECKOUT, "plain"), (compiled, "compiled")):
        platoonlab(tree, *words, "--out", out, cwd=tmp_path)
    assert_same_run(tmp_path / "plain", tmp_path / "compiled")


@pytest.mark.parametrize("name", FORKS)
def test_a_fork_has_the_same_future_as_in_the_plain_install_also_with_subclasses(compiled, name, tmp_path):
    (tmp_path / "own.py").write_text(SUBCLASSES)
    words = ("-c", FORKING, json.dumps(ROUGH | FORKS[name]))
    assert python(compiled, *words, cwd=tmp_path) == python(CHECKOUT, *words, cwd=tmp_path)

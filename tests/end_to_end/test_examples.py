"""The plug-ins in examples/, and the ready scenario of unlike cars."""

import ast
import re
import subprocess
import sys

import pytest

from benchmarks.batch import is_safe
from tests.conftest import CHECKOUT
from tests.runs import platoonlab, read_rows, read_summary, run_ring, run_scenario

EXAMPLES = CHECKOUT / "examples"


@pytest.mark.parametrize("file", sorted(EXAMPLES.glob("*.py")), ids=lambda file: file.name)
def test_each_is_short_and_imports_only_platoonlab_and_numpy(file):
    nodes = list(ast.walk(ast.parse(file.read_text())))
    names = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    names |= {node.module.partition(".")[0] for node in nodes if isinstance(node, ast.ImportFrom)}
    assert names - sys.stdlib_module_names <= {"platoonlab", "numpy"}
    assert len(file.read_text().splitlines()) < 80


def test_the_event_triggered_sender_needs_under_half_the_frames():
    lap, mine = (
        {"laps": 1, "fleet.size": 4},
        {"strategy": "custom", "custom.file": EXAMPLES / "event_triggered.py"},
    )
    periodic, triggered = run_ring(lap), run_ring(lap | mine)
    sent = [sum(car["counters"]["frames_sent"] for car in run["vehicles"]) for run in (periodic, triggered)]
    assert sent[1] < sent[0] / 2
    assert is_safe({"status": triggered["status"], **triggered["fleet"]})
    assert triggered["fleet"]["fuel_ml"] < 1.05 * periodic["fleet"]["fuel_ml"]


def test_the_brake_warning_widens_the_least_gap_unless_its_message_is_lost():
    short = {"fleet.size": 4, "max_time_s": 38}
    warned, unheard, without = (
        run_scenario(EXAMPLES / "brake_warning.yaml", short | keys)["fleet"]["min_gap_m"]
        for keys in ({}, {"faults": [{"loss": 1, "messages": ["brakewarning"]}]}, {"strategy": "robust"})
    )
    assert warned > without + 2
    assert unheard == pytest.approx(without, abs=0.3)


def test_the_truck_stops_in_time_and_owes_that_to_the_safety_layer():
    held, bare = (
        run_scenario("truck", {"robust.safety_layer": is_on, "max_time_s": 50}) for is_on in (True, False)
    )
    assert held["fleet"]["min_gap_m"] > 1
    assert bare["fleet"]["collisions"] > 0


@pytest.mark.parametrize(("radar", "is_heard"), [(True, True), (True, False), (False, True)])
def test_the_safety_layer_holds_a_weak_brake_behind_a_strong_one(radar, is_heard, tmp_path):
    (tmp_path / "law.py").write_text("class Flat:\n    def accel_mps2(self, view):\n        return 4.0\n")
    weak = {
        "car": {"max_brake_mps2": 3},
        "follower": {"law": "custom", "custom": {"file": tmp_path / "law.py"}},
    }
    keys = {"fleet": {"size": 2, "radar": radar, "cars": {0: {"car": {"max_brake_mps2": 12}}, 1: weak}}}
    keys |= {"script": [{"at_s": 20, "brake_mps2": 12}], "faults": [{"at_s": 20 * is_heard, "loss": 1}]}
    summary = run_scenario("emergency-brake", keys | {"max_time_s": 30})
    assert 0.9 < summary["fleet"]["min_gap_m"] < 6.8
    assert summary["vehicles"][1]["distance_m"] > 200


def test_one_law_in_python_c_and_octave_drives_the_same_as_processes_and_in_process(tmp_path):
    folder, keys = EXAMPLES / "external", {"max_time_s": 25, "fleet.size": 3, "channel.loss": 0.6}
    assert all(len((folder / name).read_text().splitlines()) < 60 for name in ("law.c", "law.m"))
    subprocess.run(["cc", "-Wall", "-Werror", "-o", tmp_path / "law", folder / "law.c"], check=True)
    settings = [f"--set={key}={value}" for key, value in keys.items()]
    done = platoonlab("run", folder / "law.yaml", *settings, "--out", tmp_path / "python")
    assert "Running the code of the external program in `python3 law.py`" in done.stderr
    assert read_summary(tmp_path / "python")["fleet"]["distance_m"] > 500
    for name, command in (("c", [tmp_path / "law"]), ("octave", ["octave-cli", "--quiet", folder / "law.m"])):
        run_scenario(
            folder / "law.yaml", keys | {"external.command": list(map(str, command))}, tmp_path / name
        )
        assert read_rows(tmp_path / name) == read_rows(tmp_path / "python")


def test_the_training_example_improves_its_policy_and_hands_it_to_falsify(tmp_path):
    small = (EXAMPLES / "train_policy.py").read_text().replace("40, 8", "16, 4").replace("runs=100", "runs=6")
    (tmp_path / "train.py").write_text(small.replace('"max_time_s": 45', '"max_time_s": 15'))
    words = [sys.executable, tmp_path / "train.py", "4", tmp_path / "search"]
    output = subprocess.run(words, capture_output=True, text=True, check=True).stdout
    first, *_, last = map(int, re.findall(r"median return is (-?\d+)", output))
    assert last > 1.5 * first
    assert "platoonlab.Policy" in next((tmp_path / "search").rglob("*.py")).read_text()


def test_a_detector_may_read_messages_of_ones_own(tmp_path):
    (tmp_path / "wary.py").write_text(
        "class Wary:\n"
        "    def __init__(self, car): self.radio = car.radio\n"
        "    def sense(self, ego): self.radio.arrived('BrakeWarning')\n"
        "    def check(self, ego, message): return None\n"
    )
    keys = {
        "messages.custom": [{"file": CHECKOUT / "examples" / "brake_warning.asn", "type": "BrakeWarning"}],
        "robust.trust": {"detector": "custom", "custom": {"file": tmp_path / "wary.py"}},
    }
    assert run_ring(keys | {"max_time_s": 1})["status"] == "timeout"

"""A user's law that breaks or never answers, where no other process watches it."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from platoonbase.errors import InputError
from platoonbase.plugins import deadline
from platoonlab.study.results import result_of
from tests.runs import read_events, run_ring

LAW = """
import pathlib, time

def hang():
    while pathlib.Path(__file__).exists():
        try:
            time.sleep(0.01)
        except BaseException:
            pass

{at_import}

class Law:
    def __init__(self):
        {in_init}

    def accel_mps2(self, view):
        {in_call}
        return 3.0
"""


@pytest.fixture
def law(tmp_path):
    def overrides(at_import="", in_init="pass", in_call=""):
        (tmp_path / "law.py").write_text(LAW.format(at_import=at_import, in_init=in_init, in_call=in_call))
        return {
            "follower": {"law": "custom", "custom": {"file": tmp_path / "law.py"}},
            **{"strategy": "paper", "fleet.size": 2, "signals": [], "max_time_s": 1, "nodes.deadline_s": 1},
        }

    yield overrides
    (tmp_path / "law.py").unlink()


@pytest.mark.parametrize(
    ("where", "told"),
    [("at_import", "while it is imported"), ("in_init", "in its __init__"), ("in_call", "at 0 s")],
)
def test_a_law_that_hangs_before_the_run_is_refused(law, monkeypatch, where, told):
    monkeypatch.setattr(deadline, "START_DEADLINE_S", 1)
    with pytest.raises(InputError, match=f"law.py hangs {told}"):
        run_ring(law(**{where: "hang()"}))


def test_a_law_that_hangs_later_fails_the_run_also_outside_the_main_thread(law):
    with ThreadPoolExecutor(1) as thread:
        summary = thread.submit(run_ring, law(in_call="view.t_s >= 0.5 and hang()")).result()
    assert (summary["status"], summary["timing"]["sim_s"]) == ("failed", 0.5)
    assert "vehicle-1: The controller Law" in summary["error"]


def test_the_run_may_go_on_without_the_car_that_hangs(law, tmp_path):
    overrides = law(in_call="view.t_s >= 0.5 and hang()") | {"nodes.on_failure": "continue"}
    assert run_ring(overrides, tmp_path / "run")["status"] == "timeout"
    lost = [event for event in read_events(tmp_path / "run") if event["type"] == "node_lost"]
    assert [(event["t"], event["node"]) for event in lost] == [(0.5, "vehicle-1")]


@pytest.mark.parametrize(
    "breaks_at", ["1e-6", "view.speed_mps * view.step_s"], ids=["contact", "a tick before"]
)
def test_the_collision_that_breaks_a_law_is_scored(law, breaks_at):
    into_a_standing_car = {"script": [{"speed_kmh": 0}], "max_time_s": 9, "sensors.radar_gap_noise_m": 0}
    score = result_of(run_ring(law(in_call=f"assert view.gap_m > {breaks_at}") | into_a_standing_car))
    assert (score["status"], score["collisions"], score["fuel_ml"]) == ("failed", 1, None)


def test_clearing_the_faults_does_not_revive_a_lost_cars_radio(law):
    overrides = law(in_call="view.t_s >= 0.2 and hang()") | {"nodes.on_failure": "continue"}
    channel = run_ring(overrides | {"faults": [{"at_s": 0.5, "clear": True}]})["channel"]
    # Each car is heard at the first two ticks. The leader's later frames reach a dead radio.
    assert channel["dropped"]["dead_radio"] >= 8 > channel["delivered"]

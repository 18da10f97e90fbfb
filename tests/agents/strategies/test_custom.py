"""A strategy of the user's own: what it may do, and what it is told when it does wrong."""

import pytest

from platoonbase.errors import InputError
from tests.runs import read_events, read_rows, run_ring, run_scenario

SHORT = {"fleet.size": 3, "max_time_s": 8}


def strategy(tmp_path, answer, body="", **parameters):
    (tmp_path / "mine.py").write_text(
        "import numpy\nfrom platoonlab import *\n"
        f"class Mine:\n    def __init__(self, car, **keys):\n        self.car = car\n        {body}\n"
        f"        vars(self).update(keys)\n    def drive(self, ego):\n        return {answer}\n"
    )
    return {"strategy": "custom", "custom": {"file": tmp_path / "mine.py", "parameters": parameters}}


@pytest.mark.parametrize("ours", ["Paper", "Robust"])
def test_ours_drive_the_same_through_the_user_s_door(ours, tmp_path):
    wrapped = strategy(tmp_path, "self.ours.drive(ego)", f"self.ours = {ours}(car)")
    for name, keys in (("wrapped", wrapped), ("direct", {"strategy": ours})):
        run_ring(SHORT | keys, tmp_path / name)
    for file in ("trajectories.csv", "capture.pcap"):
        assert (tmp_path / "wrapped" / file).read_bytes() == (tmp_path / "direct" / file).read_bytes()


def test_it_steers_keeps_silent_and_reports_in_its_own_words(tmp_path):
    events = "[{'type': 'tick', 'n': numpy.int8(3)}]"
    answer = f"Decision(numpy.float32(1), 'drift', 0.01, send_pcm=False, events={events})"
    summary = run_ring({"fleet.size": 1, "max_time_s": 5} | strategy(tmp_path, answer), tmp_path / "run")
    assert summary["vehicles"][0]["counters"]["frames_sent"] == 0
    assert summary["fleet"]["max_offset_m"] > 0.1
    assert read_rows(tmp_path / "run")[-1]["mode"] == "drift"
    assert read_events(tmp_path / "run")[0] == {"t": 0.0, "vehicle": 0, "type": "tick", "n": 3}


@pytest.mark.parametrize("radar", [True, False])
def test_the_safety_layer_holds_a_reckless_one_that_asks_for_it(radar, tmp_path):
    held, bare = (
        run_scenario(
            "emergency-brake",
            {
                "fleet": {"size": 3, "radar": radar},
                "max_time_s": 36,
                "signals": [{"at_m": 90, "first_green_s": 12}],
            }
            | strategy(
                tmp_path, "Decision(2.0 if ego.speed_mps < 12 + self.car.number else 0.0)", safety_layer=asks
            ),
        )["fleet"]
        for asks in (True, False)
    )
    assert (held["collisions"], held["red_violations"]) == (0, 0)
    assert held["safety_layer_share"] > 0.1
    assert min(bare["collisions"], bare["red_violations"]) > 0


def test_the_scenario_can_take_away_the_layer_that_a_strategy_asks_for(tmp_path):
    keys = {"fleet.size": 1, "max_time_s": 18, "robust.safety_layer": False, "car.max_lateral_mps2": None}
    fleet = run_scenario("ring", keys | strategy(tmp_path, "Decision(2.0)", safety_layer=True))["fleet"]
    assert (fleet["red_violations"], fleet["safety_layer_share"]) == (1, 0)


@pytest.mark.parametrize(
    ("answer", "told"),
    [
        ("1.0", "the result of drive is 1.0. It must be a platoonlab.Decision"),
        ("Decision(float('nan'))", "accel_mps2 is nan. It must be a finite number"),
        ("Decision(0, '=1+1')", "mode is '=1+1'. It must be a word"),
        ("Decision(0, membership=Membership((1, 2), 0))", "with car 0 among them"),
        ("Decision(0, events=[{'type': 'collision'}])", "only the run itself reports this"),
        ("Decision(0, events=[{'type': 'split', 'rear': []}])", 'lists of cars under "front" and "rear"'),
        ("Decision(0, messages={'Horn': 1})", "messages.custom lists no type"),
        ("Decision(0, pam=Pam(0, 0, 0, 0, None, 0, 0))", "cannot send this Pam"),
        ("self.car.radio.arrived('Horn')", "messages.custom lists no type, and not Horn (line 9)"),
    ],
)
def test_a_wrong_answer_is_refused_before_the_run(answer, told, tmp_path):
    with pytest.raises(InputError) as refusal:
        run_ring(SHORT | strategy(tmp_path, answer))
    assert told in str(refusal.value)

import textwrap

import numpy as np
import pytest

import platoonlab
from benchmarks.lies_published import LAWS, PUBLISHED_MPS, impact_mps
from tests.agents.scenes import CODEC
from tests.conftest import CHECKOUT
from tests.runs import run_scenario

SHORT = {
    "max_time_s": 8,
    "fleet.size": 3,
    "script": [{"at_s": 0, "speed_kmh": 100}],
    "faults": [{"at_s": 2, "for_s": 4, "sender": 1, "lie": {"accel_mps2": 10}}],
}
BARE = {"strategy": "paper", "follower.law": "ploeg", "fleet.spacing_m": 20}
OWN = {
    "robust.trust.detector": "custom",
    "robust.trust.custom.file": CHECKOUT / "examples" / "my_detector.py",
}


def test_the_false_bytes_crash_a_bare_law_and_the_record_names_them(tmp_path):
    run = platoonlab.run("liar", SHORT | BARE, out=tmp_path)
    frames = run.frames(2)
    false = frames["lie"] == 0
    assert (set(frames["sender"][false]), set(frames["type"][false])) == ({"vehicle-1"}, {"PCM"})
    assert frames["sent"][false] == pytest.approx(np.arange(20, 60) / 10)
    capture = (tmp_path / "capture.pcap").read_bytes()
    assert len(claims(capture, accel_mps2=10)) == 40
    account = platoonlab.explain(run)[0]
    assert (account.kind, account.vehicle) == ("collision", 2)
    assert "40 were false: 40 not rejected (fault 0)" in " ".join(str(account).split())
    assert account.faults[0].startswith("vehicle-1 claims an acceleration of 10 m/s²")
    assert (run.summary["detection"]["detected"], run.summary["detection"]["recall"]) == (0, 0)


def claims(capture, **fields):
    messages, place = [], 24
    while place < len(capture):
        length = int.from_bytes(capture[place + 8 : place + 12], "little")
        messages.append(CODEC.decode(capture[place + 16 : place + 16 + length]))
        place += 16 + length
    return [each for each in messages if fields.items() <= each._asdict().items()]


def test_robust_catches_the_liar_and_the_report_says_so(tmp_path):
    run = platoonlab.run("liar", SHORT, out=tmp_path)
    (lie,) = run.summary["detection"]["by_lie"]
    assert (lie["false_frames"], run.summary["fleet"]["collisions"]) == (40, 0)
    assert lie["detection_s"] <= 0.5
    frames = run.frames(2)
    assert set(frames["rejected"][frames["lie"] == 0]) == {"distrusted"}
    page = run.report.read_text()
    assert "Car 2 distrusts car 1: its speed does not follow its acceleration" in page
    assert "First caught by" in page


def test_lies_and_a_detector_of_ones_own_give_the_same_bytes_as_processes(tmp_path):
    lies = [{"accel_random_mps2": 12}, {"ghost": True, "position_offset_m": -8}, {"replay_s": 1}]
    changes = SHORT | OWN | {"faults": [{"at_s": 2, "sender": 1, "lie": lie} for lie in reversed(lies)]}
    one, many = (
        platoonlab.run("liar", changes, out=tmp_path / str(alone), in_process=alone)
        for alone in (True, False)
    )
    assert one.summary["detection"] == many.summary["detection"]
    assert one.summary["detection"]["by_lie"][0]["reason"].startswith("it claims")
    for name in ("capture.pcap", "trajectories.csv", "events.jsonl", "frames.bin"):
        assert (one.folder / name).read_bytes() == (many.folder / name).read_bytes()


class ReadsAll:
    def __init__(self, car):
        self.radio, self.ours = car.radio, platoonlab.Plausibility(car)

    def sense(self, ego):
        self.radio.pcms()
        return self.ours.sense(ego)

    def check(self, ego, message):
        return self.ours.check(ego, message)


def test_a_detector_may_read_the_radio_and_build_on_ours():
    run = platoonlab.run("liar", SHORT | {"robust.trust.detector": "custom", "robust.trust.custom": ReadsAll})
    assert run.summary["detection"]["detected"] == 1


@pytest.mark.parametrize(
    ("body", "complaint"),
    [
        ("def check(self, ego, message): return True", "check must return None"),
        ("def check(self, ego, message): return message.speed_mps and None", "returned 0.0"),
        ("def check(self, ego, message): message.speed_mps", "AttributeError.*line 3"),
        ("def check(self, ego, message): pass\ndef sense(self, ego): return [3]", "sense must return"),
        ("def test(self): pass", r"no class with a method check\(self, ego, message\)"),
    ],
)
def test_a_broken_detector_is_bad_input(tmp_path, body, complaint):
    file = tmp_path / "mine.py"
    file.write_text("class Mine:\n    def __init__(self, car): pass\n" + textwrap.indent(body, "    "))
    with pytest.raises(platoonlab.InputError, match=f"robust.trust.custom.*{complaint}"):
        platoonlab.check("liar", OWN | {"robust.trust.custom.file": file})


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        (
            {"robust.trust.custom.file": OWN["robust.trust.custom.file"]},
            "without robust.trust.detector=custom",
        ),
        ({"robust.trust.detector": "none", "robust.trust.again_after_s": 9}, "again_after_s has no effect"),
        ({"fleet.humans": [3]}, "faults.0.lie has no effect"),
        ({"follower.law": "path", "faults": [{"sender": 3, "lie": {"speed_kmh": 0}}]}, "front_speed=radio"),
    ],
)
def test_what_cannot_act_gets_a_warning(changes, warning):
    (told,) = platoonlab.check("liar", changes).warnings
    assert warning in told


@pytest.mark.parametrize(
    ("law", "lie"),
    [("PATH, 5 m", ("speed_kmh", 50)), ("Ploeg", ("accel_mps2", 10))],
)
def test_bare_laws_crash_where_the_published_ones_do(law, lie):
    published_mps = PUBLISHED_MPS[lie][list(LAWS).index(law)]
    assert impact_mps(law, lie, seed=1, step_s=0.1) == pytest.approx(published_mps, rel=0.25)


@pytest.mark.parametrize(("detector", "runs_red"), [("none", True), ("default", False)])
def test_a_roadside_unit_that_puts_off_its_red_fools_only_a_car_without_a_detector(detector, runs_red):
    changes = {
        "max_time_s": 15,
        "fleet": {"size": 1, "start_speed_kmh": 50},
        "signals": [{"at_m": 116, "green_s": 5, "amber_s": 3, "red_s": 20, "first_green_s": 0}],
        "faults": [{"sender": "rsu-0", "lie": {"timing_offset_s": 8}}],
        "robust.trust.detector": detector,
    }
    assert run_scenario("ring", changes)["fleet"]["red_violations"] == runs_red


@pytest.mark.parametrize("counts_on_spat", [True, False])
def test_false_timing_traps_a_fast_truck_in_the_dilemma_zone_only_if_it_counts_on_spat(counts_on_spat):
    changes = {
        "max_time_s": 12,
        "speed_limit_kmh": 100,
        "car": {"max_brake_mps2": 5, "lag_s": 0.5},
        "fleet": {"size": 1, "start_speed_kmh": 100},
        "signals": [{"at_m": 225, "green_s": 6, "amber_s": 2, "red_s": 20, "first_green_s": 0}],
        "faults": [{"sender": "rsu-0", "lie": {"timing_offset_s": 8}}],
        "robust.trust.announced_red": counts_on_spat,
    }
    assert run_scenario("ring", changes)["fleet"]["red_violations"] == counts_on_spat


@pytest.mark.parametrize("strategy", ["paper", "robust"])
def test_without_radar_a_ghost_that_stands_in_the_road_stops_the_platoon(strategy):
    ghost = {"sender": 1, "lie": {"ghost": True, "position_m": 150, "speed_kmh": 0, "accel_mps2": 0}}
    changes = {"strategy": strategy, "max_time_s": 25, "signals": [], "faults": [ghost]}
    summary = run_scenario("ring", changes | {"fleet": {"size": 2, "radar": False}})
    assert summary["status"] == "timeout"
    assert 100 < summary["vehicles"][0]["distance_m"] < 146
    assert summary["fleet"]["collisions"] == 0

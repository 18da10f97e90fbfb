"""Accounts of runs whose facts follow from their scripts."""

import json
import shlex
import shutil

import pytest
from typer.testing import CliRunner

import platoonlab
from platoonbase.errors import InputError
from platoonlab.cli import app
from tests.conftest import CHECKOUT
from tests.runs import platoonlab as command, read_events, read_rows, run_ring

# Both drive at 10 m/s, 10 m apart. From 2 s nothing is heard, and the leader brakes at 5 m/s² with no lag.
# The follower holds its speed, so the gap is 10 - 2.5 (t - 2)², and closes at 4 s with 10 m/s.
BLACKOUT = {
    "strategy": "custom",
    "fleet": {"size": 2, "spacing_m": 14.5, "start_speed_kmh": 36, "radar": False},
    "car": {"lag_s": 0, "length_m": 4.5},
    "route.ring_m": 4000,
    "signals": [],
    "max_time_s": 5,
    "script": [{"at_s": 2, "brake_mps2": 5}],
    "faults": [{"at_s": 99, "loss": 0.5}, {"at_s": 2, "for_s": 9, "loss": 1, "sender": 0}],
}
TRUSTING = """
from platoonlab import Belief
import platoonlab

class Trusting:
    def __init__(self, car):
        self.radio = car.radio

    def drive(self, ego):
        if (pcm := self.radio.pcm(0)) is None:
            return platoonlab.Decision(0.0)
        rear_m = pcm.route_offset_m - pcm.length_m + pcm.speed_mps * (ego.t_s - pcm.generated_s)
        asks_mps2 = {"cruise": 1.5, "keep-gap": 0.0, "never": float("inf")}
        belief = Belief(rear_m - ego.s_m, pcm.speed_mps, pcm)
        return platoonlab.Decision(0.0, belief=belief, asks_mps2=asks_mps2)
"""
SILENT = """
import platoonlab

class Silent:
    def __init__(self, car): pass
    def drive(self, ego): return {}
"""


def drive(folder, source, overrides=None):
    (folder / "mine.py").write_text(source)
    run_ring(BLACKOUT | {"custom.file": folder / "mine.py"} | (overrides or {}), folder / "run")
    return folder / "run"


def explained(*words):
    result = CliRunner().invoke(app, ["explain", *map(str, words)], catch_exceptions=False)
    return " ".join(result.output.split()), result.stdout


@pytest.fixture(scope="module")
def blackout(tmp_path_factory):
    return drive(tmp_path_factory.mktemp("blackout"), TRUSTING)


def test_a_blackout_is_told_as_it_was_scripted(blackout):
    [account] = platoonlab.explain(blackout)
    assert (account.kind, account.t_s, account.vehicle, account.ahead) == ("collision", 4.0, 1, 0)
    [heard] = account.hearing
    assert (heard.sender, heard.last.sent_s, heard.last.read_s, heard.age_s) == ("vehicle-0", 1.9, 2.0, 2.1)
    assert [(each.cause, each.frames, each.fault) for each in heard.missed] == [("loss", 20, 1)]
    for step in account.steps[1:]:
        assert step.gap_m == pytest.approx(10 - 2.5 * max(0, step.t_s - 2) ** 2, abs=0.01)
        assert (step.believed_gap_m, step.believed_front_speed_mps) == pytest.approx((10, 10), abs=0.02)
        assert step.age_s == step.heard_age_s == pytest.approx(max(0.1, step.t_s - 1.9))
        assert (step.asks_mps2, step.winner) == ({"cruise": 1.5, "keep-gap": 0}, "keep-gap")
    text, _ = explained(blackout)
    for fact in (
        "Collision at 4.0 s: car 1 hits car 0",
        "The last PCM from car 0 (ahead) is 2.1 s old: sent at 1.9 s, read at 2.0 s.",
        "Of 20 sent since: 20 lost (fault 1).",
        "Fault 1 loss 100% from vehicle-0 for 9 s, from 2 s.",
        "At 3.9 s, a gap of 10.0 m to a car at 36 km/h; it was 1.0 m to car 0 at 2 km/h.",
        "keep-gap won with 0.0 m/s². The others: cruise 1.5.",
        "from 2.0 s by script (-5.0 m/s²)",
    ):
        assert fact in text


def test_a_silence_that_ended_and_frames_that_are_late_are_told_by_a_strategy_that_tells_nothing(tmp_path):
    faults = [{"at_s": 1, "for_s": 1.5, "dead": [0]}, {"at_s": 3, "latency_ms": 700, "jitter_ms": 0}]
    folder = drive(
        tmp_path, SILENT.format("platoonlab.Decision(0.0)"), {"faults": faults, "fleet.radar": True}
    )
    [account] = platoonlab.explain(folder)
    text = " ".join(str(account).split())
    assert (
        "is 0.8 s old: sent at 3.2 s, read at 4.0 s under fault 1. Of 7 sent since: 7 still in flight" in text
    )
    assert "no new one from 1.0 to 2.6 s: 15 lost to a dead radio (fault 0)" in text
    assert "strategy won with 0.0" in text
    assert account.steps[-2].radar_gap_m == pytest.approx(account.steps[-2].gap_m, abs=0.5)
    assert account.steps[-2].believed_gap_m is None


def test_messages_that_arrive_and_are_not_believed_are_told_apart_from_lost_ones(tmp_path):
    stubborn = TRUSTING.replace(
        "        rear_m =", "        self.kept = pcm = pcm if ego.t_s < 2.05 else self.kept\n        rear_m ="
    )
    [account] = platoonlab.explain(drive(tmp_path, stubborn, {"faults": []}))
    assert "Of 20 sent since: 20 read and not believed." in " ".join(str(account).split())


def test_a_violation_is_told_with_the_signal_and_its_last_spat(tmp_path):
    overrides = {
        "fleet.size": 1,
        "script": [],
        "signals": [{"at_m": 44.5, "green_s": 1, "amber_s": 2, "first_green_s": 0}],
        "faults": [{"at_s": 0.5, "loss": 1, "messages": ["SPaT"]}],
    }
    text, _ = explained(drive(tmp_path, SILENT.format("platoonlab.Decision(0.0)"), overrides))
    assert "Red light at 4.5 s: car 0 crosses signal 0 on red at 36 km/h" in text
    assert "SPaT from rsu-0 (at the signal) is 4.1 s old" in text
    assert "turned amber at 1.0 s, with the car 34.5 m from the line" in text
    assert "red at 3.0 s, with the car 14.5 m from the line" in text


def test_any_car_and_time_can_be_asked_for_and_json_has_it_all(blackout):
    first, second = json.loads(explained(blackout, "--at", 3.04, "--json")[1])
    assert (first["vehicle"], first["t_s"], first["steps"][-1]["winner"]) == (0, 3.0, "script")
    [account] = platoonlab.explain(platoonlab.load_run(blackout), vehicle=1, at_s=3)
    assert (second["text"], second["hearing"][0]["missed"][0]["frames"]) == (str(account), 10)
    assert platoonlab.explain(blackout, vehicle=0) == []
    assert "Car 0 had no collision" in explained(blackout, "--vehicle", 0)[0]
    assert "No PCM yet from car 0" in explained(blackout, "--at", 0)[0]


def test_hundreds_of_fallbacks_fit_on_a_page(tmp_path):
    source = SILENT.format("platoonlab.Decision(0.0, events=[{'type': 'fallback'}])")
    folder = drive(tmp_path, source, {"fleet.size": 4})
    fallbacks = [event for event in read_events(folder) if event["type"] == "fallback"]
    text, lines = explained(folder)
    assert len(fallbacks) > 200
    assert text.startswith("Collision")
    assert f"Further: {len(fallbacks) - 2} fallbacks" in text
    assert len(lines.splitlines()) < 100


def test_the_collision_that_broke_a_controller_is_still_explained(tmp_path):
    folder = drive(
        tmp_path, SILENT.format("platoonlab.Decision(0 / (ego.t_s < 3.85))"), {"fleet.spacing_m": 14.4}
    )
    [account] = platoonlab.explain(folder)
    assert (account.t_s, account.steps[-1].winner) == (float(read_rows(folder)[-1]["t"]), "held")


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ("asks_mps2=[1]", "asks_mps2 is [1]. It must be a dict"),
        ("asks_mps2={'<b>': 1}", "a layer's name is '<b>'"),
        ("asks_mps2={'gap': 'x'}", "asks_mps2['gap'] is 'x'. It must be a finite number"),
        ("asks_mps2={f'at{ego.t_s * 10:.0f}': 1}", "Keep to the same names"),
        ("belief=3", "belief is 3. It must be a platoonlab.Belief"),
    ],
)
def test_a_strategy_that_tells_nonsense_is_told_so(tmp_path, fields, message):
    try:
        folder = drive(tmp_path, SILENT.format(f"platoonlab.Decision(0.0, {fields})"))
        error = platoonlab.load_run(folder).summary["error"]
    except InputError as refusal:
        error = str(refusal)
    assert message in error


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"vehicle": 2}, "vehicle is 2, and this run has the vehicles 0 to 1"),
        ({"vehicle": "1"}, "vehicle is '1'"),
        *(({"at_s": at_s}, "the record goes from 0 to 5 s") for at_s in (-1, 5.1, float("nan"), "3")),
    ],
)
def test_a_wrong_car_or_time_is_refused(blackout, keys, message):
    with pytest.raises(InputError, match=message):
        platoonlab.explain(blackout, **keys)


@pytest.mark.parametrize("name", ["frames.bin", "beliefs.bin"])
@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: data[:-5], "is cut off after 3.9 s of the run's 5 s"),
        (lambda data: b"", "holds no tick"),
        (lambda data: data[:99] + b"x" + data[100:], "is damaged"),
        (lambda data: data + data[20:], "is damaged"),
        (lambda data: b"<html>", "is damaged"),
        (lambda data: data.replace(b"blocks 1", b"blocks 2"), "has format 2"),
    ],
)
def test_a_damaged_record_is_named(blackout, tmp_path, name, damage, message):
    copy = shutil.copytree(blackout, tmp_path / "copy")
    (copy / name).write_bytes(damage((copy / name).read_bytes()))
    with pytest.raises(InputError, match=f"{name}: {message}"):
        platoonlab.explain(copy)


def test_an_older_folder_is_told_how_to_get_a_record():
    old = CHECKOUT / "tests/stored/format-1/run"
    done = command("explain", old)
    assert done.returncode == 2
    assert done.stderr.startswith(f"Error: {old}: has no frames.bin and no beliefs.bin")
    assert f"platoonlab run {shlex.quote(str(old))} --out NEW" in done.stderr

import csv
import math
from pathlib import Path

import pytest

from netem.channel import try_model
from orchestrator.planning import plan_run
from orchestrator.scenario.loading import load_scenario
from platoonbase.errors import InputError, RunError
from tests.netem.rig import Rig, label
from v2x.messages import PAM, PCM

EXAMPLES = Path(__file__).parents[2] / "examples"
CARS_M = [0, 20, 40, 60]


@pytest.fixture
def own(tmp_path):
    """The channel keys for a model whose `fates`, and perhaps `departures`, returns an expression."""

    def keys(answer, init="pass", departures=None):
        file = tmp_path / "mine.py"
        file.write_text(
            "import itertools, numpy\n"
            "from platoonlab import ChannelModel, Fate\n"
            "class Mine(ChannelModel):\n"
            "    def __init__(self, channel):\n"
            "        super().__init__(channel)\n"
            f"        {init}\n"
            "    def fates(self, links):\n"
            f"        return {answer}\n"
            + (f"    def departures(self, frames):\n        return {departures}\n" if departures else "")
        )
        return {"model": "custom", "custom": {"file": file}}

    return keys


def trace_rig(trace, **parameters):
    custom = {"file": EXAMPLES / "trace_channel.py", "files": {"trace": trace}, "parameters": parameters}
    return Rig(CARS_M, model="custom", custom=custom)


def test_the_trace_example_drops_exactly_the_listed_frames():
    with (EXAMPLES / "trace_channel.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["lost"] == "1"]
    listed = {(int(row["sender"]), int(row["receiver"]), int(row["number"]), PCM) for row in rows}
    rigs = Rig(CARS_M), trace_rig(EXAMPLES / "trace_channel.csv")
    for rig in rigs:
        rig.sends = [[PAM, PCM]] * len(CARS_M)
    everything, heard = (
        {(each.sender, each.receiver, each.sent_tick, each.kind) for each in rig.run(130).drain().heard()}
        for rig in rigs
    )
    assert listed
    assert everything - heard == listed
    assert rigs[1].drops() == {"trace": len(listed)}


def test_the_trace_examples_scenario_passes_its_trial():
    try_model(plan_run(load_scenario(EXAMPLES / "trace_channel.yaml")).channel)


def test_a_trace_may_come_from_a_spreadsheet(tmp_path):
    (trace := tmp_path / "trace.csv").write_text(
        "Run\r\nSeq;RX;TX;Lost\r\n0;1;0;0\r\n2;1;0;1\r\n;;;", "utf-16"
    )
    heard = trace_rig(trace).run(4).drain().heard()
    assert [each.sent_tick for each in heard if (each.sender, each.receiver) == (0, 1)] == [0, 1, 3]


@pytest.mark.parametrize("first", [0, 300, 52_000, 65_533])
def test_a_units_log_counts_from_its_first_number(tmp_path, first):
    rows = "".join(f"0,1,{(first + number) % 2**16},{number % 2}\n" for number in range(6))
    (trace := tmp_path / "trace.csv").write_text(f"tx,rx,seq,lost\n{rows}")
    heard = trace_rig(trace).run(10).drain().heard()
    ticks = {each.sent_tick for each in heard if (each.sender, each.receiver) == (0, 1)}
    assert sorted(set(range(10)) - ticks) == [1, 3, 5]


@pytest.mark.parametrize(
    ("numbers", "parameters", "lost"),
    [((3, 5), {}, [3, 5]), ((300, 302), {}, [0, 2]), ((300, 302), {"first_number": 296}, [4, 6])],
)
def test_low_numbers_are_the_runs_own_and_the_first_can_be_named(tmp_path, numbers, parameters, lost, caplog):
    (trace := tmp_path / "trace.csv").write_text(
        "tx,rx,seq,lost\n" + "".join(f"0,1,{n},1\n" for n in numbers)
    )
    heard = trace_rig(trace, **parameters).run(10).drain().heard()
    ticks = {each.sent_tick for each in heard if (each.sender, each.receiver) == (0, 1)}
    assert sorted(set(range(10)) - ticks) == lost
    assert caplog.text.count("later frames are heard") == (numbers[0] == 300)


def test_a_trace_that_matches_no_frame_is_refused(tmp_path):
    (trace := tmp_path / "trace.csv").write_text("tx,rx,seq,lost\n0,1,7,1\n")
    rig = trace_rig(trace)
    rig.sends = [[PAM], *[[PCM]] * (len(CARS_M) - 1)]
    with pytest.raises(RunError, match=r"trace\.csv matches no frame"):
        rig.run(30)


@pytest.mark.parametrize(
    ("row", "words"), [("0,9,1,1", "stations of this run"), ("0,1,1.5,1", "whole"), ("0,1,x,1", "line 2")]
)
def test_a_senseless_trace_is_refused(tmp_path, row, words):
    (trace := tmp_path / "trace.csv").write_text(f"sender,receiver,number,lost\n{row}\n")
    with pytest.raises(InputError, match=f"trace.csv.*{words}"):
        trace_rig(trace)


def test_a_link_tells_what_a_model_needs(own):
    rig = Rig([0], [30], **own("[self.seen.append(link) or True for link in links]", "self.seen = []"))
    rig.run(2).drain(3)
    rig.sends = [[], [PAM, PCM, PCM]]
    rig.run(1)
    seen = rig.channel._model._plugin.instance.seen
    counted = [(link.t_s, link.type, link.number) for link in seen]
    assert counted == [(0, "SPaT", 0), (0.1, "SPaT", 1), (0.5, "PAM", 0), (0.5, "PCM", 0), (0.5, "PCM", 1)]
    link = seen[-1]
    assert (link.sender, link.sender_id, link.receiver, link.receiver_id) == ("rsu-0", 1000, "vehicle-0", 0)
    assert (link.distance_m, link.sender_at.x_m, link.receiver_at.s_m) == (30, 30, 0)
    assert (link.sent_s, link.size_bytes) == (rig.sent[-1].sent_s, len(rig.sent[-1].data) - 6)


@pytest.mark.parametrize("name", ["disc", "shadowing", "fading", "80211p", "cv2x"])
@pytest.mark.parametrize("dcc", ["none", "reactive"])
def test_wrapping_one_of_ours_and_changing_nothing_changes_nothing(own, name, dcc):
    common = {"range_m": 400, "loss": 0.1, "background": {"vehicles_per_km": 30}, "lap_m": 2000, "dcc": dcc}
    keys = own("list(self.ours.fates(links))", f"self.ours = channel.model('{name}')")
    ours, wrapped = (Rig([0, 150, 390], **common, **each).run(15) for each in ({"model": name}, keys))
    assert wrapped.inboxes == ours.inboxes
    assert wrapped.summary() == ours.summary() | {"model": "custom"}


def test_range_faults_and_latency_work_on_top(own):
    keys = own("(Fate(link.sender_id != 1, 'tunnel', delay_ms=30) for link in links)")
    faults = [{"loss": 1, "sender": 2}]
    rig = Rig([0, 20, 40, 1000], faults=faults, latency_ms=5, jitter_ms=0, **keys).run(10).drain()
    assert rig.links() == {(0, 1), (0, 2)}
    assert rig.drops() == {"range": 60, "loss": 20, "tunnel": 20}
    assert rig.summary()["latency_ms"]["max"] == 35


def test_a_links_draws_follow_the_seed_and_no_other_car(own):
    keys = own("numpy.array([link.random.random() for link in links]) < 0.7")

    def heard(cars_m, seed):
        rig = Rig(cars_m, seed=seed, **keys).run(200).drain()
        return [each.sent_tick for each in rig.heard() if (each.sender, each.receiver) == (0, 1)]

    alone = heard([0, 20], 1)
    assert alone == heard([0, 20, 40], 1) != heard([0, 20], 2)
    assert abs(len(alone) - 140) < 4 * math.sqrt(200 * 0.7 * 0.3)


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        ("None", "returned None at 0 s. fates must return a list"),
        ("Fate(True)", "must return a list"),
        ("[True]", "gave 1 answers for 3 links"),
        ("itertools.repeat(True)", "more than 3 answers"),
        ("[True, 0.5, True]", "gave 0.5 for a PCM from vehicle-0 to vehicle-2"),
        ("[Fate('no')] * 3", "`heard` is one of them"),
        ("[Fate(True, 20)] * 3", "delay by name"),
        ("[Fate(True, delay_ms=-1)] * 3", "from 0 to 60000"),
        ("[Fate(True, delay_ms=float('nan'))] * 3", "from 0 to 60000"),
        ("[Fate(False, '<b>')] * 3", "A cause is a word"),
        ("[Fate(False, 'range')] * 3", "kept for the channel"),
        ("(1 / 0 for link in links)", r"Mine in .*mine.py failed.*ZeroDivisionError.*line 8"),
        ("self.channel.model('disc').fates(links)", "in __init__"),
    ],
)
def test_a_wrong_answer_is_told_in_the_trial(own, answer, words):
    with pytest.raises(RunError, match=words):
        try_model(Rig(CARS_M, **own(answer)).setup)


def test_causes_are_limited(own):
    with pytest.raises(RunError, match="16 causes of its own at most"):
        Rig([0, 20], **own("[Fate(False, f'c{link.number}') for link in links]")).run(17)


def test_an_unknown_model_to_wrap_is_refused_with_the_list(own):
    with pytest.raises(InputError, match="ours are disc, shadowing, fading, table, 80211p"):
        Rig(CARS_M, **own("[]", "channel.model('rayleigh')"))


def test_settings_without_effect_are_noted(own):
    keys = own("super().fates(links)")
    (note,) = Rig(CARS_M, custom=keys["custom"]).run(1).summary()["notes"]
    assert "channel.custom was not used" in note
    (note,) = Rig(CARS_M, radio={"power_dbm": 10}, **keys).run(1).summary()["notes"]
    assert "channel.radio was not used" in note


def test_a_scheduler_sends_frames_now_later_or_never(own):
    answer = "[(True, frame.ready_s + 0.25, False)[frame.sender_id] for frame in frames]"
    plain, rig = (
        Rig([0, 20, 40], latency_ms=0, jitter_ms=0, **keys).run(10).drain(5)
        for keys in ({}, own("super().fates(links)", departures=answer))
    )
    ready_s, sent_s = ({label(each.data): each.sent_s for each in run.sent} for run in (plain, rig))
    assert sent_s == pytest.approx(
        {frame: at_s + 0.25 * frame[0] for frame, at_s in ready_s.items() if frame[0] < 2}
    )
    summary = rig.summary()
    assert (summary["held_back"], rig.drops()) == (10, {"held_back": 20})
    assert {(row["sender"], row["mean_latency_ms"]) for row in summary["by_link"]} == {
        ("vehicle-0", 0),
        ("vehicle-1", 250),
        ("vehicle-2", None),
    }


def test_a_users_scheduler_comes_before_ours(own):
    keys = own(
        "self.ours.fates(links)", "self.ours = channel.model('cv2x')", "[f.ready_s + 0.3 for f in frames]"
    )
    latency_ms = Rig(CARS_M, latency_ms=0, jitter_ms=0, **keys).run(30).summary()["latency_ms"]
    assert 320 < latency_ms["mean"] < latency_ms["max"] <= 401


def test_a_frame_that_is_put_off_for_ever_is_given_up_after_a_minute(own):
    rig = Rig([0, 20], **own("[True] * len(links)", departures="[float('inf')] * len(frames)")).run(1)
    assert [rig.drain(ticks).summary()["held_back"] for ticks in (595, 10)] == [0, 2]


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        ("None", "departures must return a list with a time in seconds"),
        ("[]", "gave 0 answers for 1 frames"),
        ("['soon']", "gave 'soon' for a PCM that waits at vehicle-0"),
        ("[float('nan')]", "or False to hold it back"),
    ],
)
def test_a_schedulers_wrong_answer_is_told_in_the_trial(own, answer, words):
    with pytest.raises(RunError, match=words):
        try_model(Rig(CARS_M, **own("[True] * len(links)", departures=answer)).setup)


def test_two_of_ours_that_both_schedule_cannot_be_wrapped_together(own):
    with pytest.raises(InputError, match="cv2x and 80211p would both decide"):
        Rig(CARS_M, dcc="adaptive", **own("[]", "channel.model('cv2x'), channel.model('80211p')"))

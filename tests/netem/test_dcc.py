from collections import Counter

import numpy as np
import pytest

import platoonlab
from benchmarks.dcc_loads import settled_load
from benchmarks.standing_cars import StandingCars
from netem.models.dcc import Adaptive, Gate, QueuedFrame, Reactive
from tests.netem.rig import Rig, label
from v2x.messages import PAM, PCM, SPAT

CLOSED_FORMS = [(50, 0.537), (100, 0.600), (300, 0.651)]


def controlled(dcc, cars_m, roadside_m=(), **settings):
    return Rig(cars_m, roadside_m, model="80211p", dcc=dcc, **settings)


def intervals_ms(control, busy_ratios, airtime_us=400):
    return [control.measure(busy) or control.interval_us(airtime_us) / 1000 for busy in busy_ratios]


@pytest.mark.parametrize(("stations", "load"), CLOSED_FORMS)
def test_adaptive_control_settles_at_the_closed_form_where_no_frames_overlap(stations, load):
    control = Adaptive()
    for _ in range(600):
        control.measure(busy := min(stations * 400 / control.interval_us(400), 1))
    assert busy == pytest.approx(load, abs=0.001)


# On the medium, 300 stations take a quarter of a minute. The benchmark has them.
@pytest.mark.parametrize(("stations", "load"), CLOSED_FORMS[:2])
def test_adaptive_control_settles_near_the_closed_form_on_the_medium(stations, load):
    assert settled_load(stations, seed=1) == pytest.approx(load, abs=0.02)


@pytest.mark.parametrize(
    ("airtime_us", "expected_ms"),
    [(500, [50, 100, 100, 200, 250, 250, 1000]), (501, [100, 200, 200, 400, 500, 1000, 1000])],
)
def test_reactive_control_keeps_the_interval_of_the_table_for_the_frames_length(airtime_us, expected_ms):
    loads = (0.29, 0.3, 0.39, 0.4, 0.5, 0.6, 0.65)
    assert [intervals_ms(Reactive(), [busy] * 6, airtime_us)[-1] for busy in loads] == expected_ms


def test_each_frame_shuts_the_gate_for_as_long_as_its_own_table_says():
    offers = [QueuedFrame(0, key, airtime_us, key) for key, airtime_us in enumerate((200, 800, 200, 200))]
    assert [at_us / 1000 for at_us, _ in Gate(Reactive()).run(offers, 10**6)] == [0, 50, 150, 200]


def test_on_an_empty_road_reactive_control_holds_back_nothing_of_a_fleet_or_its_signals():
    keys = {"channel.model": "80211p", "channel.dcc": "reactive", "fleet.size": 3, "max_time_s": 5}
    channel = platoonlab.run("ring", keys).summary["channel"]
    assert channel["sent"] > 200
    assert channel["held_back"] == 0


def test_reactive_control_moves_one_step_for_each_measurement():
    assert intervals_ms(Reactive(), [1] * 5 + [0] * 2) == [100, 200, 250, 1000, 1000, 250, 200]


def test_adaptive_control_matches_worked_steps_and_keeps_within_its_bounds():
    # 0.984 · 0.01 + 0.0012 · (0.68 - 0.5), and then with a load of (0.5 + 0.9) / 2.
    worked_ms = [40, 0.4 / 0.010056, 0.4 / 0.010056, 0.4 / 0.009871104]
    assert intervals_ms(Adaptive(0.01), [0.4, 0.6, 0.9, 0.9]) == pytest.approx(worked_ms, abs=0.001)
    assert intervals_ms(Adaptive(0.01), [0, 0])[-1] == pytest.approx(0.4 / (0.00984 + 0.0005), abs=0.001)
    assert intervals_ms(Adaptive(0.01), [1, 1])[-1] == pytest.approx(0.4 / (0.00984 - 0.00025), abs=0.001)
    settled_ms = [intervals_ms(Adaptive(), [busy] * 999, us)[-1] for busy in (0, 1) for us in (300, 3000)]
    assert settled_ms == [25, 100, 500, 1000]


def test_a_gate_gives_up_a_frame_after_a_second():
    offers = [QueuedFrame(0, subject, 800, subject) for subject in range(4)]
    control = Reactive()
    intervals_ms(control, [0.5] * 3)
    assert Gate(control).run(offers, 9_000_000) == [(0, 0), (500_000, 1), (1_000_000, 2)]


def test_a_sender_within_its_allowance_is_left_alone():
    plain, gated = (controlled(dcc, [0, 50, 100]).run(30) for dcc in ("none", "reactive"))
    assert (gated.sent, gated.inboxes, gated.summary()) == (plain.sent, plain.inboxes, plain.summary())


def test_held_back_frames_are_counted_and_not_captured_and_the_newest_goes():
    rig = controlled("reactive", [0, 10, 20], step_s=0.02)
    rig.sends = [[PCM], [], []]
    summary = rig.run(100).drain(10).summary()
    assert np.diff([each.sent_s for each in rig.sent]) == pytest.approx([0.05] * 40)
    assert (summary["sent"], summary["held_back"], summary["dropped"]["held_back"]) == (41, 59, 2 * 59)
    assert summary["delivery_ratio"] == pytest.approx(0.41, abs=0.011)
    assert all(each.sent_s - 0.02 * label(each.data)[1] < 0.04 for each in rig.sent)


def test_no_message_type_starves_and_a_units_several_spats_all_go():
    rig = controlled("reactive", [0, 10], [20], step_s=0.05)
    rig.sends = [[PCM, PAM], [], [SPAT] * 3]
    sent = Counter(label(each.data)[::2] for each in rig.run(60).sent)
    assert sent == {(0, 0): 30, (0, 1): 30, (2, 0): 20, (2, 1): 20, (2, 2): 20}


def test_the_wait_at_the_gate_counts_as_latency_and_as_age():
    rig = controlled("adaptive", [0, 10], latency_ms=0, jitter_ms=0)
    rig.sends = [[PCM, PAM], []]
    by_type = rig.run(20).summary()["by_type"]
    assert by_type["PAM"]["latency_ms"]["mean"] - by_type["PCM"]["latency_ms"]["mean"] == pytest.approx(25)


def test_a_dead_radio_loses_its_queue():
    rig = controlled("reactive", [0, 10], faults=[{"at_s": 0.1, "for_s": 0.1, "dead": [0]}])
    rig.sends = [[PCM] * 5, []]
    summary = rig.run(1).drain(10).summary()
    assert (summary["sent"], summary["held_back"], summary["dropped"]["dead_radio"]) == (2, 0, 3)


def test_the_background_is_controlled_too_and_takes_the_fleets_allowance():
    def summary(dcc):
        settings = {"model": "80211p", "dcc": dcc, "background": {"vehicles_per_km": 300, "rate_hz": 25}}
        return StandingCars(settings, [0, 10], seed=1, rate_hz=20, lap_m=300).run(4).channel.summary()

    free, gated = summary("none"), summary("reactive")
    # Unchecked, 90 stations load it by 0.77. At the 10 Hz that the gates allow from 0.3 on, by 0.31.
    assert gated["busy_ratio"]["mean"] == pytest.approx(0.31, abs=0.03)
    assert free["busy_ratio"]["mean"] > 0.6
    assert gated["held_back"] > free["held_back"] == 0

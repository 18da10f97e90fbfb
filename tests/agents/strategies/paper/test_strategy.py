"""Whole vehicles, spoken to in frames."""

import pytest

from agents.strategies.paper.follower import reckon
from agents.types import RadarEcho, SignalSight
from agents.vehicle import Vehicle
from tests.agents.scenes import (
    CODEC,
    SQUARE,
    frame,
    intersection,
    lined_up,
    on_straight,
    pam,
    pcm,
    setup,
    spat,
)
from v2x.messages import Colour, Pam, Split

STEADY = RadarEcho(6.5, 0.0)


def car(vehicle, **settings):
    return lined_up(vehicle, 10.0, spacing_m=11.0, strategy="paper", **settings)


def step(vehicle, t_s, s_m, *heard, **sensors):
    control, outbox = vehicle.step(on_straight(t_s, s_m, 10.0, **sensors), [frame(each) for each in heard])
    return control, next((sent for sent in map(CODEC.decode, outbox) if isinstance(sent, Pam)), None)


def followers_pcms(t_s, leader_m):
    return [pcm(place, t_s, leader_m - 11 * place) for place in range(1, 8)]


def test_the_platoon_s_length_comes_from_its_members_pcms():
    _, sent = step(car(0), 10.0, 0.0, *followers_pcms(10.0, -3.0))
    assert (sent.members, sent.length_m) == (tuple(range(8)), pytest.approx(3 + 77 + 4.5))


def test_a_split_is_announced_by_pam_at_every_tick_until_the_first_rear_car_leads():
    leader, line, events, sent = car(0), intersection(10.0, (220.83, 0.0), (200.0, 0.0)), [], {}
    for tick in range(10):
        t_s = 10 + tick / 10
        heard = followers_pcms(t_s, tick)
        if tick >= 6:
            heard[5] = heard[5]._replace(leader_id=6, place=0)
        control, sent[tick] = step(leader, t_s, tick, line, spat(t_s, (30, 36.5)), *heard)
        events += control.decision.events
    assert events == [{"type": "split", "front": [0, 1, 2, 3, 4, 5], "rear": [6, 7], "cause": "advice"}]
    announced = [tick for tick, message in sent.items() if message and message.split]
    assert announced == list(range(announced[0], 6))
    assert (sent[5].members, sent[5].split, sent[5].length_m) == (tuple(range(6)), Split(1, (6, 7)), 59.5)


@pytest.mark.parametrize(
    ("vehicle", "mode", "members"),
    [
        (1, "follower", (0, 1)),
        (2, "leader", (2, 3, 4)),
        (4, "follower", (2, 3, 4)),
        pytest.param(5, "leader", (5, 6, 7), id="missed the split before"),
    ],
)
def test_members_take_their_roles_from_the_pam(vehicle, mode, members):
    split = pam([0, 1], 9.9, revision=2, split=Split(2, (2, 3, 4)))
    control, _ = step(car(vehicle), 10.0, -11.0 * vehicle, split, radar=STEADY)
    assert (control.decision.mode, control.decision.members) == (mode, members)


def test_a_follower_cut_off_by_a_signal_leads_the_rest_and_both_sides_learn_it():
    amber = SignalSight(20.0, Colour.AMBER)
    control, _ = step(car(3), 10.0, -33.0, pcm(2, 10.0, -22.0), signals=(amber,), radar=STEADY)
    assert (control.decision.members, control.decision.events[0]["cause"]) == ((3, 4, 5, 6, 7), "signal")
    takeover = pcm(3, 10.0, -33.0, leader_id=3, place=0)
    assert step(car(4), 10.1, -43.0, takeover, radar=STEADY)[0].decision.members == (3, 4, 5, 6, 7)
    assert step(car(0), 10.1, 0.0, takeover)[0].decision.members == (0, 1, 2)


@pytest.mark.parametrize(
    ("silence_s", "settings", "brakes"),
    [
        pytest.param(4.9, {}, False, id="carried forward"),
        pytest.param(5.6, {}, True, id="frozen after five seconds"),
        pytest.param(0.6, {"cacc": {"dead_reckoning_s": 0}}, True, id="frozen at once"),
    ],
)
def test_without_radar_a_silent_car_is_carried_forward(silence_s, settings, brakes):
    follower = car(1, fleet={"radar": False}, **settings)
    control, _ = step(follower, 10.0 + silence_s, -11.0 + 10 * silence_s, pcm(0, 10.0, 0.0))
    assert control.accel_mps2 < -4 if brakes else control.accel_mps2 == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("accel_mps2", "driven_m", "speed_mps"),
    [(0, 20, 10), (-2, 16, 6), (-8, 6.25, 0), (2, 21.75, 11)],
)
def test_reckoning_matches_worked_values(accel_mps2, driven_m, speed_mps):
    assert reckon(pcm(0, 10.0, intended_accel_mps2=accel_mps2), 15.0, 2.0) == pytest.approx(
        (driven_m, speed_mps)
    )


def test_with_radar_the_gap_is_the_echo_s_and_the_leader_s_speed_the_radio_s():
    misplaced = pcm(1, 10.0, 30.0, 3.0)
    same, faster = (
        step(car(2), 10.0, -22.0, misplaced, pcm(0, 10.0, 0.0, leader_mps), radar=STEADY)[0].accel_mps2
        for leader_mps in (10.0, 11.0)
    )
    assert same == pytest.approx(0, abs=1e-6)
    assert faster > 0.5


def test_with_radar_a_follower_brakes_fully_when_very_close():
    control, _ = step(car(1), 10.0, -7.0, radar=RadarEcho(2.5, 0.1))
    assert (control.decision.mode, control.accel_mps2) == ("emergency", -8)


def test_a_selected_law_drives_bare():
    acc = {"follower": {"law": "acc"}}
    close, _ = step(car(1, **acc), 10.0, -7.0, radar=RadarEcho(2.5, 0.1))
    assert close.accel_mps2 == pytest.approx((-0.1 + 0.1 * (2.5 - 2 - 12)) / 1.2)
    silent, _ = step(car(1, fleet={"radar": False}, **acc), 11.0, -8.5, pcm(0, 10.0, 0.0))
    assert silent.accel_mps2 == pytest.approx(0.1 * (4 - 2 - 12) / 1.2)


def test_a_follower_that_finds_a_stranger_ahead_leads_the_rest_by_its_radar():
    control, _ = step(car(3), 10.0, -33.9, radar=RadarEcho(15.0, 10.0))
    assert (control.decision.members, control.accel_mps2 < -4) == ((3, 4, 5, 6, 7), True)
    assert control.decision.events[0]["cause"] == "stranger"


@pytest.mark.parametrize(("last_car_m", "brakes"), [(120.0, True), (92.0, False)], ids=["ahead", "behind"])
def test_on_a_ring_the_first_car_respects_the_last(last_car_m, brakes):
    leader = Vehicle(setup(0, SQUARE, strategy="paper", fleet={"size": 2, "platoon_size": 1, "radar": False}))
    control, _ = step(leader, 10.0, 100.0, pcm(1, 10.0, last_car_m, 0.0, leader_id=1, place=0))
    assert (control.accel_mps2 < -4) is brakes

"""Whole vehicles, spoken to in frames."""

import pytest

from agents.node import RadarEcho, SignalSight
from agents.vehicle import Vehicle
from tests.agents.scenes import CODEC, SQUARE, frame, intersection, on_straight, pam, pcm, setup, spat
from v2x.messages import Colour, Pam, Split


def car(vehicle, **settings):
    return Vehicle(setup(vehicle, strategy="paper", **settings))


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
            heard[3] = heard[3]._replace(leader_id=4, place=0)
        control, sent[tick] = step(leader, t_s, tick, line, spat(t_s, (30, 36.5)), *heard)
        events += control.events
    assert events == [{"type": "split", "front": [0, 1, 2, 3], "rear": [4, 5, 6, 7], "cause": "advice"}]
    announced = [tick for tick, message in sent.items() if message and message.split]
    assert announced == list(range(announced[0], 6))
    assert (sent[5].members, sent[5].split, sent[5].length_m) == ((0, 1, 2, 3), Split(1, (4, 5, 6, 7)), 37.5)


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
    control, _ = step(car(vehicle), 10.0, -11.3 * vehicle, pam([0, 1], 9.9, split=Split(2, (2, 3, 4))))
    assert (control.mode, control.members) == (mode, members)


def test_a_follower_cut_off_by_a_signal_leads_the_rest_and_both_sides_learn_it():
    amber = SignalSight(20.0, Colour.AMBER)
    control, _ = step(car(3), 10.0, -33.9, pcm(2, 10.0, -22.9), signal=amber)
    assert (control.members, control.events[0]["cause"]) == ((3, 4, 5, 6, 7), "signal")
    takeover = pcm(3, 10.0, -33.9, leader_id=3, place=0)
    assert step(car(4), 10.1, -45.0, takeover)[0].members == (3, 4, 5, 6, 7)
    assert step(car(0), 10.1, 0.0, takeover)[0].members == (0, 1, 2)


def test_a_follower_ignores_its_radar_and_holds_the_last_message():
    heard, wall = pcm(0, 10.0, 0.0), RadarEcho(1.0, 10.0)
    assert step(car(1), 10.0, -11.0, heard, radar=wall)[0].accel_mps2 == pytest.approx(0, abs=1e-6)
    assert step(car(1), 12.0, 9.0, heard._replace(generated_s=10.0))[0].accel_mps2 < -4


def test_behind_a_human_driver_a_leader_uses_its_radar():
    control, _ = step(car(3, fleet={"humans": [2]}), 10.0, -33.9, radar=RadarEcho(15.0, 10.0))
    assert (control.members, control.accel_mps2 < -4) == ((3, 4, 5, 6, 7), True)


@pytest.mark.parametrize(("last_car_m", "brakes"), [(120.0, True), (92.0, False)], ids=["ahead", "behind"])
def test_on_a_ring_the_first_car_respects_the_last(last_car_m, brakes):
    leader = Vehicle(setup(0, SQUARE, strategy="paper", fleet={"size": 2, "platoon_size": 1}))
    control, _ = step(leader, 10.0, 100.0, pcm(1, 9.9, last_car_m, 0.0, leader_id=1, place=0))
    assert (control.accel_mps2 < -4) is brakes

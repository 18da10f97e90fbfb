import random

import pytest

from agents.receiver import Receiver
from agents.route import Route
from agents.route_shape import RouteShape
from tests.agents.scenes import CODEC, SQUARE, STRAIGHT, frame, intersection, pam, pcm, spat


def hearing(*messages, route=STRAIGHT, now_s=100.0):
    receiver = Receiver(CODEC, route)
    receiver.take([frame(message) for message in messages], now_s)
    return receiver


def cut_short(message):
    return frame(message)[:-3]


def test_nothing_is_known_before_anything_is_heard():
    receiver = hearing()
    assert (receiver.pcm(0), receiver.pam(0)) == (None, None)
    assert receiver.signals_ahead(0.0) == []


@pytest.mark.parametrize("seed", range(5))
def test_an_older_message_never_replaces_a_newer_one(seed):
    chance = random.Random(seed)
    receiver, newest_s = hearing(), 0.0
    for _ in range(100):
        times_s = [chance.randrange(1, 900) / 10 for _ in range(chance.randrange(1, 8))]
        receiver.take([frame(pcm(3, t_s)) for t_s in times_s], 100.0)
        newest_s = max(newest_s, *times_s)
        if chance.random() < 0.5:
            assert receiver.pcm(3).generated_s == newest_s


def test_late_and_repeated_frames_are_counted_as_stale():
    receiver = hearing(pcm(1, 2.0), pcm(1, 1.0), pcm(1, 2.0), pam([1], 1.0))
    assert receiver.counters()["frames_stale"] == 2


def test_only_what_is_asked_for_is_decoded_and_only_once():
    receiver = hearing(*(pcm(car, t_s) for car in range(60) for t_s in (1.0, 1.1)))
    assert receiver.pcm(7) is receiver.pcm(7)
    assert receiver.counters()["frames_decoded"] == 1


@pytest.mark.parametrize("read_between", [False, True])
@pytest.mark.parametrize("bad", [cut_short(pcm(1, 2.0)), frame(pcm(1, 100.5)), b"", b"\xff" * 80])
def test_a_broken_or_future_frame_is_counted_and_displaces_nothing(bad, read_between):
    receiver = hearing(pcm(1, 1.0))
    if read_between:
        receiver.pcm(1)
    receiver.take([bad], 100.0)
    assert receiver.pcm(1).generated_s == 1.0
    assert receiver.counters()["frames_undecodable"] == 1
    receiver.take([frame(pcm(1, 1.5))], 100.0)
    assert receiver.pcm(1).generated_s == 1.5


def test_a_sound_copy_counts_although_a_broken_one_came_first():
    receiver = hearing()
    receiver.take([cut_short(pcm(1, 2.0)), frame(pcm(1, 2.0))], 100.0)
    assert receiver.pcm(1).generated_s == 2.0


def test_a_station_heard_only_in_broken_frames_stays_unknown():
    receiver = hearing()
    receiver.take([cut_short(pcm(9, 2.0))], 100.0)
    assert receiver.pcm(9) is None


def test_an_unchanged_map_is_not_decoded_again_and_a_changed_one_is():
    receiver = hearing()
    for t_s, line_m in [(1.0, 220.0), (2.0, 220.0), (3.0, 220.0), (4.0, 230.0)]:
        receiver.take([frame(intersection(t_s, (line_m, 0.0), (200.0, 0.0)))], t_s)
        assert receiver.signals_ahead(20.0)[0].distance_m == pytest.approx(line_m - 20, abs=0.02)
    assert receiver.counters()["frames_decoded"] == 2


@pytest.mark.parametrize("damage", [{"station_id": 992}, {"intersection_id": 65}])
def test_a_map_with_a_damaged_id_leaves_no_phantom_signal_behind(damage):
    receiver = hearing(spat(1.0, (5.0, 15.0)))
    for t_s, fields in [(1.0, {}), (2.0, damage), (3.0, {})]:
        receiver.take([frame(intersection(t_s, (220.0, 0.0), (200.0, 0.0))._replace(**fields))], t_s)
        signals = receiver.signals_ahead(0.0)
    assert [(signal.intersection_id, signal.spat.generated_s) for signal in signals] == [(1, 1.0)]


def test_stop_lines_come_nearest_first_on_every_lap_with_their_own_spat():
    receiver = hearing(
        intersection(1.0, (100.0, 0.0), (80.0, 0.0)),
        intersection(1.0, (200.0, 50.0), (200.0, 30.0), signal=1),
        spat(1.0, (5.0, 15.0), signal=1),
        route=SQUARE,
    )
    first, second = receiver.signals_ahead(1600 + 150.0)
    assert (first.intersection_id, first.signal_group, first.spat.generated_s) == (2, 1, 1.0)
    assert (second.intersection_id, second.spat) == (1, None)
    assert (first.distance_m, second.distance_m) == pytest.approx((100, 750), abs=0.02)


@pytest.mark.parametrize(
    "nodes_m",
    [
        pytest.param([(220.0, 0.0), (240.0, 0.0)], id="oncoming"),
        pytest.param([(220.0, 3.5), (200.0, 3.5)], id="next lane"),
        pytest.param([(220.0, 0.0), (220.0, 20.0)], id="cross street"),
        pytest.param([(10.0, 0.0), (0.0, 0.0)], id="already passed"),
    ],
)
def test_a_stop_line_that_the_car_will_not_meet_is_ignored(nodes_m):
    assert hearing(intersection(1.0, *nodes_m)).signals_ahead(20.0) == []


def test_a_stop_line_where_the_route_crosses_itself_belongs_to_the_branch_it_faces():
    loop = Route(RouteShape([(0, 0), (200, 0), (200, 100), (100, 100), (100, -100)], closed=False))
    (signal,) = hearing(intersection(1.0, (100.0, 0.0), (100.0, 20.0)), route=loop).signals_ahead(0.0)
    assert signal.distance_m == pytest.approx(500, abs=0.05)

import math

import pytest

from agents.receiver import SignalAhead
from agents.settings import DrivingSettings
from agents.strategies.paper.advice import Advisor
from tests.agents.scenes import ego, spat
from v2x.messages import Colour, Phase, Spat

LINE_M = 220.8333
EIGHT_CARS_M = [12.0 * place for place in range(8)]


@pytest.fixture
def advisor():
    return Advisor(DrivingSettings())


def advise(advisor, t_s, timing, *, line_m=LINE_M, behind_m=(0.0,), road_clear_s=-math.inf):
    """For a leader that passed s = 0 at 10 s, at a steady 10 m/s."""
    car = ego(t_s, s_m=10 * (t_s - 10))
    return advisor.advise(car, SignalAhead(1, 1, line_m - car.s_m, timing), behind_m, road_clear_s)


def test_for_the_first_five_seconds_the_leader_keeps_its_speed(advisor):
    assert advise(advisor, 4.9, spat(4.9, (0, 60)))[:2] == (10, False)
    assert advise(advisor, 5.0, spat(5.0, (0, 60)))[:2] == (50 / 3.6, True)


def test_a_green_out_of_reach_is_passed_over_for_the_next(advisor):
    advice = advise(advisor, 10, spat(10, (0, 20), (30, 40)))
    assert (advice.speed_mps, *advice.arrival) == pytest.approx((10, 32.08, 1), abs=0.01)


def test_the_green_opens_only_once_the_platoon_ahead_has_crossed(advisor):
    assert advise(advisor, 10, spat(10, (20, 40)), road_clear_s=30).speed_mps == pytest.approx(10, abs=0.01)


def test_the_last_spat_is_held_on_the_way_to_its_signal(advisor):
    timing = spat(10, (30, 40))
    advise(advisor, 10, timing)
    assert advise(advisor, 20, timing)[:2] == (pytest.approx(10, abs=0.01), True)


@pytest.mark.parametrize("timing", [None, spat(15, (60, 70))], ids=["never heard", "heard a lap ago"])
def test_out_of_range_the_leader_holds_its_speed(advisor, timing):
    advise(advisor, 10, spat(10, (30, 40)))
    assert advise(advisor, 45, timing, line_m=700)[:2] == (pytest.approx(10, abs=0.01), False)


def test_a_split_is_made_once_it_has_been_called_for_0_2_s(advisor):
    advise(advisor, 9.9, spat(9.9, (30, 36.5)))
    calls = [advise(advisor, t_s, spat(t_s, (30, 36.5)), behind_m=EIGHT_CARS_M) for t_s in (10, 10.1, 10.2)]
    assert [call.split_at for call in calls] == [None, None, 6]


def test_a_split_that_does_not_hold_is_not_made(advisor):
    ends_s = [36.5, 36.5, 45, 36.5, 36.5, 38, 38]
    for tick, end_s in enumerate(ends_s):
        t_s = 10 + tick / 10
        assert advise(advisor, t_s, spat(t_s, (30, end_s)), behind_m=EIGHT_CARS_M).split_at is None


def test_past_the_line_the_leader_waits_for_its_tail_before_it_slows(advisor):
    advise(advisor, 9.9, spat(9.9, (30, 42)))
    advise(advisor, 10, spat(10, (30, 42)), behind_m=EIGHT_CARS_M)
    speeds_mps = [
        advise(advisor, t_s, spat(t_s, (90, 120)), line_m=420, behind_m=EIGHT_CARS_M).speed_mps
        for t_s in (33, 41)
    ]
    assert speeds_mps[0] == pytest.approx((LINE_M + 84 - 230) / (41.5 - 33))
    assert speeds_mps[1] < 3


@pytest.mark.parametrize("ends_s", [(30, 30), (20, 30), (20, 50, 30), (30, None), (30, 5)])
def test_a_green_is_taken_to_follow_a_red_that_is_announced_alone(advisor, ends_s):
    alone = Spat(1000, 10, 1, {1: (Phase(Colour.RED, *ends_s),)})
    advice = advise(advisor, 10, alone, behind_m=EIGHT_CARS_M)
    assert (advice.speed_mps, advice.is_given) == (pytest.approx(10, abs=0.01), True)


@pytest.mark.parametrize("ends_s", [(None, None), (4, 6)])
def test_a_red_with_no_end_to_come_gives_no_advice(advisor, ends_s):
    assert not advise(advisor, 10, Spat(1000, 10, 1, {1: (Phase(Colour.RED, *ends_s),)})).is_given

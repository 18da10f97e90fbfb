"""Forecasts from the present phase alone, held against what the signal then does."""

import random
from itertools import pairwise

import pytest

from agents.signals import PhaseHistory, forecast
from orchestrator.scenario.sections import SignalSettings
from orchestrator.signals.programs import SignalController
from v2x.messages import Colour, Lengths, Phase

GREEN, AMBER, RED = Colour.GREEN, Colour.AMBER, Colour.RED
FIXED = {"green_s": 14, "amber_s": 4, "red_s": 23, "first_green_s": 7}


def phases(until_s, **settings):
    signal = SignalController(SignalSettings(at_m=0, **settings), 0, random.Random(1))
    for tick in range(round(until_s * 10) + 1):
        signal.advance(tick / 10, car_on_detector=False)
        yield tick / 10, signal.phases()[0]


def listened(timed):
    history = PhaseHistory()
    for t_s, phase in timed:
        history.observe(t_s, phase)
    return history


def middles_s(history, now_s):
    return [sum(span) / 2 for window in forecast(history, (), now_s)[:2] for span in window[:2]]


@pytest.mark.parametrize("share_heard", [1, 0.05])
def test_one_cycle_of_a_fixed_signal_foretells_the_next_ones(share_heard):
    draw = random.Random(2)
    history = listened(each for each in phases(40, **FIXED) if draw.random() < share_heard)
    assert middles_s(history, 75) == pytest.approx([89, 103, 130, 144], abs=0.1)
    assert all(window.start.is_sure and window.end.is_sure for window in forecast(history, (), 75))


def test_the_camera_alone_teaches_the_cycle():
    history = listened((t_s, Phase(phase.colour, None, None)) for t_s, phase in phases(70, **FIXED))
    assert middles_s(history, 70) == pytest.approx([89, 103, 130, 144], abs=0.3)


def test_a_first_red_gives_a_sure_start_and_an_end_in_doubt():
    first = forecast(listened(phases(3, **FIXED)), (), 3)[0]
    assert first.start == (7, 7)
    assert first.end.earliest_s < 21 < first.end.latest_s


def test_cycles_that_passed_unheard_are_not_taken_for_one_long_phase():
    history = listened(each for each in phases(140, **FIXED) if not 10 < each[0] < 131)
    assert history.green[:2] == pytest.approx((14, 14))
    assert history.wait is None


def test_an_actuated_signal_s_greens_begin_within_the_forecast_whose_doubt_grows():
    timed = list(phases(900, **FIXED, max_red_s=43))
    starts_s = [t_s for (_, was), (t_s, now) in pairwise(timed) if (was.colour, now.colour) == (RED, GREEN)]
    for start_s, next_s in pairwise(starts_s[1:]):
        now_s = start_s + 20
        first, second, *_ = forecast(listened(each for each in timed if each[0] <= now_s), (), now_s)
        assert first.start.earliest_s <= next_s <= first.start.latest_s
        assert second.start.latest_s - second.start.earliest_s > 20


def test_a_likely_time_narrows_the_bounds():
    assert forecast(listened([(0, Phase(RED, 10, 50, 20))]), (), 0)[0].start == (15, 35)


@pytest.mark.parametrize("false", [Phase(RED, 5, 5), Phase(RED, 5, 30, 4), Phase(RED, 30, 25)])
def test_times_that_cannot_be_true_promise_no_green(false):
    start = forecast(listened([(20, false)]), (), 20)[0].start
    assert start.earliest_s >= 20
    assert not start.is_sure


def test_a_signal_that_broke_its_word_is_believed_less_until_it_keeps_it_again():
    def cycle(began_s, late_s):
        red, green = Phase(RED, began_s + 20, began_s + 20), Phase(GREEN, began_s + 50, began_s + 50)
        return [(began_s + tick / 2, red if tick / 2 < 20 + late_s else green) for tick in range(100)]

    def next_start(*lates_s):
        timed = [each for number, late_s in enumerate(lates_s) for each in cycle(50 * number, late_s)]
        now_s = 50 * len(lates_s)
        return forecast(listened([*timed, cycle(now_s, 0)[0]]), (), now_s)[0].start

    assert next_start(0).is_sure
    assert not next_start(8).is_sure
    assert next_start(8, 0, 0, 0).is_sure


def test_lengths_that_come_back_from_other_cars_are_not_counted_again():
    history = listened(phases(40, **FIXED))
    for _ in range(5):
        history.take(history.green, Lengths(30, 20, 9))
    assert (history.green.seen, history.wait.seen) == (1, 1)


def test_listed_phases_are_taken_at_their_word():
    listed = (Phase(GREEN, 30, 30), Phase(AMBER, 33, 33), Phase(RED, 70, 70), Phase(GREEN, 75, 75))
    windows = forecast(listened([(0, Phase(RED, 20, 20))]), listed, 0)
    assert windows[:2] == (((20, 20), (30, 30), 30), ((70, 70), (75, 75), 75))

import math

import numpy as np
import pytest

from agents.car import Car
from agents.route import Route
from agents.settings import DrivingSettings
from agents.signals import TimeSpan, Window
from agents.strategies.robust.motion import Motion
from agents.strategies.robust.pace import Pace
from agents.strategies.robust.planner import GreenTable, LegModel, Planner, PlanStart
from agents.strategies.robust.stop_lines import SignalGate, red_from_s
from tests.agents.scenes import STRAIGHT
from v2x.messages import Colour, Phase, Spat

SETTINGS = DrivingSettings()
LIMIT_MPS = SETTINGS.speed_limit_mps
GREEN, AMBER, RED = Colour.GREEN, Colour.AMBER, Colour.RED


def gate(line_m, *greens, **traffic):
    """A green's start may be a pair of bounds."""
    starts = (TimeSpan(*np.broadcast_to(start_s, 2).tolist()) for start_s, _ in greens)
    windows = (
        Window(start, TimeSpan(end_s, end_s), end_s) for start, (_, end_s) in zip(starts, greens, strict=True)
    )
    return SignalGate(round(line_m), line_m, tuple(windows), **traffic)


def plan(gates, speed_mps=LIMIT_MPS, cars=1, route=STRAIGHT):
    planner = Planner(SETTINGS, Motion(SETTINGS), Pace(Car(0, SETTINGS, route, None, True), Motion(SETTINGS)))
    return planner.plan(PlanStart(0.0, 0.0, speed_mps, 0.0, cars, 0.6), gates, None)


def test_a_coasting_leg_matches_a_step_by_step_roll():
    speed_mps, driven_m, steps = 12.0, 0.0, 0
    while driven_m < 200:
        speed_mps += Motion(SETTINGS).coast_mps2(speed_mps) * 0.001
        driven_m, steps = driven_m + speed_mps * 0.001, steps + 1
    leg = LegModel(SETTINGS, Motion(SETTINGS)).drive(*np.array([[12.0], [12.0], [1.0], [200.0]]))
    assert (leg.duration_s[0], leg.end_mps[0]) == pytest.approx((steps / 1000, speed_mps), rel=0.005)


def test_on_a_green_road_it_holds_the_limit_and_does_not_pulse_and_glide():
    advice = plan([gate(250, (-math.inf, 100))])
    assert (advice.target_mps, advice.coast_from_m) == (pytest.approx(LIMIT_MPS), math.inf)


def test_it_coasts_to_a_green_that_is_a_little_late_and_could_still_stop_when_it_comes():
    advice = plan([gate(250, (18, 40))])
    assert advice.coast_from_m < 250
    assert advice.target_mps > LIMIT_MPS - 0.5
    assert (advice.arrival_s - 18) * advice.crossing_mps > advice.crossing_mps**2 / (2 * 8)


def test_it_gives_up_a_green_that_only_an_instant_change_of_speed_would_meet():
    assert plan([gate(130, (-math.inf, 11), (30, 40))], speed_mps=0.0).window.start == (30, 30)
    assert plan([gate(130, (-math.inf, 11), (30, 40))]).window.end == (11, 11)


def test_a_later_red_slows_it_before_the_first_signal_already():
    first = gate(250, (-math.inf, 100))
    before_red, alone = plan([first, gate(330, (45, 60))]), plan([first])
    assert (before_red.coast_from_m, alone.coast_from_m) == (-math.inf, math.inf)
    assert before_red.arrival_s > alone.arrival_s + 2


def test_it_arrives_after_the_queue_and_the_platoon_ahead():
    assert plan([gate(200, (20, 50), queue_s=8)]).arrival_s > 28
    assert plan([gate(200, (20, 50), not_before_s=35)]).arrival_s > 34.9


def test_only_the_cars_that_fit_into_the_green_are_counted():
    # At the limit cars cross 0.6 s + 7 m / 13.9 m/s = 1.1 s apart, and the first of them at 7.2 s.
    assert plan([gate(100, (-math.inf, 11.6), (100, 130))], cars=8).capacity == 4


def test_it_plans_a_stop_where_only_stopping_will_do():
    advice = plan([gate(30, (60, 70))], speed_mps=5.0)
    assert (advice.may_stop, advice.arrival_s) == (True, pytest.approx(60))


def test_it_does_not_crawl_toward_a_long_red():
    assert plan([gate(300, (90, 120))]).target_mps > LIMIT_MPS / 2


def test_the_odds_of_a_red_with_bounds_match_a_count_over_its_possible_ends():
    arrivals_s, starts_s = np.array([5.0, 20.0, 30.0, 39.0, 45.0]), np.linspace(20, 40, 20_001)
    greens = GreenTable(gate(100, ((20, 40), 90)).windows, queue_s=0.0)
    stop, wait_s = greens.odds(arrivals_s, np.zeros(5), np.zeros(5))
    waits_s = (starts_s - arrivals_s[:, None]).clip(0)
    assert stop == pytest.approx((waits_s > 0).mean(axis=1), abs=1e-3)
    assert wait_s == pytest.approx(waits_s.mean(axis=1), abs=1e-2)


def test_the_red_of_an_actuated_signal_comes_no_sooner_than_its_amber_s_earliest_end():
    spat = Spat(
        1000,
        0.0,
        1,
        {1: (Phase(GREEN, 4, 12), Phase(AMBER, 7, 15), Phase(RED, 17, 35), Phase(GREEN, 25, 53))},
    )
    assert red_from_s(spat, 1, 2.0) == 7


def test_a_spat_that_ends_with_the_green_says_nothing_of_the_red():
    assert red_from_s(Spat(1000, 0.0, 1, {1: (Phase(GREEN, 4, 4),)}), 1, 2.0) is None


def test_an_old_spat_does_not_promise_the_next_green_while_this_one_may_have_been_extended():
    ends_s = [
        (GREEN, 10, 30),
        (AMBER, 13, 33),
        (RED, 23, 43),
        (GREEN, 33, 73),
        (AMBER, 36, 76),
        (RED, 46, 86),
    ]
    spat = Spat(1000, 0.0, 1, {1: tuple(Phase(*phase) for phase in ends_s)})
    assert [red_from_s(spat, 1, t_s) for t_s in (12.0, 25.0, 34.0)] == [13, None, 36]


def test_the_first_second_of_amber_is_used_only_flat_out_and_on_a_free_road():
    def arrival_s(end_s, **traffic):
        return plan([gate(200, (-math.inf, end_s), (60, 80), **traffic)]).arrival_s

    soonest_s = 200 / LIMIT_MPS
    assert arrival_s(soonest_s - 0.8) == pytest.approx(soonest_s, abs=0.05)
    assert arrival_s(soonest_s - 0.8, is_held_up=True) >= 60
    assert arrival_s(soonest_s - 2) >= 60
    assert plan([gate(200, (-math.inf, 16), (60, 80)), gate(400, (70, 90))]).arrival_s < 16


SLOW_ZONE = Route(STRAIGHT.shape._replace(limits=[(150.0, 5.0), (250.0, None)]))


def test_a_green_that_a_lower_limit_puts_out_of_reach_is_not_planned_for():
    gates = [gate(300, (-math.inf, 28), (60, 90))]
    assert plan(gates).arrival_s < 28
    # The zone alone takes 20 s, and the rest 14 s at the limit.
    assert plan(gates, route=SLOW_ZONE).window.end.earliest_s == 90


def test_it_coasts_to_a_lower_limit_unless_that_would_cost_it_the_green():
    route = Route(STRAIGHT.shape._replace(limits=[(450.0, 5.0), (550.0, None)]))
    at_leisure, in_time = (
        plan([gate(600, (-math.inf, end_s), (150, 190))], route=route) for end_s in (99, 64)
    )
    assert (at_leisure.hurries, in_time.hurries) == (False, True)
    assert 56 < in_time.arrival_s < 64 < at_leisure.arrival_s

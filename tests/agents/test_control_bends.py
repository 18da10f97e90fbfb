"""How hard cars corner, measured from their heading and speed in the built-in world."""

import math
from itertools import pairwise

import pytest

from orchestrator.planning import plan_run
from orchestrator.scenario.loading import load_scenario
from tests.agents.test_control import drive
from tests.conftest import CHECKOUT
from tests.runs import run_ring


@pytest.fixture
def dogleg(tmp_path):
    (tmp_path / "dogleg.csv").write_text("x,y\n0,0\n110,0\n110,20\n190,20\n190,90\n")
    return {"route.waypoints": str(tmp_path / "dogleg.csv"), "laps": 1}


def lateral_mps2(states):
    return max(
        abs(math.remainder(after.heading_rad - before.heading_rad, math.tau)) / 0.1 * after.speed_mps
        for before, after in pairwise(states)
    )


def tightest_radius_m(scenario, overrides=None):
    route = plan_run(load_scenario(scenario, overrides)).route
    return 1 / max(route.curvature_at(s_m) for s_m in range(int(route.length_m)))


@pytest.mark.parametrize(
    ("strategy", "overrides"),
    [
        ("baseline", {}),
        ("paper", {}),
        ("robust", {}),
        ("robust", {"car.lag_s": 0.8}),
        ("robust", {"script": [{"speed_kmh": 50}]}),
    ],
)
def test_by_default_no_car_corners_harder_than_netconvert_allows(dogleg, strategy, overrides):
    assert 4.5 < lateral_mps2(drive(strategy, dogleg | overrides, 230)) <= 5.5


def test_null_is_no_limit(dogleg):
    assert lateral_mps2(drive("baseline", dogleg | {"car.max_lateral_mps2": None}, 230)) > 10


def test_a_stored_scenario_that_says_null_keeps_no_limit():
    stored = load_scenario(str(CHECKOUT / "tests/stored/format-1/run/scenario.yaml"))
    assert stored.car.max_lateral_mps2 is None


@pytest.mark.parametrize(
    ("overrides", "radius_m"),
    [
        ({}, 40),
        ({"car.max_lateral_mps2": 3}, 40),
        ({"speed_limit_kmh": 30}, 40),
        ({"speed_limit_kmh": 100, "route.ring_m": 2000}, 160),
        ({"script": [{"speed_kmh": 90, "sine_kmh": 10}], "route.ring_m": 2000}, 160),
        ({"speed_limit_kmh": 100}, 800 / math.tau),
        ({"speed_limit_kmh": 100, "car.max_lateral_mps2": None}, 40),
    ],
)
def test_a_ring_s_corners_suit_its_top_speed_where_the_lap_allows(overrides, radius_m):
    assert tightest_radius_m("ring", overrides) == pytest.approx(radius_m, rel=0.01)


def test_a_start_or_a_script_that_is_too_fast_for_the_bends_is_named():
    small = {"route.ring_m": 150, "signals": [], "fleet.size": 2, "script": [{"speed_kmh": 50}]}
    assert any(
        "script.0.speed_kmh asks for 50 km/h, and cars slow to 40" in warning
        for warning in plan_run(load_scenario("ring", small)).warnings
    )
    assert not plan_run(load_scenario("ring", small | {"route.ring_m": 400})).warnings


@pytest.mark.parametrize("amber_at_s", [5.2, 5.6, 6.0, 6.4, 6.8, 7.2])
def test_robust_clears_a_line_at_a_sharp_corner_or_stops_before_it(dogleg, amber_at_s):
    signal = {"at_m": 98, "green_s": 10, "amber_s": 2, "red_s": 10, "first_green_s": amber_at_s - 10}
    alone = {"fleet": {"size": 1, "start_speed_kmh": 50}, "signals": [signal], "max_time_s": 10}
    gentle = {"car.max_lateral_mps2": 1.5, "car.max_brake_mps2": 4, "channel.loss": 1}
    assert run_ring(dogleg | alone | gentle)["fleet"]["red_violations"] == 0


@pytest.mark.parametrize("strategy", ["baseline", "paper"])
def test_the_others_allow_for_the_corner_when_they_judge_an_amber(dogleg, strategy):
    for amber_at_s in (4.4, 4.6, 4.8, 5.0, 5.2, 5.4):
        signal = {"at_m": 90, "green_s": 10, "amber_s": 2, "red_s": 10, "first_green_s": amber_at_s - 10}
        alone = {"fleet": {"size": 1, "start_speed_kmh": 50}, "signals": [signal], "max_time_s": 8}
        blind = {"strategy": strategy, "channel.loss": 1}
        assert run_ring(dogleg | alone | blind)["fleet"]["red_violations"] == 0

import pytest

from orchestrator.planning import plan_run
from orchestrator.scenario.loading import load_scenario, with_overrides
from tests.runs import run_ring

LONG = {"route.ring_m": 5000}


def limit_s(overrides):
    return plan_run(load_scenario("ring", overrides)).scenario.max_time_s


def test_the_ring_has_ten_minutes():
    assert load_scenario("ring").max_time_s == limit_s({}) == 600


def test_a_trip_of_more_than_ten_minutes_is_driven_to_its_end():
    slow = {"strategy": "baseline", "fleet.size": 1, "signals": [], "speed_limit_kmh": 10, "laps": 3}
    summary = run_ring(slow | {"route.ring_m": 600})
    assert summary["status"] == "completed"
    assert summary["timing"]["sim_s"] > 600


@pytest.mark.parametrize(
    ("overrides", "least_s"),
    [
        ({"signals": [{"at_m": 100, "first_green_s": 2000}]}, 2000),
        ({"signals": [{"at_m": 100, "red_s": 900}]}, 1800),
        ({"script": [{"speed_kmh": 5}]}, 1600 / (5 / 3.6)),
    ],
)
def test_waiting_and_a_slow_script_are_allowed_for(overrides, least_s):
    assert limit_s(overrides) > least_s


@pytest.mark.parametrize("given_s", [5, 600])
def test_a_limit_that_is_given_is_kept_through_later_overrides(given_s):
    scenario = with_overrides(load_scenario("ring", {"max_time_s": given_s}), LONG)
    assert plan_run(scenario).scenario.max_time_s == given_s


def test_a_limit_that_is_not_given_stays_open_through_later_overrides():
    scenario = with_overrides(load_scenario("ring", {"seed": 2}), LONG)
    assert plan_run(scenario).scenario.max_time_s > 2 * 5000 / (50 / 3.6)


def test_no_limit_is_longer_than_a_scenario_may_state():
    assert limit_s(LONG | {"laps": 1000}) == 86_400

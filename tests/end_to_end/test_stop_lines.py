"""`robust` runs no red within the assumptions of docs/strategies.md. `make sweeps` tries many more cases."""

import pytest

from benchmarks.batch import is_safe, run_case
from benchmarks.stop_lines import signals_case
from orchestrator.planning import plan_run
from orchestrator.scenario.loading import load_scenario
from tests.runs import run_ring

DEAF = {"laps": 1, "fleet.size": 1, "channel.loss": 1, "max_time_s": 30}


@pytest.mark.parametrize("number", range(12))
def test_no_red_is_run_whatever_the_limit_brakes_ambers_spacing_and_loss(number):
    case = signals_case(number)
    assert plan_run(load_scenario(*case)).warnings == ()
    assert is_safe(run_case(case))


@pytest.mark.parametrize("green_s", [9 + 1.5 * step for step in range(8)])
def test_weak_brakes_meet_no_dilemma_zone_whenever_the_amber_comes(green_s):
    signals = [{"at_m": 200, "green_s": green_s, "amber_s": 2, "red_s": 3}]
    fleet = run_ring(DEAF | {"speed_limit_kmh": 90, "car.max_brake_mps2": 3.5, "signals": signals})["fleet"]
    assert fleet["red_violations"] == 0
    assert fleet["distance_m"] > 200


@pytest.mark.parametrize("strategy", ["baseline", "paper", "robust"])
def test_a_red_just_beyond_a_green_is_seen_in_time(strategy):
    signals = [{"at_m": 200, "green_s": 60}, {"at_m": 215, "first_green_s": 60}]
    fleet = run_ring(DEAF | {"strategy": strategy, "speed_limit_kmh": 90, "signals": signals})["fleet"]
    assert fleet["red_violations"] == 0
    assert 200 < fleet["distance_m"] < 215


def test_an_untimed_green_is_passed_as_fast_as_allows_either_to_stop_or_to_clear():
    class Fastest:
        speed_mps = 0.0

        def __call__(self, snapshot):
            if 180 < snapshot.cars[0].s_m < 190:
                self.speed_mps = max(self.speed_mps, snapshot.cars[0].speed_mps)

    weak = {"speed_limit_kmh": 90, "car.max_brake_mps2": 4, "signals": [{"at_m": 200, "green_s": 60}]}
    run_ring(DEAF | weak, observers=[fastest := Fastest()])
    # Stopping takes 0.3 v + v² / 8, and the amber carries the car 2 v.
    no_zone_mps = 8 * (2 - 0.3)
    assert 0.5 * no_zone_mps < fastest.speed_mps < no_zone_mps

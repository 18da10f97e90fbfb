"""The baseline is what savings are measured against, so it is held to another simulator's driver."""

import pytest

from orchestrator.scenario.loading import load_scenario
from tests.end_to_end.sumo_ring import drive_in_sumo
from tests.runs import run_ring


@pytest.fixture(scope="module")
def baseline():
    return run_ring({"strategy": "baseline"})


def test_the_baseline_is_safe_and_burns_within_a_tenth_of_sumo_s_805_ml(baseline):
    fleet = baseline["fleet"]
    assert (baseline["status"], fleet["collisions"], fleet["red_violations"]) == ("completed", 0, 0)
    assert fleet["fuel_ml"] == pytest.approx(805, rel=0.1)


def test_each_car_drives_as_it_does_in_sumo(baseline, tmp_path):
    scenario = load_scenario("ring", {"laps": 2})
    for ours, rows in zip(baseline["vehicles"], drive_in_sumo(scenario, tmp_path, 800), strict=True):
        trip = [row for row in rows if row[1] <= 1600]
        fuel_ml = 0.1 * sum(
            scenario.fuel.rate_mlps(speed_mps, accel_mps2, scenario.car.resistance_mps2(speed_mps))
            for _, _, speed_mps, accel_mps2 in trip
        )
        assert ours["fuel_ml"] == pytest.approx(fuel_ml, rel=0.05)
        assert ours["trip_s"] == pytest.approx(trip[-1][0], abs=2)


@pytest.mark.parametrize("limit_kmh", [30, 80])
def test_drivers_stop_for_signals_at_other_speeds_too(limit_kmh):
    signals = [{"at_m": at_m, "green_s": 7, "red_s": 5, "first_green_s": at_m % 7} for at_m in (150, 330)]
    summary = run_ring(
        {
            "strategy": "baseline",
            "speed_limit_kmh": limit_kmh,
            "route.ring_m": 400,
            "laps": 1,
            "signals": signals,
        }
    )
    fleet = summary["fleet"]
    assert (summary["status"], fleet["collisions"], fleet["red_violations"]) == ("completed", 0, 0)
    assert fleet["stops"] > 0

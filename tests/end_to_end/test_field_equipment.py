"""Whole runs with sensor errors, and with roadside units that do more."""

import pytest

from tests.end_to_end.fleets import assert_same_run
from tests.runs import run_ring, run_scenario

ERRORS = {"gnss_error_m": 2, "clock_error_ms": 30, "radar_dropout": 0.1}
# The second car starts within range of the first, and then waits at a red while that one drives off.
PARTED = {
    "route.ring_m": 3000,
    "fleet": {"size": 2, "radar": False, "platoon_size": 1, "spacing_m": 90, "start_speed_kmh": 40},
    "signals": [
        {"at_m": 20, "green_s": 3, "amber_s": 2, "red_s": 20, "first_green_s": 0},
        {"at_m": 200, "green_s": 99, "first_green_s": 0},
        {"at_m": 380, "green_s": 99, "first_green_s": 0},
    ],
    "channel.range_m": 120,
    "roadside.relay": True,
    "max_time_s": 50,
}


@pytest.mark.parametrize("radar", [True, False])
def test_an_emergency_stop_with_a_dead_radio_is_safe_with_errors(radar):
    summary = run_scenario(
        "emergency-brake", {"fleet": {"size": 4, "radar": radar}, "sensors": ERRORS, "max_time_s": 38}
    )
    assert summary["fleet"]["collisions"] == 0
    assert summary["fleet"]["min_gap_m"] > 1
    assert all(car["distance_m"] > 200 for car in summary["vehicles"])


def test_a_radar_that_never_sees_keeps_the_cars_standing():
    summary = run_ring({"fleet.size": 2, "sensors.radar_dropout": 1, "max_time_s": 5})
    assert [car["distance_m"] for car in summary["vehicles"]] == pytest.approx([0, 0], abs=0.01)


def test_a_car_without_radar_gets_as_far_as_the_other_was_heard_by_anyone_it_hears():
    def reach_m(**keys):
        return run_ring(PARTED | keys)["vehicles"][1]["distance_m"] - 90

    assert reach_m(faults=[{"loss": 1, "messages": ["lhm"]}]) < 120
    assert reach_m() > 170


def test_processes_give_the_bytes_of_an_in_process_run(start, tmp_path):
    keys = {f"sensors.{key}": value for key, value in ERRORS.items()}
    keys |= {"roadside.relay": True, "roadside.neighbours": 1, "roadside.backhaul_ms": 150}
    keys |= {"fleet.size": 2, "max_time_s": 4, "channel.loss": 0.2}
    run = start("run", *(f"--set={key}={value}" for key, value in keys.items()), "--out", tmp_path / "apart")
    summary = run_ring(keys, tmp_path / "together")
    assert run.exit_code() == 0, run.output
    assert_same_run(tmp_path / "together", tmp_path / "apart")
    assert summary["channel"]["by_type"]["LHM"]["delivered"] > 0

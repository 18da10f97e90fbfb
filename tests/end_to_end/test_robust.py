"""`robust` through the whole stack. `make sweeps` runs many more of the same cases."""

import pytest

from benchmarks.batch import is_safe, run_case
from benchmarks.random_plans import random_plan
from benchmarks.safety_sweep import hostile_case
from benchmarks.sumo_fuel import EMISSION_CLASSES, sumo_fuel_g
from tests.runs import read_events, read_rows, run_ring, run_scenario

ONE_LAP = {"laps": 1, "fleet.size": 4}


def assert_unharmed(summary):
    assert is_safe({"status": summary["status"], **summary["fleet"]}), summary["fleet"]


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folders = {strategy: tmp_path_factory.mktemp(strategy) for strategy in ("baseline", "robust")}
    return {
        strategy: (folder, run_ring({"strategy": strategy}, folder)) for strategy, folder in folders.items()
    }


def fuel_ml(run):
    return run[1]["fleet"]["fuel_ml"]


def test_on_a_clean_channel_it_is_thrifty_prompt_and_smooth(clean):
    summary = clean["robust"][1]
    assert_unharmed(summary)
    assert summary["fleet"]["fuel_ml"] <= 550
    assert summary["fleet"]["mean_trip_s"] <= 167
    assert summary["fleet"]["stops"] == 0
    assert summary["fleet"]["rms_jerk_mps3"] <= 0.5
    assert summary["fleet"]["fallback_s"] == summary["fleet"]["breakups"] == 0
    assert summary["warnings"] == []


def test_the_saving_shows_in_sumo_s_emission_model_too(clean):
    baseline_g, robust_g = (sumo_fuel_g(*clean[name], EMISSION_CLASSES[0]) for name in ("baseline", "robust"))
    assert robust_g < 0.9 * baseline_g


def test_half_the_frames_lost_in_bursts_cost_under_a_tenth_of_the_saving(clean):
    lossy = run_ring({"channel.loss": 0.5, "channel.burst": 5})
    assert_unharmed(lossy)
    saving_ml = fuel_ml(clean["baseline"]) - fuel_ml(clean["robust"])
    assert fuel_ml(clean["baseline"]) - lossy["fleet"]["fuel_ml"] >= 0.9 * saving_ml


def test_with_no_radio_it_finishes_on_radar_at_about_the_baseline_s_fuel(clean):
    deaf = run_ring({"channel.loss": 1})
    assert_unharmed(deaf)
    assert deaf["status"] == "completed"
    assert deaf["fleet"]["splits"] == 0, "no platoon ever forms"
    assert deaf["fleet"]["fuel_ml"] <= 1.03 * fuel_ml(clean["baseline"])


def test_with_neither_radio_nor_radar_no_car_sets_off():
    summary = run_ring({"channel.loss": 1, "fleet.radar": False, "max_time_s": 40})
    assert_unharmed(summary)
    assert max(vehicle["distance_m"] for vehicle in summary["vehicles"]) == 0


@pytest.mark.parametrize("radar", [True, False])
def test_a_blackout_at_the_moment_of_braking_harms_nobody_and_cars_merge_again(radar, tmp_path):
    summary = run_scenario("emergency-brake", {"fleet.radar": radar}, tmp_path)
    assert_unharmed(summary)
    assert summary["status"] == "completed"
    leaders = {row["platoon"] for row in read_rows(tmp_path)[-8:]}
    # Without radar they set off far apart, and at the speed limit not all of them meet.
    assert len(leaders) == 1 if radar else len(leaders) < 8


def test_a_long_silence_gives_one_fallback_with_a_wider_gap_and_one_recovery(tmp_path):
    flicker = [{"at_s": 30 + 4.5 * number, "for_s": 4, "loss": 1} for number in range(5)]
    run_ring({"fleet.size": 2, "signals": [], "faults": flicker, "max_time_s": 60}, tmp_path)
    modes = [event["type"] for event in read_events(tmp_path) if event["type"] in ("fallback", "recovery")]
    assert modes == ["fallback", "recovery"]
    gap_m = {row["t"]: float(row["gap"]) for row in read_rows(tmp_path) if row["vehicle"] == "1"}
    assert gap_m["52.0"] > gap_m["30.0"] + 2


@pytest.mark.parametrize("late_s", [0.5, 4, 9.5])
def test_it_stops_for_a_signal_that_fails_to_turn_green(late_s):
    signals = [{"at_m": 220, "first_green_s": 20, "late_green_s": late_s}]
    assert_unharmed(run_ring({"signals": signals, "fleet.size": 4, "max_time_s": 40}))


def test_the_safety_layer_holds_a_reckless_plug_in(tmp_path):
    (tmp_path / "law.py").write_text("class Flat:\n    def accel_mps2(self, view):\n        return 4.0\n")
    overrides = {"follower": {"law": "custom", "custom": {"file": tmp_path / "law.py"}}, "max_time_s": 45}
    held = run_scenario("emergency-brake", overrides, tmp_path / "run")
    assert_unharmed(held)
    modes = [row["mode"] for row in read_rows(tmp_path / "run") if row["t"] != "0.0"]
    assert held["fleet"]["safety_layer_share"] == pytest.approx(modes.count("safety") / len(modes), abs=1e-4)
    assert held["fleet"]["safety_layer_share"] > 0.5
    assert ["The safety layer drove" in warning for warning in held["warnings"]] == [True]
    assert (
        run_scenario("emergency-brake", overrides | {"robust.safety_layer": False})["fleet"]["collisions"] > 0
    )


def test_stopping_a_selected_law_for_a_silence_counts_as_the_safety_layer_s_doing():
    blind = {"fleet": {"size": 2, "radar": False}, "follower.law": "acc", "signals": [], "max_time_s": 20}
    blind["faults"] = [{"at_s": 10, "loss": 1}]
    held, bare = (run_ring(blind | {"robust.safety_layer": is_on})["vehicles"][1] for is_on in (True, False))
    assert held["safety_layer_share"] > 0.05
    assert bare["safety_layer_share"] == 0
    assert bare["distance_m"] > held["distance_m"] + 10


def test_flipped_bits_do_not_lead_a_car_without_radar_astray():
    assert_unharmed(run_ring({**ONE_LAP, "fleet.radar": False, "channel.corrupt": 0.3, "max_time_s": 60}))


def test_the_last_spat_carries_the_fleet_through_an_outage_without_a_stop():
    assert run_scenario("spat-outage", ONE_LAP)["fleet"]["stops"] == 0


def test_human_drivers_are_in_no_platoon_and_all_arrive(tmp_path):
    summary = run_scenario("mixed-traffic", {"laps": 1, "fleet": {"size": 4, "humans": [2]}}, tmp_path)
    assert_unharmed(summary)
    assert summary["status"] == "completed"
    assert {row["vehicle"] for row in read_rows(tmp_path) if not row["platoon"]} == {"2"}


@pytest.mark.parametrize("number", range(7))
def test_a_sample_of_hostile_channels_is_safe(number):
    case = hostile_case(number)
    assert is_safe(run_case(case._replace(overrides=case.overrides | {"max_time_s": 60})))


def test_on_a_random_plan_it_is_safe_and_thriftier_than_the_paper():
    paper, robust = (run_case(random_plan(3, strategy)) for strategy in ("paper", "robust"))
    assert is_safe(robust)
    assert robust["fuel_ml"] < paper["fuel_ml"]

import pytest

from tests.conftest import CHECKOUT
from tests.runs import read_events, read_rows, run_ring, run_scenario

PAPER = {"strategy": "paper"}
SUMO_GLOSA_ML = 701
SUMO_IDM_STOPS = 16


@pytest.fixture(scope="module")
def ring(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper") / "run"
    return run_ring(PAPER, out=folder), folder


def is_safe(summary):
    return summary["fleet"]["collisions"] == summary["fleet"]["red_violations"] == 0


def test_on_a_clean_channel_it_is_safe_and_keeps_its_lane(ring):
    summary, _ = ring
    assert summary["status"] == "completed"
    assert is_safe(summary)
    assert summary["fleet"]["max_offset_m"] < 0.5


def test_it_seldom_stops_and_burns_less_than_sumo_s_speed_advice(ring):
    fleet = ring[0]["fleet"]
    assert fleet["stops"] <= SUMO_IDM_STOPS / 4
    assert fleet["fuel_ml"] < SUMO_GLOSA_ML


def test_after_each_split_the_first_rear_car_leads_with_its_own_mpc(ring):
    summary, folder = ring
    splits = [event for event in read_events(folder) if event["type"] == "split"]
    assert splits
    rows = read_rows(folder)
    for split in splits:
        soon_after = {
            int(row["vehicle"]): row for row in rows if abs(float(row["t"]) - split["t"] - 0.2) < 0.01
        }
        assert {int(soon_after[car]["platoon"]) for car in split["rear"]} == {split["rear"][0]}
    solving = {car["vehicle"] for car in summary["vehicles"] if "mpc_solves" in car["counters"]}
    assert solving == {0, *(split["rear"][0] for split in splits)}
    assert not any(car["counters"].get("mpc_failed") for car in summary["vehicles"])


def test_platoons_and_a_human_driver_queue_safely_at_a_long_red():
    fleet = {"size": 6, "platoon_size": 2, "humans": [2]}
    signals = [{"at_m": 50, "green_s": 8, "red_s": 40, "first_green_s": 40}]
    summary = run_ring(PAPER | {"fleet": fleet, "signals": signals, "max_time_s": 55})
    assert is_safe(summary)
    assert summary["vehicles"][0]["distance_m"] > 100


def test_on_a_short_ring_cars_cut_off_by_a_signal_are_caught_up_with_safely():
    signals = [{"at_m": 40, "green_s": 9, "red_s": 40, "first_green_s": 0}]
    no_spat = [{"at_s": 0, "loss": 1, "messages": ["SPaT"]}]
    short_ring = {"route.ring_m": 120, "fleet.size": 4, "max_time_s": 25, "car.max_lateral_mps2": None}
    summary = run_ring(PAPER | short_ring | {"signals": signals, "faults": no_spat})
    assert is_safe(summary)
    assert summary["fleet"]["splits"] == 1
    assert summary["vehicles"][0]["min_gap_m"] < 10


@pytest.mark.parametrize(("faults", "crashes"), [([], False), ([{"at_s": 15, "loss": 1}], True)])
def test_without_radar_it_survives_hard_braking_only_while_the_radio_works(faults, crashes):
    braking = {"script": [{"at_s": 15, "brake_mps2": 8}], "faults": faults, "max_time_s": 20}
    summary = run_scenario("emergency-brake", PAPER | braking | {"fleet": {"size": 3, "radar": False}})
    assert (summary["fleet"]["collisions"] > 0) is crashes


def test_under_heavy_loss_it_is_the_frozen_message_that_wastes_fuel():
    lossy = PAPER | {"fleet": {"size": 4, "radar": False}, "channel.loss": 0.8, "max_time_s": 35}
    reckoned, frozen = (run_ring(lossy | {"cacc.dead_reckoning_s": span_s}) for span_s in (5, 0))
    assert is_safe(reckoned)
    assert reckoned["fleet"]["fuel_ml"] < 0.9 * frozen["fleet"]["fuel_ml"]


def test_damaged_late_and_repeated_frames_do_not_break_the_run():
    channel = {"corrupt": 0.5, "reorder": 0.3, "duplicate": 0.3, "latency_ms": 150}
    summary = run_ring(PAPER | {"fleet.size": 4, "channel": channel, "max_time_s": 15})
    assert (summary["status"], summary["error"]) == ("timeout", None)
    for car in summary["vehicles"]:
        assert min(car["counters"]["frames_undecodable"], car["counters"]["frames_stale"]) > 0


def test_the_example_controller_follows_safely_through_a_blackout():
    own = {"follower.law": "custom", "follower.custom.file": str(CHECKOUT / "examples" / "my_controller.py")}
    summary = run_ring(PAPER | own | {"fleet.size": 3, "faults": [{"at_s": 20, "loss": 1}], "max_time_s": 35})
    assert is_safe(summary)
    assert summary["vehicles"][2]["distance_m"] > summary["vehicles"][0]["distance_m"] - 50 > 200

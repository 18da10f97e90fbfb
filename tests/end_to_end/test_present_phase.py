"""Advice by present-phase SPaT, at long reds and for large fleets. `make sweeps` runs many more cases."""

import pytest

from benchmarks.batch import Case, is_safe, run_case
from benchmarks.long_reds import LONG_RED, WIDE_BOUNDS, merge_lives_s
from benchmarks.present_phase import present_phase_plan
from tests.runs import read_events, read_rows, run_ring
from tests.v2x.captures.field import RED, as_hex, cycle, mark, spat


def beside_baseline(keys, scenario="ring", strategy="robust", fuel="fuel_ml"):
    baseline, own = (run_case(Case(scenario, keys | {"strategy": name})) for name in ("baseline", strategy))
    assert is_safe(own)
    return own[fuel] / baseline[fuel], own["mean_trip_s"] / baseline["mean_trip_s"]


@pytest.mark.parametrize(("strategy", "most_fuel"), [("robust", 600 / 819), ("paper", 0.95)])
def test_the_present_phase_is_enough_to_save_fuel_on_the_ring(strategy, most_fuel):
    fuel, time = beside_baseline({"spat_horizon_s": 0, "fleet.size": 3}, strategy=strategy)
    assert fuel < most_fuel
    assert time < 1.05


def test_field_equipment_saves_fuel_too():
    fuel, time = beside_baseline({"laps": 1, "fleet.size": 2}, "field")
    assert fuel < 0.9
    assert time < 1.1


@pytest.mark.parametrize(("keys", "most_time"), [(LONG_RED, 1.1), (WIDE_BOUNDS, 1.15)])
def test_it_does_not_crawl_toward_a_long_or_doubtful_red(keys, most_time):
    # Corrected, since the baseline finishes below the limit.
    fuel, time = beside_baseline(keys | {"laps": 1}, fuel="corrected_fuel_ml")
    assert fuel < 1
    assert time < most_time


def test_a_recorded_red_that_outlasts_its_word_is_waited_for(tmp_path):
    def event(t_s):
        state, end_s = cycle(t_s)
        ends = dict.fromkeys(("minEndTime", "maxEndTime"), mark(end_s - 5 * (state == RED)))
        return {"eventState": state, "timing": ends}

    (tmp_path / "rsu").write_bytes(as_hex((tick / 5, spat(tick / 5, event(tick / 5))) for tick in range(500)))
    signal = {"at_m": 150, "recording": {"file": tmp_path / "rsu", "signal_group": 2}}
    figures = run_case(Case("ring", {"route.ring_m": 300, "fleet.size": 2, "signals": [signal]}))
    assert is_safe(figures)
    assert figures["status"] == "completed"


def test_standing_cars_neither_split_nor_merge():
    parked = {
        "route.ring_m": 200,
        "fleet.size": 4,
        "max_time_s": 60,
        "script": [{"at_s": 5, "brake_mps2": 3}],
    }
    fleet = run_ring(parked | {"signals": [{"at_m": 100, "green_s": 20, "first_green_s": 14}]})["fleet"]
    assert fleet["splits"] == fleet["merges"] == 0


def test_no_merge_of_twenty_cars_is_undone_within_ten_seconds(tmp_path):
    run_ring({"fleet.size": 20, "max_time_s": 90}, tmp_path)
    events = read_events(tmp_path)
    assert any(event["type"] == "merge" for event in events)
    assert min(merge_lives_s(events), default=10) >= 10


def test_a_signal_that_is_heard_late_does_not_rush_the_leader_into_its_red(tmp_path):
    lossy = {"channel.loss": 0.5, "channel.burst": 5, "seed": 9041, "max_time_s": 45}
    run_ring(lossy, tmp_path)
    assert min(float(row["accel"]) for row in read_rows(tmp_path) if row["vehicle"] == "0") > -1


def test_a_red_beyond_the_finish_does_not_slow_the_whole_trip():
    baseline, own = (run_case(present_phase_plan(168, name)) for name in ("baseline", "robust"))
    assert own["mean_trip_s"] < 1.15 * baseline["mean_trip_s"]

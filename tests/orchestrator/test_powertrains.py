from pathlib import Path

import numpy as np
import pytest

from orchestrator import powertrains
from orchestrator.energy import score_traces, trip_traces
from orchestrator.powertrains import Trace

pytest.importorskip("fastsim", reason="the `energy` extra is not installed")

# Measured with FASTSim 3.1 before this package was written.
RING_SAVINGS = {
    "robust": {"petrol": 0.37, "hybrid": 0.22, "electric": 0.29},
    "paper": {"petrol": 0.26, "hybrid": 0.24, "electric": 0.29},
}


def stored_ring(strategy):
    lines = (line.split() for line in Path(__file__).with_name("ring_speeds.txt").read_text().splitlines())
    return [
        Trace(np.append(np.arange(len(speeds) - 1), float(trip_s)), np.array(speeds, dtype=float) / 100)
        for name, trip_s, *speeds in lines
        if name == strategy
    ]


def score(*speeds_mps):
    return score_traces([Trace(np.arange(len(speeds_mps), dtype=float), np.array(speeds_mps, dtype=float))])


def test_the_savings_on_the_first_releases_ring_are_those_measured_outside():
    baseline = score_traces(stored_ring("baseline"))
    for strategy, expected in RING_SAVINGS.items():
        assert score_traces(stored_ring(strategy)).savings(baseline) == pytest.approx(expected, abs=0.02)


def test_each_trace_ends_at_its_own_cars_finish():
    ticks_s = np.arange(101) / 10
    summary = {"vehicles": [{"trip_s": 3.0001}, {"trip_s": 4.75}, {"trip_s": None}]}
    early, late, unfinished = trip_traces(summary, ticks_s, np.outer(ticks_s, [1, 2, 3]))
    assert early.t_s.tolist() == [0, 1, 2, 3.0001]
    assert late.speed_mps == pytest.approx([0, 2, 4, 6, 8, 9.5])
    assert (early.finished, unfinished.finished, unfinished.t_s[-1]) == (True, False, 10)


def test_a_truck_is_said_to_be_scored_as_a_passenger_car():
    differs = [{}, {"follower.law": "acc"}, {"car.mass_kg": 18_000}]
    vehicles = [{"vehicle": number, "differs": keys} for number, keys in enumerate(differs)]
    standing = [Trace(np.zeros(1), np.zeros(1))] * 3
    summary = {"fleet": {"collisions": 0, "red_violations": 0}, "vehicles": vehicles}
    (warning,) = score_traces(standing, summary).warnings
    assert "passenger cars, whatever mass or drag fleet.cars gives vehicle(s) 2." in warning


def test_a_flying_start_is_charged_no_launch():
    short, long = score(*[14] * 51), score(*[14] * 101)
    assert long.warnings == []
    for name in ("petrol", "electric"):
        assert long.megajoules[name] == pytest.approx(2 * short.megajoules[name], rel=0.01)


def test_the_electric_car_recovers_no_more_of_a_full_stop_than_its_motor_can_take():
    recovered_mj = -score(28, 20, 12, 4, 4).megajoules["electric"]
    motor_mj = 3 * 0.1  # 100 kW for three seconds, of the 0.6 MJ that the car loses
    assert 0.6 * motor_mj < recovered_mj < motor_mj


def test_the_electric_car_drives_further_than_its_battery_lasts():
    cruises = (Trace(np.arange(steps + 1.0), np.full(steps + 1, 38.0)) for steps in (60, 6000))
    short_mj, long_mj = (powertrains.POWERTRAINS["electric"].drive(trace).energy_j / 1e6 for trace in cruises)
    assert long_mj > 197  # the Zoe's battery
    assert long_mj == pytest.approx(100 * short_mj, rel=0.01)


def test_our_hardest_launch_is_driven_as_recorded():
    """4 m/s² is beyond the grip of FASTSim's cars, and comes before their engines have their power."""
    warnings = score(0, 4, 8, 12, 14, *[14] * 60).warnings
    assert not [warning for warning in warnings if "cannot follow" in warning]


def test_a_trace_that_the_cars_cannot_follow_is_named():
    warnings = score(0, 8, 16, 24, 24, 24, 24, 24, 24, 24, 24, 24).warnings
    for name in ("petrol", "hybrid", "electric"):
        assert any(f"{name} car cannot follow 1 of 1 traces" in warning for warning in warnings)


def test_a_hybrid_that_only_stands_pays_for_its_battery():
    standing = score(*[0] * 31)
    lossless_mj = 30 * 1050 / 0.38 / 1e6  # the auxiliaries' 1050 W, at the engine's best efficiency
    assert lossless_mj < standing.megajoules["hybrid"] < standing.megajoules["petrol"]
    assert "cannot balance" in standing.warnings[0]


def test_a_car_that_gives_up_has_no_figure_and_no_saving(monkeypatch):
    def give_up(trace):
        raise powertrains.UndrivableError

    baseline = score(14, 14, 14)
    monkeypatch.setitem(powertrains.POWERTRAINS, "petrol", powertrains.Powertrain("", "", give_up))
    energy = score(14, 14, 14)
    assert (energy.megajoules["petrol"], energy.savings(baseline)["petrol"]) == (None, None)
    assert energy.savings(baseline)["electric"] == 0
    assert "no petrol figure" in energy.warnings[0]


def test_the_correction_for_a_slow_finish_is_near_what_fastsim_charges_for_speeding_up():
    def driven(t_s, speeds_mps):
        return score_traces([Trace(np.array(t_s, float), np.array(speeds_mps, float))], limit_mps=14)

    # Both go 2,866 m.
    rising = driven(range(207), [*range(8, 14), *[14] * 201])
    steady = driven([*range(205), 2866 / 14], [14] * 206)
    slow = driven(range(9), [8] * 9)
    assert rising.corrected_megajoules == rising.megajoules
    for name, used_mj in slow.megajoules.items():
        launch_mj = rising.megajoules[name] - steady.megajoules[name]
        assert slow.corrected_megajoules[name] - used_mj == pytest.approx(launch_mj, rel=0.16)

"""The measures of following, against transfer functions, the trajectories and what the cars know."""

import cmath
import math

import numpy as np
import pytest

import platoonlab
from tests.runs import platoonlab as command

S = 1j * math.tau * 0.2
LAG_S = 0.5
SHORT = {"fleet.size": 3, "max_time_s": 35, "scoring.from_s": 20}
CRUISE = {
    "strategy": "paper",
    "follower.law": "ploeg",
    "signals": [],
    "fleet": {"size": 4, "spacing_m": "own", "start_speed_kmh": 50},
    "script": [{"speed_kmh": 50}],
    "channel": {"latency_ms": 0, "jitter_ms": 0},
    "scoring.from_s": 2,
    "max_time_s": 6,
}


def acc_gain(headway_s):
    return abs((S + 0.1) / (headway_s * LAG_S * S**3 + headway_s * S**2 + (1 + 0.1 * headway_s) * S + 0.1))


def ploeg_gain(headway_s, delay_s):
    loop = (0.2 + 0.7 * S) / (S**2 * (LAG_S * S + 1))
    return abs((loop + cmath.exp(-delay_s * S)) / ((1 + loop) * (1 + headway_s * S)))


@pytest.mark.parametrize(
    ("law", "headway_s", "gain"),
    [
        ("acc", 0.3, acc_gain(0.3)),
        ("acc", 2.0, acc_gain(2.0)),
        # PCMs at 10 Hz are 55 ms old on average.
        ("ploeg", 0.3, ploeg_gain(0.3, 0.055)),
        ("ploeg", 1.0, ploeg_gain(1.0, 0.055)),
    ],
)
def test_the_string_gain_is_that_of_the_transfer_function(law, headway_s, gain):
    keys = {"follower.law": law, f"follower.{law}.headway_s": headway_s}
    summary = platoonlab.run("string-stability", SHORT | keys).summary
    assert [car["string_gain"] for car in summary["vehicles"]] == pytest.approx([None, gain, gain], abs=0.015)
    assert summary["fleet"]["string_gain"] == max(car["string_gain"] for car in summary["vehicles"][1:])


def test_gain_and_time_gap_are_what_the_trajectories_give_from_that_time_on(tmp_path):
    swing = {"script": [{"speed_kmh": 40, "sine_kmh": 6, "sine_hz": 0.1}], "max_time_s": 20}
    run = platoonlab.run("ring", CRUISE | swing | {"scoring.from_s": 8}, out=tmp_path)
    columns = run.trajectories()
    speed, gap = (columns[name][columns["t"] >= 8].reshape(-1, 4) for name in ("speed", "gap"))
    time_gaps_s, fleet = gap[:, 1:] / speed[:, 1:], run.summary["fleet"]
    assert fleet["string_gain"] == pytest.approx(max(speed.std(0)[1:] / speed.std(0)[:-1]), abs=1e-3)
    assert fleet["mean_time_gap_s"] == pytest.approx(time_gaps_s.mean(), abs=1e-3)
    assert fleet["time_gap_spread_s"] == pytest.approx(time_gaps_s.std(), abs=1e-3)
    by_car = [car["mean_time_gap_s"] for car in run.summary["vehicles"]]
    assert by_car == pytest.approx([None, *time_gaps_s.mean(0)], abs=1e-3)


@pytest.mark.parametrize(
    ("keys", "why"),
    [
        (CRUISE | {"fleet.spacing_m": 30}, "no disturbance"),  # the followers only settle
        ({"fleet.size": 3, "max_time_s": 6}, "no disturbance"),  # they set off toward signals
        (CRUISE | {"fleet.size": 1}, "no follower"),
        (CRUISE | {"scoring.from_s": 60}, "ended before scoring.from_s"),
    ],
)
def test_a_run_without_a_string_gain_says_why(keys, why):
    summary = platoonlab.run("ring", keys).summary
    assert {car["string_gain"] for car in summary["vehicles"]} == {summary["fleet"]["string_gain"]} == {None}
    assert summary["fleet"]["unmeasured"] == {"string_gain": why}


def test_the_terminal_and_the_report_say_so_too(tmp_path):
    done = command("run", "--in-process", "--set", "max_time_s=3", "--set", "fleet.size=2", "--out", tmp_path)
    assert "no disturbance" in done.stdout
    assert "no disturbance" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("sender", "receiver", "front_ms", "leader_ms"),
    [
        (1, 2, [100, 900, 100], [100, 100, 100]),
        (0, 3, [100, 100, 100], [100, 100, 900]),
        (0, 1, [900, 100, 100], [900, 100, 100]),
        (3, 1, [100, 100, 100], [100, 100, 100]),
        (3, 0, [100, 100, 100], [100, 100, 100]),  # on the ring, car 3 is also ahead of car 0
    ],
)
def test_latency_shows_in_the_ages_only_on_a_link_that_a_follower_uses(sender, receiver, front_ms, leader_ms):
    fault = {"sender": sender, "receiver": receiver, "latency_ms": 800}
    summary = platoonlab.run("ring", CRUISE | {"faults": [fault]}).summary
    for key, ages_ms in (("front_age_ms", front_ms), ("leader_age_ms", leader_ms)):
        assert [car[key]["mean"] for car in summary["vehicles"]] == [None, *ages_ms]
        worst = dict.fromkeys(("p95", "p99", "max"), max(ages_ms))
        assert summary["fleet"][key] == pytest.approx({"mean": np.mean(ages_ms), **worst}, abs=1e-3)


def test_the_ages_are_those_that_a_law_sees(tmp_path):
    law, seen = tmp_path / "law.py", tmp_path / "seen.txt"
    law.write_text(
        "class Law:\n"
        "    def accel_mps2(self, view):\n"
        f"        with open({str(seen)!r}, 'a') as file:\n"
        "            print(view.t_s, view.age_s, view.leader_age_s, file=file)\n"
        "        return 0.0\n"
    )
    lossy = {"channel.loss": 0.5, "channel.jitter_ms": 150, "channel.latency_ms": 200, "max_time_s": 20}
    own = {"follower.law": "custom", "follower.custom.file": law, "scoring.from_s": 4}
    fleet = platoonlab.run("ring", CRUISE | lossy | own).summary["fleet"]
    rows = np.loadtxt(seen)
    for key, ages_ms in zip(
        ("front_age_ms", "leader_age_ms"), 1000 * rows[rows[:, 0] >= 4, 1:].T, strict=True
    ):
        p95, p99 = np.percentile(ages_ms, [95, 99], method="inverted_cdf")
        wanted = {"mean": ages_ms.mean(), "p95": p95, "p99": p99, "max": ages_ms.max()}
        assert fleet[key] == pytest.approx(wanted, abs=1e-3)
        assert ages_ms.mean() < p95 < ages_ms.max()


def test_data_that_never_arrives_is_as_old_as_the_run_and_a_human_driver_has_none():
    cars = platoonlab.run("ring", CRUISE | {"channel.loss": 1, "fleet.humans": [2]}).summary["vehicles"]
    assert [car["front_age_ms"]["max"] for car in cars] == [None, 6100, None, None]


def test_the_worst_impact_tells_crashes_apart():
    def crash(blackout_s):
        faults = [{"at_s": 1, "for_s": blackout_s, "loss": 1}] if blackout_s else []
        script = [{"speed_kmh": 50}, {"at_s": 1, "brake_mps2": 8}]
        with platoonlab.Simulation("ring", CRUISE | {"script": script, "faults": faults}) as run:
            events = [event for tick in run.ticks() for event in tick.events if event["type"] == "collision"]
        assert run.summary["fleet"]["max_impact_mps"] == max((e["impact_mps"] for e in events), default=0)
        return run.summary["fleet"]

    none, mild, hard = map(crash, (0, 0.7, 4))
    assert mild["min_gap_m"] == hard["min_gap_m"] == 0
    assert none["max_impact_mps"] == 0 < mild["max_impact_mps"] < hard["max_impact_mps"]


@pytest.mark.parametrize(
    ("strategy", "law"),
    [
        *(("paper", law) for law in ("acc", "path", "ploeg", "default")),
        ("robust", "default"),
        ("baseline", "path"),
    ],
)
def test_string_stability_starts_each_law_at_rest_so_that_settling_is_no_gain(strategy, law):
    keys = {"strategy": strategy, "follower.law": law, "fleet.size": 4, "step_s": 0.05, "max_time_s": 5}
    with platoonlab.Simulation("string-stability", keys) as run:
        gaps_m = [tick.gaps_m[1:] for tick in run.ticks()]
    assert np.ptp(gaps_m) < 0.05


def test_a_users_law_with_a_long_gap_gets_its_true_gain_and_none_while_it_settles():
    class Spring:
        def accel_mps2(self, view):
            return 0.3 * (view.gap_m - 3 - 2 * view.speed_mps) + 0.9 * (view.front_speed_mps - view.speed_mps)

    derived = abs((0.3 + 0.9 * S) / (S**2 * (1 + LAG_S * S) + 1.5 * S + 0.3))
    keys = {"follower.law": "custom", "follower.custom": Spring, "step_s": 0.025}
    assert platoonlab.run("string-stability", keys).summary["fleet"]["string_gain"] == pytest.approx(
        derived, abs=0.05
    )
    early = platoonlab.run("string-stability", keys | {"scoring.from_s": 10, "max_time_s": 25}).summary
    assert (early["fleet"]["string_gain"], early["fleet"]["unmeasured"]) == (
        None,
        {"string_gain": "still settling"},
    )
    assert "still changing" in early["warnings"][0]

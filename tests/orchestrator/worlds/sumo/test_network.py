"""SUMO on a network of our own, with the built-in world as the judge."""

import pytest

from platoonbase.errors import InputError
from tests.runs import platoonlab, read_events, read_rows, read_summary, run_ring, run_scenario

SUMO = {"world.kind": "sumo"}
SHORT_CORRIDOR = {"world.warm_up_s": 40, "world.scored_s": 45, "max_time_s": 40, "fleet.size": 3}


@pytest.mark.parametrize("strategy", ["baseline", "paper", "robust"])
def test_the_ring_costs_what_it_does_in_the_built_in_world(strategy):
    own, sumo = (run_ring({"strategy": strategy, **world})["fleet"] for world in ({}, SUMO))
    assert sumo["fuel_ml"] == pytest.approx(own["fuel_ml"], rel=0.03)
    assert sumo["mean_trip_s"] == pytest.approx(own["mean_trip_s"], rel=0.03)
    assert (sumo["collisions"], sumo["red_violations"], sumo["others_delay_s"]) == (0, 0, None)


def test_sumo_hides_no_crash_and_no_red_light(tmp_path):
    keys = SUMO | {"strategy": "baseline", "fleet.size": 2, "max_time_s": 25}
    # Car 0 is scripted to run the first red. On a short ring, it runs into car 1 from behind.
    keys |= {"script": [{"at_s": 0, "speed_kmh": 70}], "route.ring_m": 200, "signals": [{"at_m": 80}]}
    keys |= {"signals.0.first_green_s": 60}
    own = run_ring(keys | {"world.kind": "builtin"}, tmp_path / "own")["fleet"]
    sumo = run_ring(keys, tmp_path / "sumo")["fleet"]
    assert (
        (sumo["collisions"], sumo["red_violations"]) == (own["collisions"], own["red_violations"]) == (1, 1)
    )
    for ours, its in zip(read_events(tmp_path / "own"), read_events(tmp_path / "sumo"), strict=True):
        assert its == pytest.approx(ours, abs=0.2)


def test_cars_through_each_green_are_those_that_crossed(tmp_path):
    keys = {"strategy": "baseline", "laps": 1, "signals": [{"at_m": 100, "green_s": 8, "first_green_s": 20}]}
    summary = run_ring(keys, tmp_path)
    crossed_s = {}
    for row in read_rows(tmp_path):
        if float(row["s"]) > 100:
            crossed_s.setdefault(row["vehicle"], float(row["t"]))
    first = sum(t_s <= 31 for t_s in crossed_s.values())
    assert 0 < first < 8
    assert summary["greens"][:2] == [
        {"signal": 0, "from_s": 20, "fleet": first, "others": 0},
        {"signal": 0, "from_s": 48, "fleet": 8 - first, "others": 0},
    ]


def test_the_same_seed_gives_the_same_bytes_as_processes_and_from_the_saved_scenario(tmp_path):
    first, again, other = (tmp_path / name for name in ("first", "again", "other"))
    run_scenario("corridor", SHORT_CORRIDOR, first)
    done = platoonlab("run", first / "scenario.yaml", "--out", again)
    assert done.returncode == 0, done.stderr
    for name in ("trajectories.csv", "traffic.csv", "events.jsonl", "capture.pcap", "layout.json"):
        assert (first / name).read_bytes() == (again / name).read_bytes(), name
    assert read_summary(first)["fleet"] == read_summary(again)["fleet"]
    run_scenario("corridor", SHORT_CORRIDOR | {"seed": 2}, other)
    assert (first / "traffic.csv").read_bytes() != (other / "traffic.csv").read_bytes()


def test_a_study_sets_the_cost_to_others_against_the_baseline_of_the_same_seed(tmp_path):
    (tmp_path / "study.yaml").write_text(
        "scenario: corridor\nvary: {strategy: [baseline, robust]}\nseeds: 1\n"
        "set: {route.start_m: 1350, signals: [{at_m: 60, first_green_s: 12}], fleet.size: 2,\n"
        "      world.warm_up_s: 30, world.scored_s: 40}\n"
    )
    done = platoonlab("study", tmp_path / "study.yaml", "--out", tmp_path / "out", "--jobs", 1)
    assert done.returncode == 0, done.stderr
    base, robust = read_rows(tmp_path / "out", "results.csv")
    for saving, amount in (
        ("others_delay_saving", "others_delay_s"),
        ("others_fuel_saving", "others_fuel_ml"),
    ):
        assert float(robust[saving]) == pytest.approx(
            1 - float(robust[amount]) / float(base[amount]), abs=1e-6
        )
    assert "Others&#39; delay saving" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ({"world.pushy_share": 1}, "world.pushy_share has no effect without world.kind=sumo."),
        (SUMO | {"world.warm_up_s": 5}, "world.warm_up_s has no effect without world.traffic_vph"),
        (SUMO | {"world.traffic_vph": 9, "fleet.radar": False}, "SUMO's cars send no PCM"),
        (SUMO | {"world.traffic_vph": 900, "world.scored_s": 0.2}, "scored for only 0.2 s"),
    ],
)
def test_what_would_mislead_is_warned_of(keys, warning):
    short = {"max_time_s": 1, "fleet.size": 1} | (
        {"world.warm_up_s": 1} if "world.traffic_vph" in keys else {}
    )
    assert any(warning in told for told in run_ring(short | keys)["warnings"])


def test_signals_with_no_room_between_are_refused_and_the_scenario_is_named_once():
    with pytest.raises(InputError, match=r"^ring: signals\.0 is too near the next"):
        run_ring(SUMO | {"signals": [{"at_m": 200}, {"at_m": 200.1}]})

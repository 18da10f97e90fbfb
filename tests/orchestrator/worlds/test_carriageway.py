"""Lanes in the built-in world: changing, sensing, passing, and a platoon that changes together."""

import math
from itertools import pairwise

import pytest

import platoonlab
from platoonlab import Decision
from tests.runs import read_events, read_rows, run_scenario

LANE_M = 3.2


@pytest.fixture
def straight(tmp_path):
    """Two cars at 10 m/s on a road that runs east along y = 0."""
    (tmp_path / "road.csv").write_text("x,y\n0,0\n400,0\n")
    fleet = {"size": 2, "start_speed_kmh": 36, "spacing_m": 30}
    return {"route.waypoints": str(tmp_path / "road.csv"), "laps": 1, "signals": [], "fleet": fleet}


def drive(keys, seconds, commands):
    with platoonlab.Simulation("ring", keys) as sim:
        ticks = [sim.step(commands(sim.t_s)) for _ in range(round(seconds * 10))]
        return ticks, sim.summary["fleet"], sim.trajectories()


def own_strategy(tmp_path, body, more=""):
    (tmp_path / "own.py").write_text(
        f"from platoonlab import Decision\nclass Own:\n    {more}\n"
        "    def __init__(self, car): self.car, self.n = car, car.number\n"
        f"    def drive(self, ego):\n        {body}\n"
    )
    return {"strategy": "custom", "custom.file": str(tmp_path / "own.py")}


def test_a_change_takes_its_time_and_the_car_holds_both_lanes_meanwhile(straight):
    keys = straight | {"world.lanes": 2, "car.lane_change_s": 4}
    ticks, fleet, table = drive(
        keys, 8, lambda t_s: {0: Decision(0, lane=int(t_s >= 1)), 1: Decision(0, lane=0)}
    )
    (change,) = (event for tick in ticks for event in tick.events if event["type"] == "lane_change")
    assert (change["vehicle"], change["from_lane"], change["lane"], fleet["lane_changes"]) == (0, 0, 1, 1)
    y_m = [tick.cars[0].y_m for tick in ticks]
    assert (y_m[0], y_m[-1]) == pytest.approx((0, LANE_M))
    assert 0 <= min(b - a for a, b in pairwise(y_m)) < max(b - a for a, b in pairwise(y_m)) < 0.13
    followed_s = [tick.t_s for tick in ticks if tick.road.ahead[1].name == 0]
    assert followed_s[-1] - change["t"] == pytest.approx(4, abs=0.25)
    lanes = table["lane"][table["vehicle"] == 0]
    assert list(lanes) == [int(each >= LANE_M / 2 - 1e-6) for each in y_m]


def test_a_car_senses_those_beside_it_and_waits_until_one_has_gone_by(straight):
    """Car 1 moves left and overtakes at 4 m/s more, while car 0 asks for that lane."""

    def commands(t_s):
        return {0: Decision(0, lane=int(t_s >= 6)), 1: Decision(2.0 * (3.5 <= t_s < 5.5), lane=1)}

    ticks, fleet, _ = drive(straight | {"world.lanes": 2}, 22, commands)
    seen = next(tick for tick in ticks if tick.t_s == 8)
    behind = seen.road.lanes[0].left.behind
    assert behind == pytest.approx((seen.cars[0].s_m - 4.5 - seen.cars[1].s_m, 4), abs=0.01)
    (began,) = (
        tick for tick in ticks for event in tick.events if event.get("vehicle") == 0 and "lane" in event
    )
    assert began.cars[1].s_m - 4.5 - began.cars[0].s_m > 1.5
    assert (fleet["collisions"], ticks[-1].road.ahead[0].name, ticks[-1].road.ahead[1].name) == (0, 1, None)


def test_a_change_that_is_forced_into_a_car_alongside_is_that_cars_collision(straight):
    def commands(t_s):
        forced = Decision(0, lane=1, may_change=True) if t_s >= 11.8 else Decision(0, lane=0)
        return {0: forced, 1: Decision(2.0 * (3.5 <= t_s < 5.5), lane=1)}

    ticks, fleet, _ = drive(straight | {"world.lanes": 2}, 13, commands)
    hits = [(each["vehicle"], each["other"]) for tick in ticks for each in tick.events if "other" in each]
    assert (hits, fleet["collisions"]) == ([(0, 1)], 1)


def test_the_safety_layer_holds_a_forced_change_back(straight, tmp_path):
    push, lane = "2.0 * self.n * (3.5 <= ego.t_s < 5.5)", "int(self.n or ego.t_s >= 11)"
    body = f"return Decision({push}, lane={lane}, may_change=True)"
    for has_layer in (False, True):
        keys = straight | {"world.lanes": 2} | own_strategy(tmp_path, body, f"safety_layer = {has_layer}")
        fleet = run_scenario("ring", keys)["fleet"]
        assert (fleet["collisions"], fleet["lane_changes"]) == (int(not has_layer), 2)


def test_two_cars_never_enter_one_gap_from_both_sides(straight):
    """They spread to the outer lanes, draw level, and then both ask for the middle one."""

    def commands(t_s):
        push_mps2 = 2.0 * (4 <= t_s < 7) - 2.0 * (9 <= t_s < 12)
        return {0: Decision(0, lane=int(t_s >= 14)), 1: Decision(push_mps2, lane=2 - (t_s >= 14))}

    ticks, fleet, _ = drive(straight | {"world.lanes": 3, "route.lane": 1}, 20, commands)
    assert abs(ticks[140].cars[0].s_m - ticks[140].cars[1].s_m) < 1
    assert (fleet["collisions"], fleet["lane_changes"]) == (0, 3)


@pytest.mark.parametrize(("aside_m", "lanes", "collisions"), [(3.5, 1, 0), (3.2, 2, 0), (1.2, 1, 1)])
def test_a_car_that_steers_past_another_hits_it_only_if_their_widths_overlap(
    straight, tmp_path, aside_m, lanes, collisions
):
    body = (
        f"return Decision(0.8 * (10 + 5 * self.n * (ego.t_s > 6) - ego.speed_mps), "
        f"steer_rad=0.03 * ({aside_m} * self.n - ego.offset_m) - 0.5 * ego.heading_error_rad)"
    )
    fleet = run_scenario(
        "ring", straight | {"world.lanes": lanes} | own_strategy(tmp_path, body), tmp_path / "run"
    )["fleet"]
    first, second = read_rows(tmp_path / "run")[-2:]
    assert (fleet["collisions"], float(second["s"]) > float(first["s"])) == (collisions, not collisions)
    assert (fleet["lane_changes"], int(second["lane"])) == (lanes - 1, lanes - 1)


def test_the_pcm_tells_the_lane_that_is_asked_for_and_then_both_that_are_held(straight, tmp_path):
    body = (
        "pcm = self.car.radio.pcm(0); "
        "told = [pcm.lane, *(9 if n is None else n for n in pcm[-2:])] if pcm else []; "
        "return Decision(0, lane=int(not self.n and ego.t_s > 1), may_change=ego.t_s > 2, "
        "events=[{'type': 'told', 'lanes': told}] * bool(told))"
    )
    run_scenario("ring", straight | {"world.lanes": 2} | own_strategy(tmp_path, body), tmp_path / "run")
    told = [tuple(event["lanes"]) for event in read_events(tmp_path / "run") if event["type"] == "told"]
    assert list(dict.fromkeys(told)) == [(0, 9, 9), (0, 9, 1), (1, 0, 9), (1, 9, 9)]


@pytest.mark.parametrize("strategy", ["baseline", "paper", "robust"])
def test_every_strategy_passes_a_car_that_has_broken_down(strategy):
    with platoonlab.Simulation("lane-change", {"strategy": strategy}) as sim:
        *_, last = sim.ticks()
        summary = sim.summary
    assert (summary["status"], summary["fleet"]["collisions"]) == ("completed", 0)
    assert min(last.cars, key=lambda car: car.s_m).name == 0
    assert strategy == "baseline" or summary["detection"]["false_alarms"] == 0


@pytest.mark.parametrize("strategy", ["baseline", "robust"])
def test_a_queue_at_a_signal_is_no_reason_to_change(strategy):
    keys = {"strategy": strategy, "laps": 1}
    one, two = (run_scenario("ring", keys | {"world.lanes": lanes})["fleet"] for lanes in (1, 2))
    assert (two["lane_changes"], two["fuel_ml"]) == (0, pytest.approx(one["fuel_ml"], rel=1e-3))


def changes(folder):
    return [event["vehicle"] for event in read_events(folder) if event["type"] == "lane_change"]


def test_a_platoon_changes_from_its_last_car_forward_and_stays_whole(tmp_path):
    fleet = run_scenario("lane-change", {"max_time_s": 25}, tmp_path)["fleet"]
    assert (changes(tmp_path), fleet["changed_together_share"]) == ([4, 3, 2, 1], 1)
    assert [row["platoon"] for row in read_rows(tmp_path)[-4:]] == ["1"] * 4


def test_without_an_answer_the_leader_goes_at_its_deadline_and_the_platoon_forms_again(tmp_path):
    run_scenario("lane-change", {"max_time_s": 25}, tmp_path / "clean")
    asked_s = next(event["t"] for event in read_events(tmp_path / "clean") if event["type"] == "split")
    deaf = {"at_s": asked_s - 0.1, "for_s": 3.5, "loss": 1, "receiver": "vehicle-4"}
    keys = {"faults": [deaf], "robust.lane_wait_s": 2, "laps": 2}
    summary = run_scenario("lane-change", keys, tmp_path / "run")
    alone = next(event for event in read_events(tmp_path / "run") if event["type"] == "changes_alone")
    assert (alone["vehicle"], alone["reason"], alone["waited_for"]) == (1, "silence", [4])
    assert alone["t"] - asked_s == pytest.approx(2, abs=0.15)
    assert (changes(tmp_path / "run")[0], summary["fleet"]["changed_together_share"]) == (1, 0)
    assert (summary["status"], summary["fleet"]["collisions"]) == ("completed", 0)
    assert len({(row["platoon"], row["lane"]) for row in read_rows(tmp_path / "run")[-4:]}) == 1
    told = " ".join(str(platoonlab.explain(tmp_path / "run", vehicle=1)[0]).split())
    assert "car 1 stops waiting for its platoon, as messages were missed" in told
    assert "car 4 (which it waited for)" in told


def test_falsify_finds_a_fault_that_breaks_the_agreement(tmp_path):
    keys = {"max_time_s": 24, "fleet.size": 3}
    found = platoonlab.falsify(
        "lane-change", keys, out=tmp_path, goals="changed_together_share<1", runs=12, jobs=1, quiet=True
    )
    assert found.found
    assert found.run.summary["fleet"]["changed_together_share"] == 0


def test_a_fork_in_the_middle_of_a_change_has_the_same_future():
    with platoonlab.Simulation("lane-change", {"max_time_s": 22}) as sim:
        while sim.step().road.lanes[3].from_lane is None:
            pass
        twin = sim.fork()
        assert [tick.cars for tick in twin.ticks()] == [tick.cars for tick in sim.ticks()]


def test_lanes_are_of_one_length_and_lie_side_by_side_in_a_bend():
    keys = {"strategy": "baseline", "fleet.size": 1, "signals": [], "laps": 1, "world.lanes": 2}
    left, _, _ = drive(keys, 30, lambda _: {0: Decision(0.4, lane=1)})
    with platoonlab.Simulation("ring", keys) as sim:
        route = sim.plan.route
    for tick in left[40:]:
        car = tick.cars[0]
        assert math.dist(car[1:3], route.pose_at(car.s_m - 2.25)[:2]) == pytest.approx(LANE_M, abs=0.1)
    assert abs(left[-1].cars[0].heading_rad) > 1


@pytest.mark.parametrize(
    ("keys", "told"),
    [
        ({"world": {"kind": "carla", "lanes": 2}}, "in carla the fleet keeps to one lane"),
        ({"world.lanes": 2, "route.lane": 2}, "route.lane is 2, and world.lanes is 2"),
    ],
)
def test_lanes_that_are_not_there_are_refused(keys, told):
    with pytest.raises(platoonlab.InputError, match=told):
        platoonlab.Simulation("ring", keys)


@pytest.mark.parametrize(
    ("keys", "told"),
    [
        (
            {"signals.0.first_green_s": 900},
            "Car 0 stood at s = 219 m, where it waits for the green of signal 0.",
        ),
        (
            {"script": [{"at_s": 0, "brake_mps2": 2}]},
            "Car 0 stood at s = 0 m, where it is held by the script.",
        ),
        ({"signals": []}, "Nothing held the fleet at the end: it was driving"),
    ],
)
def test_a_run_that_times_out_names_what_held_it(keys, told):
    summary = run_scenario("ring", {"strategy": "baseline", "fleet.size": 3, "max_time_s": 50} | keys)
    assert summary["status"] == "timeout"
    assert summary["held_by"].startswith(told)

import pytest

from agents.types import Control, Decision, Membership
from orchestrator.planning import plan_run
from orchestrator.scenario.loading import load_scenario
from orchestrator.scores import car_scores, fleet_scores
from orchestrator.scoring import Scorer, members_disagree
from orchestrator.worlds.carriageway import Carriageway
from orchestrator.worlds.interface import in_lane
from tests.runs import read_events, read_rows, run_ring

CRUISE_AT_10_MLPS = 0.1569 + 0.245 - 0.07415 + 0.05975


DRAG_KGPM, ROLLING = 0.5 * 1.225 * 0.3 * 2.2, 0.01 * 9.81


def score(motions, seconds, **settings):
    """Each motion gives a car's position, speed and acceleration at a time."""
    plan = plan_run(load_scenario("ring", {"fleet.size": len(motions), "laps": 1, **settings}))
    scorer, events, way = Scorer(plan), [], None
    for tick in range(seconds * 10 + 1):
        states = [motion(tick / 10) for motion in motions]
        cars = [in_lane(plan, vehicle, *state) for vehicle, state in enumerate(states)]
        way = way or Carriageway(plan, cars, holds_cars=False)
        events += scorer.score(tick / 10, way.road(cars), [Control(0, 0)] * len(cars), [])
    return scorer, events


def test_each_car_is_scored_over_its_own_distance_and_the_paper_s_count_stops_with_the_leader():
    scorer, _ = score([lambda t: (10 * t, 10, 0), lambda t: (-20 + 7 * t, 7, 0)], 120)
    leader, laggard = map(car_scores, scorer.cars)
    assert (leader["trip_s"], laggard["trip_s"]) == pytest.approx((80, 800 / 7), abs=1e-3)
    assert leader["fuel_ml"] == pytest.approx(80 * CRUISE_AT_10_MLPS)
    early = scorer.at_leader_finish
    assert early["fuel_ml"] == pytest.approx(leader["fuel_ml"] + laggard["fuel_ml"] * 0.7, abs=0.04)


@pytest.mark.parametrize(("mass_kg", "drag_share"), [(1500, 1), (40_000, 2)])
def test_the_wheel_energy_of_a_steady_cruise_is_force_times_distance(mass_kg, drag_share):
    car = {"mass_kg": mass_kg, "drag_coefficient": 0.3 * drag_share}
    fleet = fleet_scores(score([lambda t: (13 * t, 13, 0)], 70, car=car)[0])
    force_n = drag_share * DRAG_KGPM * 13**2 + mass_kg * ROLLING
    assert fleet["wheel_energy_kj"] == pytest.approx(force_n * 800 / 1000, rel=1e-6)


def test_the_wheel_energy_of_a_launch_is_its_closed_form_and_braking_gives_none_back():
    def launch_and_stop(t):
        return (t * t, 2 * t, 2) if t <= 7 else (49 + 14 * (t - 7) - (t - 7) ** 2, 14 - 2 * (t - 7), -2)

    kinetic_j, rolling_j, drag_j = 1500 * 14**2 / 2, 1500 * ROLLING * 49, DRAG_KGPM * 2**3 * 7**4 / 4
    fleet = fleet_scores(score([launch_and_stop], 14)[0])
    assert fleet["wheel_energy_kj"] == pytest.approx((kinetic_j + rolling_j + drag_j) / 1000, rel=1e-5)


@pytest.mark.parametrize(("speed_mps", "regain_ml"), [(15, 0), (10, 0.3612 + 6.05063 + 0.85104)])
def test_corrected_fuel_adds_the_acceleration_term_from_the_finishing_speed_to_the_limit(
    speed_mps, regain_ml
):
    fleet = fleet_scores(score([lambda t: (speed_mps * t, speed_mps, 0)], 90, speed_limit_kmh=54)[0])
    assert fleet["corrected_fuel_ml"] - fleet["fuel_ml"] == pytest.approx(regain_ml, abs=1e-3)


def test_each_car_is_scored_by_its_own_mass_and_fuel_model():
    truck = {"car": {"mass_kg": 18_000}, "fuel": {"cruise": [3, 0, 0, 0]}}
    scorer, _ = score(
        [lambda t: (10 * t, 10, 0), lambda t: (10 * t - 30, 10, 0)], 81, **{"fleet.cars.1": truck}
    )
    cars = [car_scores(car) for car in scorer.cars]
    assert [car["fuel_ml"] for car in cars] == pytest.approx([80 * CRUISE_AT_10_MLPS, 80 * 3])
    works_kj = [(DRAG_KGPM * 10**2 + mass_kg * ROLLING) * 0.8 for mass_kg in (1500, 18_000)]
    assert [car["wheel_energy_kj"] for car in cars] == pytest.approx(works_kj)


def test_an_impact_is_no_jerk_for_either_car():
    def striking(t):
        return (-14.5 + 10 * t, 10, 0) if t < 1 else (-4.5, 0, -100 * (t == 1))

    fleet = fleet_scores(score([lambda t: (0, 0, 50 * (t == 1)), striking], 3)[0])
    assert (fleet["collisions"], fleet["rms_jerk_mps3"]) == (1, 0)


def test_the_safety_layer_s_share_is_of_the_equipped_cars_time():
    plan = plan_run(load_scenario("ring", {"fleet": {"size": 3, "humans": [2]}}))
    scorer = Scorer(plan)
    for tick in range(11):
        cars = [in_lane(plan, place, tick - 20 * place, 10) for place in range(3)]
        overruled = Control(0, 0, Decision(0, "safety" if tick > 5 else "fallback", in_fallback=True))
        scorer.score(
            tick / 10, Carriageway(plan, cars).road(cars), [Control(0, 0), overruled, Control(0, 0)], []
        )
    assert [car["safety_layer_share"] for car in map(car_scores, scorer.cars)] == [0, 0.5, 0]
    assert (fleet_scores(scorer)["safety_layer_share"], fleet_scores(scorer)["fallback_s"]) == (0.25, 1)


def test_an_unfinished_fleet_has_no_mean_trip():
    fleet = fleet_scores(score([lambda t: (t, 1, 0)], 10)[0])
    assert (fleet["mean_trip_s"], fleet["finished"], fleet["distance_m"]) == (None, 0, 10)


def test_starting_from_rest_is_no_stop_but_falling_below_the_threshold_is():
    speeds = {0: 0, 1: 2, 2: 0.31, 3: 2, 4: 0.29, 5: 0, 6: 2}
    assert fleet_scores(score([lambda t: (t, speeds[int(t)], 0)], 6)[0])["stops"] == 1


def test_a_steady_jerk_is_its_own_rms():
    fleet = fleet_scores(score([lambda t: (t**3 / 20, 3 * t**2 / 20, 0.3 * t)], 5)[0])
    assert fleet["rms_jerk_mps3"] == pytest.approx(0.3)


def test_time_to_collision_is_gap_over_closing_speed():
    fleet = fleet_scores(score([lambda t: (5 * t, 5, 0), lambda t: (-24.5 + 7 * t, 7, 0)], 4)[0])
    assert (fleet["min_gap_m"], fleet["min_ttc_s"]) == pytest.approx((12, 6))


def test_a_collision_counts_once_for_each_contact():
    gaps = {0: 3, 1: 0, 2: 0.1, 3: 0, 4: 2, 5: 0}
    scorer, events = score([lambda t: (0, 0, 0), lambda t: (-4.5 - gaps[int(t)], 0, 0)], 5)
    assert fleet_scores(scorer)["collisions"] == 2
    assert [(event["vehicle"], event["other"]) for event in events] == [(1, 0), (1, 0)]


@pytest.mark.parametrize(
    ("beliefs", "disagree"),
    [
        ([(0, 1), (0, 1), (2,)], False),
        ([(), (1,), ()], False),
        ([(0,), (0, 1), (2,)], True),
        ([(0, 9)], True),
    ],
)
def test_members_disagree_when_their_lists_differ(beliefs, disagree):
    assert (
        members_disagree(
            [Control(0, 0, Decision(0, membership=Membership(members, 0))) for members in beliefs]
        )
        is disagree
    )


@pytest.mark.parametrize(("first_green_s", "violations"), [(0, 0), (-2, 0), (-5, 1), (50, 1)])
def test_only_crossing_on_red_is_a_violation(first_green_s, violations, tmp_path):
    overrides = {
        "strategy": "baseline",
        "fleet": {"size": 1, "start_speed_kmh": 36},
        "script": [{"speed_kmh": 36}],
        "signals": [{"at_m": 90.5, "first_green_s": first_green_s}],
        "max_time_s": 12,
    }
    assert run_ring(overrides, tmp_path)["fleet"]["red_violations"] == violations
    assert [event["t"] for event in read_events(tmp_path)] == [9.1] * violations


def test_the_fleet_s_fuel_can_be_worked_out_again_from_the_trajectories(tmp_path):
    summary = run_ring({"strategy": "baseline"}, tmp_path)
    fuel_ml = 0.0
    for row in read_rows(tmp_path):
        v, a, driven_m = (
            float(row["speed"]),
            float(row["accel"]),
            float(row["s"]) + 11.3 * int(row["vehicle"]),
        )
        if row["t"] != "0.0" and driven_m <= 1600:
            pulls = v >= 0.01 and a + 0.5 * 0.3 * 1.225 * 2.2 * v * v / 1500 + 0.0981 >= 0
            cruise = 0.1569 + 2.450e-2 * v - 7.415e-4 * v**2 + 5.975e-5 * v**3
            fuel_ml += 0.1 * (cruise + a * (7.224e-2 + 9.681e-2 * v + 1.075e-3 * v**2) if pulls else 0.1)
    assert summary["fleet"]["fuel_ml"] == pytest.approx(fuel_ml, rel=1e-3)

import math

import pytest

from agents.types import Control
from orchestrator.planning import plan_run
from orchestrator.scenario.loading import load_scenario
from orchestrator.worlds.builtin import BuiltinWorld
from orchestrator.worlds.carriageway import Carriageway


def gaps_m(plan, cars):
    return [ahead.gap_m for ahead in Carriageway(plan, cars, holds_cars=False).road(cars).ahead]


def drive(controls, seconds, overrides=None):
    plan = plan_run(load_scenario("ring", {"fleet.size": len(controls), **(overrides or {})}))
    world = BuiltinWorld(plan)
    return plan, [world.start().cars, *(world.step(controls, []).cars for _ in range(round(seconds * 10)))]


def test_a_step_command_gives_the_closed_form_of_a_first_order_lag():
    _, states = drive([Control(2.0, 0.0)], 3, {"car.lag_s": 0.5})
    settled = 1 - math.exp(-3 / 0.5)
    assert states[-1][0].speed_mps == pytest.approx(2 * (3 - 0.5 * settled))
    assert states[-1][0].s_m == pytest.approx(2 * (4.5 - 0.5 * 3 + 0.25 * settled), abs=0.005)


def test_a_braking_car_stops_in_the_textbook_distance_and_never_rolls_back():
    _, states = drive([Control(-50.0, 0.0)], 5, {"car.lag_s": 0, "fleet.start_speed_kmh": 54})
    assert states[-1][0].s_m == pytest.approx(15**2 / (2 * 8))
    assert min(cars[0].speed_mps for cars in states) == 0


def test_a_steady_wheel_angle_gives_the_bicycle_s_circle():
    _, states = drive([Control(0.0, 0.2)], 20, {"fleet.start_speed_kmh": 18})
    rear_axle_radius_m = 2.8 / math.tan(0.2)
    centre = (states[0][0].x_m - 1.4, rear_axle_radius_m)
    for (car,) in states:
        assert math.dist(car[1:3], centre) == pytest.approx(math.hypot(rear_axle_radius_m, 1.4), abs=0.01)


def test_cars_never_pass_through_each_other():
    plan, states = drive([Control(0.0, 0.0), Control(1.0, 0.0), Control(4.0, 0.0)], 10)
    assert min(min(gaps_m(plan, cars)) for cars in states) == pytest.approx(0, abs=1e-6)
    assert [car.s_m for car in states[-1]] == pytest.approx([0, -4.5, -9])


@pytest.mark.parametrize("lap_m", [100, 783.4, 800])
def test_a_ring_is_as_long_as_asked_and_closes(lap_m):
    plan, _ = drive([Control(0.0, 0.0)], 0, {"route.ring_m": lap_m, "signals": []})
    assert plan.route.length_m == lap_m
    assert math.dist(plan.route.pose_at(lap_m - 0.5)[:2], plan.route.pose_at(0.5)[:2]) == pytest.approx(
        1, abs=0.01
    )


TRUCK = {"length_m": 12, "lag_s": 0, "max_brake_mps2": 5, "max_accel_mps2": 1}


def test_each_car_answers_with_its_own_lag_and_limits():
    keys = {"car.lag_s": 0.5, "fleet.spacing_m": 100, "fleet.cars.1.car": TRUCK}
    car, truck = drive([Control(2.0, 0.0)] * 2, 3, keys)[1][-1]
    assert (car.speed_mps, truck.speed_mps) == pytest.approx((2 * (3 - 0.5 * (1 - math.exp(-6))), 3))
    keys = {"car.lag_s": 0, "fleet.start_speed_kmh": 54, "fleet.spacing_m": 30, "fleet.cars.0.car": TRUCK}
    start, *_, end = drive([Control(-50.0, 0.0)] * 2, 5, keys)[1]
    assert end[0].s_m - start[0].s_m == pytest.approx(15**2 / (2 * 5))
    assert math.dist(end[1][1:3], start[1][1:3]) == pytest.approx(15**2 / (2 * 8))


def test_cars_of_any_length_line_up_with_equal_gaps():
    lengths_m = [4.5, 12, 3, 18]
    cars = {number: {"car": {"length_m": length_m}} for number, length_m in enumerate(lengths_m)}
    plan, (start,) = drive([Control(0.0, 0.0)] * 4, 0, {"fleet.cars": cars})
    assert gaps_m(plan, start) == pytest.approx([800 - sum(lengths_m) - 3 * 6.8, 6.8, 6.8, 6.8])
    assert math.dist(start[0][1:3], start[1][1:3]) == pytest.approx(4.5 / 2 + 6.8 + 12 / 2, abs=0.05)


def test_a_car_that_hits_a_truck_stays_at_its_tail():
    _, states = drive([Control(0.0, 0.0), Control(4.0, 0.0)], 4, {"fleet.cars.0.car": TRUCK})
    assert [car.s_m for car in states[-1]] == pytest.approx([0, -12])

import math

import pytest

from agents.interface import Control
from orchestrator.planning.plan import plan_run
from orchestrator.scenario.loading import load_scenario
from orchestrator.worlds.builtin import BuiltinWorld
from orchestrator.worlds.interface import gaps_m


def drive(controls, seconds, overrides=None):
    plan = plan_run(load_scenario("ring", {"fleet.size": len(controls), **(overrides or {})}))
    world = BuiltinWorld(plan)
    return plan, [world.start(), *(world.step(controls, []) for _ in range(round(seconds * 10)))]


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
        assert math.dist(car[:2], centre) == pytest.approx(math.hypot(rear_axle_radius_m, 1.4), abs=0.01)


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

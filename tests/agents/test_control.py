"""Both steering controllers, on tight and fast routes, in a car that answers late and weakly."""

import math
from random import Random

import pytest

from agents.control import RoadLimit
from agents.physics import CarSettings
from agents.route import Pose
from agents.types import Ego, Observation
from agents.vehicle import Vehicle
from orchestrator.planning import plan_run
from orchestrator.scenario.loading import load_scenario
from orchestrator.worlds.builtin import BuiltinWorld


def drive(strategy, overrides, distance_m, lag_s=0.0, share=1.0):
    """The lone car's states, when its wheels take only a share of each command, after a lag."""
    alone = {"strategy": strategy, "fleet.size": 1, "signals": [], "advice.delay_s": 0}
    plan = plan_run(load_scenario("ring", alone | overrides))
    world, vehicle = BuiltinWorld(plan), Vehicle(plan.setups[0])
    states, wheels_rad = world.start().cars, 0.0
    while (car := states[-1]).s_m < distance_m:
        pose = Pose(car.x_m, car.y_m, car.heading_rad)
        ego = Ego(
            0.1 * len(states), car.s_m, car.offset_m, car.heading_error_rad, car.speed_mps, car.accel_mps2
        )
        control, _ = vehicle.step(Observation(ego, pose), [])
        wheels_rad += (share * control.steer_rad - wheels_rad) * 0.1 / (0.1 + lag_s)
        states = states + world.step([control._replace(steer_rad=wheels_rad)], []).cars
    return states


def worst_offset_m(states):
    return max(abs(car.offset_m) for car in states)


@pytest.mark.parametrize("strategy", ["baseline", "paper"])
@pytest.mark.parametrize(
    ("overrides", "distance_m", "lag_s", "share"),
    [
        pytest.param({}, 220, 0.2, 0.85, id="late and weak"),
        pytest.param({}, 220, 0.2, 1.15, id="late and strong"),
        pytest.param({"route.ring_m": 100}, 100, 0, 1, id="13 m bends"),
        pytest.param({"speed_limit_kmh": 100, "fleet.start_speed_kmh": 100}, 400, 0, 1, id="100 km/h"),
    ],
)
def test_the_car_keeps_within_half_a_metre_of_the_line(strategy, overrides, distance_m, lag_s, share):
    assert worst_offset_m(drive(strategy, overrides, distance_m, lag_s, share)) < 0.5


@pytest.mark.parametrize("strategy", ["baseline", "paper"])
def test_the_car_keeps_to_the_route_that_the_paper_s_authors_drove(strategy, shared_data):
    route = {"route.waypoints": str(shared_data / "ecolead-route.csv")}
    assert worst_offset_m(drive(strategy, route, 783, lag_s=0.1, share=0.85)) < 0.5


@pytest.mark.parametrize("strategy", ["baseline", "paper"])
def test_with_a_limit_on_grip_the_car_slows_for_the_bend_and_only_for_it(strategy):
    states = drive(strategy, {"car.max_lateral_mps2": 2, "fleet.start_speed_kmh": 50}, 230)
    # The first bend, of radius 40 m, runs from 85 to 148 m.
    in_bend_mps = [car.speed_mps for car in states if 90 < car.s_m < 148]
    assert (min(in_bend_mps), max(in_bend_mps)) == pytest.approx((80**0.5 - 0.2,) * 2, abs=0.2)
    assert min(car.speed_mps for car in states if car.s_m < 30) > 13.5
    assert max(car.speed_mps for car in states if car.s_m > 150) > 10


@pytest.mark.parametrize("ring_m", [400, 800])
def test_the_limit_for_bends_is_the_least_over_every_sample_ahead(ring_m):
    """`RoadLimit` passes over stretches and samples that cannot matter. This looks at them all."""
    route = plan_run(load_scenario("ring", {"route.ring_m": ring_m, "signals": []})).route
    car, draw = CarSettings(), Random(1)
    road, binds = RoadLimit(route, car), 0
    for _ in range(400):
        s_m, speed_mps = draw.uniform(0, 2 * route.length_m), draw.uniform(0, 25)
        braking_from_m = s_m + speed_mps * (car.lag_s + 1 / 1.5)
        places_m = range(2 * math.floor(s_m / 2 - 3), math.ceil(braking_from_m + speed_mps**2 / 4) + 2, 2)
        least_mps = min(
            math.sqrt(
                0.95 * car.max_lateral_mps2 / max(abs(route.mean_curvature(at_m, 3)), 1e-12)
                + 4 * max(0, at_m - braking_from_m)
            )
            for at_m in places_m
        )
        wanted_mps2 = draw.uniform(-2, car.max_accel_mps2)
        expected_mps2 = min(1.5 * (least_mps - speed_mps), wanted_mps2)
        found_mps2 = min(road.cap_mps2(Ego(0, s_m, 0, 0, speed_mps, 0), wanted_mps2), wanted_mps2)
        assert found_mps2 == pytest.approx(expected_mps2)
        binds += expected_mps2 < wanted_mps2
    assert 40 < binds < 360

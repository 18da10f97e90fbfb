"""The safety layer against the built-in world's own physics, with a controller that only ever wants more."""

import math

from hypothesis import given, settings, strategies as st

from agents.strategies.robust.motion import Stopping
from agents.types import Control, Ego
from orchestrator.planning import plan_run
from orchestrator.scenario.loading import load_scenario
from orchestrator.worlds.builtin import BuiltinWorld


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    lag_s=st.floats(0, 1),
    brake_mps2=st.floats(3, 10),
    step_s=st.sampled_from([0.05, 0.1]),
    wall_m=st.floats(3, 150),
)
def test_a_car_at_full_throttle_comes_to_rest_close_before_the_place_it_must_not_pass(
    lag_s, brake_mps2, step_s, wall_m
):
    car_keys = {"lag_s": lag_s, "max_brake_mps2": brake_mps2}
    overrides = {"fleet.size": 1, "route.ring_m": 2000, "car": car_keys, "step_s": step_s, "signals": []}
    plan = plan_run(load_scenario("ring", overrides))
    layer, world = Stopping(plan.scenario.car, step_s), BuiltinWorld(plan)
    (car,) = world.start().cars
    for _ in range(math.ceil(30 / step_s)):
        ego = Ego(0, car.s_m, 0, 0, car.speed_mps, car.accel_mps2)
        (car,) = world.step([Control(layer.most_mps2(ego, wall_m - 0.4 - car.s_m), 0.0)], []).cars
        assert car.s_m < wall_m
    assert car.s_m > wall_m - 2

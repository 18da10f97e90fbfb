"""The pedal loop and the steering against very different cars, without a server."""

import math
import statistics

import pytest

from agents.car import CarSettings
from orchestrator.worlds.carla.pedals import Pedals
from orchestrator.worlds.carla.steering import Steering
from orchestrator.worlds.interface import CarState
from tests.carla_world.stand_in.physics import BUILDS, Car

STEP_S = 0.1


class Rig:
    def __init__(self, build):
        self.car = Car(build, 0, 0, 0, 0)
        self._pedals = Pedals(CarSettings(), STEP_S, [0.0])

    def hold(self, command_mps2, span_s):
        """The acceleration in each step."""
        accels_mps2 = []
        for _ in range(round(span_s / STEP_S)):
            (pedal,), before_mps = self._pedals.press([command_mps2]), self.car.speed
            self.car.control = (max(pedal, 0), 0, max(-pedal, 0))
            self.car.advance(STEP_S)
            self._pedals.observe([self.car.speed])
            accels_mps2.append((self.car.speed - before_mps) / STEP_S)
        return accels_mps2


@pytest.fixture(params=BUILDS)
def rig(request):
    return Rig(BUILDS[request.param])


def test_held_commands_are_met_whatever_the_pedals_are_like(rig):
    for command_mps2, span_s, within_mps2 in ((1, 10, 0.1), (0, 6, 0.08), (-0.2, 8, 0.08), (-1.5, 4, 0.15)):
        last_two_seconds = rig.hold(command_mps2, span_s)[-20:]
        assert statistics.mean(last_two_seconds) == pytest.approx(command_mps2, abs=within_mps2)


@pytest.mark.parametrize("brake_mps2", [5, 8])
def test_the_very_first_hard_stop_is_prompt(rig, brake_mps2):
    rig.hold(1.2, 10)
    speed_mps, from_m, build = rig.car.speed, rig.car.x, rig.car.build
    rig.hold(-brake_mps2, 5)
    ideal_m = speed_mps**2 / (2 * min(brake_mps2, build.brake_mps2))
    assert rig.car.speed == 0
    assert rig.car.x - from_m < ideal_m + speed_mps * (build.delay_s + 0.5)


def test_a_car_is_held_at_rest_and_the_gentlest_command_moves_it_off(rig):
    rig.hold(0, 3)
    assert rig.car.control[2] > 0
    assert rig.car.x == 0
    rig.hold(0.2, 12)
    assert 1 < rig.car.speed < 4


@pytest.mark.parametrize(("lock_deg", "late_steps"), [(25, 0), (45, 3), (55, 3), (70, 1)])
def test_the_wheel_angle_asked_for_is_reached_and_a_late_answer_is_not_overdriven(lock_deg, late_steps):
    steering, state = Steering(CarSettings(), STEP_S, 1), CarState(0, 0, 0, 10, 0, 0, 0)
    wheels_rad = [0.0] * late_steps
    for _ in range(60):
        wheels_rad.append(steering.turn([0.07])[0] * math.radians(lock_deg))
        turn_rad = state.speed_mps * STEP_S * math.tan(wheels_rad[-1 - late_steps]) / 2.8
        before, state = state, state._replace(heading_rad=state.heading_rad + turn_rad)
        steering.observe([before], [state])
    assert wheels_rad[-1] == pytest.approx(0.07, rel=0.05)
    assert max(wheels_rad) < 0.07 * 1.35

"""The gear, the pedal loop and the steering against very different cars, without a server."""

import copy
import functools
import math
import statistics
from types import SimpleNamespace

import pytest

from agents.physics import CarSettings
from orchestrator.state import RoadUser
from orchestrator.worlds.carla.calibration import bring_to, calibrate, choose_gear
from orchestrator.worlds.carla.steering import SteeringControl
from tests.orchestrator.worlds.carla.stand_in.builds import BUILDS
from tests.orchestrator.worlds.carla.stand_in.physics import Car

STEP_S = 0.1
LAG_S = CarSettings().lag_s
PROMPT_BUILDS = [name for name, build in BUILDS.items() if not build.delay_s]


def gear_for(build, top_mps):
    physics = SimpleNamespace(
        torque_curve=[SimpleNamespace(x=rpm, y=torque_nm) for rpm, torque_nm in build.torque_curve],
        max_rpm=build.top_rpm,
        moi=build.engine_kgm2,
        damping_rate_full_throttle=build.damping_nms[0],
        clutch_strength=build.clutch_nms,
        final_ratio=build.final_drive,
        forward_gears=[SimpleNamespace(ratio=ratio) for ratio in build.gears],
        mass=build.mass_kg,
        wheels=[SimpleNamespace(radius=build.wheel_radius_m * 100)] * 4,
    )
    return choose_gear(physics, top_mps, CarSettings().max_accel_mps2)


class Rig:
    def __init__(self, build, top_mps, step_s, lag_s=LAG_S):
        self.car, self.speeds_mps, self.pushes, self._step_s = Car(build, 0, 0, 0, 0), [0.0], [], step_s
        self.car.manual_gear = gear_for(build, top_mps)
        self._pedals = calibrate(self, CarSettings(lag_s=lag_s), step_s, top_mps)

    def step(self, pushes, from_mps=None):
        (push,), car = pushes, self.car
        car.speed = max(0.0, (car.speed if from_mps is None else from_mps) - push.assist_mps)
        car.control = (push.throttle, 0, push.brake)
        car.advance(self._step_s)
        self.speeds_mps = [car.speed]
        self.pushes.append(push)

    def start_at(self, speed_mps):
        bring_to(self, self._pedals, self._step_s, speed_mps)
        self.car.x, self.pushes = 0.0, []

    def hold(self, command_mps2, span_s):
        """The acceleration in each step that leaves the car rolling."""
        accels_mps2 = []
        for _ in range(round(span_s / self._step_s)):
            before_mps = self.car.speed
            self.step(self._pedals.press([command_mps2], self.speeds_mps))
            self._pedals.observe(self.speeds_mps)
            if self.car.speed:
                accels_mps2.append((self.car.speed - before_mps) / self._step_s)
        return accels_mps2


calibrated = functools.cache(Rig)


def rig_at(speed_mps, build, top_mps=15.0, step_s=STEP_S):
    rig = copy.deepcopy(calibrated(BUILDS[build], top_mps, step_s))
    rig.start_at(speed_mps)
    return rig


def lagging(command_mps2, steps, step_s=STEP_S):
    """The mean of a first-order lag's answer over each step."""
    left = [math.exp(-step * step_s / LAG_S) for step in range(steps + 1)]
    return [command_mps2 * (1 - (left[step] - left[step + 1]) * LAG_S / step_s) for step in range(steps)]


@pytest.mark.parametrize("build", PROMPT_BUILDS)
@pytest.mark.parametrize(
    ("from_mps", "command_mps2"), [(14, -8), (14, -3), (6, -5), (6, -1), (0, 2), (8, 0.3)]
)
def test_a_command_is_answered_with_the_built_in_lag_at_every_speed(build, from_mps, command_mps2):
    accels_mps2 = rig_at(from_mps, build).hold(command_mps2, 6)
    assert len(accels_mps2) > 10
    within_mps2 = 0.05 + 0.1 * abs(command_mps2)
    assert accels_mps2 == pytest.approx(lagging(command_mps2, len(accels_mps2)), abs=within_mps2)


@pytest.mark.parametrize(("speed_mps", "step_s"), [(36, 0.1), (14, 0.04)])
def test_so_is_a_hard_stop_on_a_motorway_or_with_a_short_step(speed_mps, step_s):
    rig = rig_at(speed_mps, "saloon", 1.1 * speed_mps, step_s)
    assert rig.car.speed == pytest.approx(speed_mps, abs=0.05)
    accels_mps2 = rig.hold(-8, 6)
    assert rig.car.speed == 0
    assert accels_mps2 == pytest.approx(lagging(-8, len(accels_mps2), step_s), abs=1.2)


def test_a_flying_start_is_steady_though_the_lag_asked_for_is_long():
    rig = Rig(BUILDS["saloon"], 15, STEP_S, lag_s=1.5)
    rig.start_at(14)
    assert rig.hold(0, 2) == pytest.approx([0] * 20, abs=0.1)


@pytest.mark.parametrize("brake_mps2", [5, 8])
def test_a_car_with_late_and_uneven_pedals_stops_about_where_the_built_in_one_does(brake_mps2):
    rig = rig_at(14, "late")
    rig.hold(-brake_mps2, 5)
    assert rig.car.speed == 0
    assert rig.car.x == pytest.approx(14**2 / (2 * brake_mps2) + 14 * LAG_S, abs=1.5)


def test_held_commands_are_met_with_such_pedals_too():
    rig = rig_at(0, "late")
    for command_mps2, span_s, within_mps2 in ((1, 10, 0.1), (0, 6, 0.08), (-0.2, 8, 0.08), (-1.5, 4, 0.15)):
        last_two_seconds = rig.hold(command_mps2, span_s)[-20:]
        assert statistics.mean(last_two_seconds) == pytest.approx(command_mps2, abs=within_mps2)


def test_the_pedals_do_all_that_they_can_do():
    rig = rig_at(14, "saloon")
    rig.hold(-4, 2.5)
    assert any(push.brake for push in rig.pushes)
    assert not any(push.assist_mps for push in rig.pushes)


@pytest.mark.parametrize("build", BUILDS)
def test_a_car_is_held_at_rest_and_the_gentlest_command_moves_it_off(build):
    rig = rig_at(0, build)
    rig.hold(0, 3)
    assert rig.car.control[2] > 0
    assert rig.car.x == 0
    rig.hold(0.2, 12)
    assert 2 < rig.car.speed < 3


@pytest.mark.parametrize("build", ["saloon", "light", "van"])
@pytest.mark.parametrize("top_mps", [4, 15, 40])
def test_the_gear_held_reaches_the_top_speed(build, top_mps):
    car = Car(BUILDS[build], 0, 0, 0, 0)
    car.manual_gear, car.control = gear_for(car.build, top_mps), (1, 0, 0)
    car.advance(top_mps)
    assert car.speed > top_mps


@pytest.mark.parametrize(("lock_deg", "late_steps"), [(25, 0), (45, 3), (55, 3), (70, 1)])
def test_the_wheel_angle_asked_for_is_reached_and_a_late_answer_is_not_overdriven(lock_deg, late_steps):
    steering, state = SteeringControl(CarSettings(), STEP_S, 1), RoadUser(0, 0, 0, 0, 10, 0, 0, 0, 4.5)
    wheels_rad = [0.0] * late_steps
    for _ in range(60):
        wheels_rad.append(steering.turn([0.07])[0] * math.radians(lock_deg))
        turn_rad = state.speed_mps * STEP_S * math.tan(wheels_rad[-1 - late_steps]) / 2.8
        before, state = state, state._replace(heading_rad=state.heading_rad + turn_rad)
        steering.observe([before], [state])
    assert wheels_rad[-1] == pytest.approx(0.07, rel=0.05)
    assert max(wheels_rad) < 0.07 * 1.35

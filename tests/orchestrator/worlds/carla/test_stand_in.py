"""The stand-in's car, against what has been reported of a real server's."""

import pytest

from tests.orchestrator.worlds.carla.stand_in.builds import BUILDS
from tests.orchestrator.worlds.carla.stand_in.physics import Car


def rolling(speed_kmh, gear, throttle=0.0, brake=0.0):
    """The acceleration of a car whose engine and pedals have settled at this speed."""
    car = Car(BUILDS["saloon"], 0, 0, 0, 0)
    car.manual_gear, car.control = gear, (throttle, 0, brake)
    for _ in range(100):
        car.speed = speed_kmh / 3.6
        car.advance(0.01)
    return (car.speed - speed_kmh / 3.6) / 0.01


@pytest.mark.parametrize(("speed_kmh", "decel_mps2"), [(80, 6.7), (60, 8.1), (25, 12), (20, 17)])
def test_a_full_brake_is_weak_at_speed_and_fierce_below(speed_kmh, decel_mps2):
    assert rolling(speed_kmh, gear=4, brake=1) == pytest.approx(-decel_mps2, rel=0.05)


def test_the_lightest_brake_stops_a_creeping_car_dead():
    assert rolling(3, gear=1, brake=0.01) < -20


def test_a_light_throttle_slows_the_car():
    assert rolling(30, gear=2, throttle=0.3) == pytest.approx(-1.4, abs=0.4)


def test_setting_the_speed_of_a_standing_car_loses_nearly_half_of_it():
    car = Car(BUILDS["saloon"], 0, 0, 0, 0)
    car.manual_gear, car.speed = 1, 50 / 3.6
    car.advance(0.1)
    assert car.speed * 3.6 == pytest.approx(28, abs=3)


def test_the_automatic_box_waits_and_then_changes_up_through_neutral_with_a_jolt():
    car, gears, accels_mps2 = Car(BUILDS["saloon"], 0, 0, 0, 0), [], []
    car.control = (0.6, 0, 0)
    for _ in range(60):
        before_mps = car.speed
        car.advance(0.1)
        gears.append(car.drivetrain.gear)
        accels_mps2.append((car.speed - before_mps) / 0.1)
    first, second = gears.index(1), gears.index(2)
    assert first >= 20
    assert gears[second - 4 : second] == [0] * 4
    assert max(accels_mps2[second - 3 : second]) < 0 < accels_mps2[second - 7]

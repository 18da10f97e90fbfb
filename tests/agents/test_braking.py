import pytest

from agents.braking import SignalWatch
from agents.control import RoadLimit
from agents.physics import CarSettings
from agents.types import SignalSight
from tests.agents.scenes import STRAIGHT, ego
from v2x.messages import Colour

ROAD = RoadLimit(STRAIGHT, CarSettings())


def seeing(colour, distance_m, speed_mps, line_m=200.0):
    return ego(
        s_m=line_m - distance_m, speed_mps=speed_mps, signals=(SignalSight(distance_m, Colour(colour)),)
    )


@pytest.mark.parametrize(
    ("colour", "distance_m", "speed_mps", "stops"),
    [
        pytest.param("green", 40, 14, False, id="green"),
        pytest.param("red", 5, 14, True, id="red, however near"),
        pytest.param("amber", 28, 14, True, id="amber, with the 27.4 m that a stop takes"),
        pytest.param("amber", 27, 14, False, id="amber, without them"),
        pytest.param("amber", 80, 28, True, id="amber at speed, hard braking or the red"),
        pytest.param("amber", 55, 28, False, id="amber at speed, no braking would do"),
    ],
)
def test_a_car_stops_unless_it_is_too_late(colour, distance_m, speed_mps, stops):
    watch = SignalWatch(ROAD, CarSettings(), willing_brake_mps2=4.5)
    assert watch.stop_within_m(seeing(colour, distance_m, speed_mps)) == (distance_m if stops else None)


def test_a_decision_to_stop_holds_for_that_line_only():
    watch = SignalWatch(ROAD, CarSettings(), willing_brake_mps2=4.5)
    assert watch.stop_within_m(seeing("amber", 28, 14)) == 28
    assert watch.stop_within_m(seeing("amber", 24, 14)) == 24
    assert watch.stop_within_m(seeing("amber", 24, 14, line_m=400)) is None


def test_a_red_beyond_a_green_is_stopped_for():
    behind_green = ego(speed_mps=14, signals=(SignalSight(10, Colour.GREEN), SignalSight(35, Colour.RED)))
    assert SignalWatch(ROAD, CarSettings(), willing_brake_mps2=4.5).stop_within_m(behind_green) == 35

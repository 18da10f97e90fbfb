"""The generated OpenDRIVE map, as CARLA's own reader sees it."""

import math

import pytest

from agents.route import Route
from orchestrator.routes.build import ring_shape
from orchestrator.worlds.carla.road import generate_opendrive
from tests.orchestrator.worlds.carla.client import carla


def place(waypoint):
    return waypoint.transform.location.x, -waypoint.transform.location.y


@pytest.mark.parametrize("lap_m", [100, 800])
def test_following_the_lane_is_following_the_route_lap_after_lap(lap_m):
    route = Route(ring_shape(lap_m))
    waypoint = carla.Map("ring", generate_opendrive(route, [], -90)).get_waypoint_xodr(1, -1, 0.0)
    for s_m in range(7, 2 * lap_m, 7):
        (waypoint,) = waypoint.next(7)
        assert math.dist(place(waypoint), route.pose_at(s_m)[:2]) < 0.1


def test_each_signal_is_a_light_that_governs_the_lane_at_its_stop_line():
    route, lines_m = Route(ring_shape(800)), [220, 0, 400, 799.5]
    road_map = carla.Map("ring", generate_opendrive(route, lines_m, -90))
    lights = sorted(road_map.get_all_landmarks_of_type("1000001"), key=lambda light: light.id)
    for light, line_m in zip(lights, lines_m, strict=True):
        assert [tuple(lanes) for lanes in light.get_lane_validities()] == [(-1, -1)]
        line = road_map.get_waypoint_xodr(light.road_id, -1, light.s)
        assert math.dist(place(line), route.pose_at(line_m)[:2]) < 0.05

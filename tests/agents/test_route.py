import math

import numpy as np
import pytest

from agents.route import Route
from agents.route_shape import RouteShape
from tests.agents.scenes import STRAIGHT

RADIUS_M = 50.0
ANGLES_RAD = [math.tau * index / 2000 for index in range(2000)]
CIRCLE = Route(
    RouteShape([(RADIUS_M * math.cos(a), RADIUS_M * math.sin(a)) for a in ANGLES_RAD], closed=True)
)


@pytest.mark.parametrize("s_m", [-30.0, 0.0, 100.0, 314.0, 1000.0])
def test_a_circle_has_the_poses_and_the_curvature_of_a_circle_on_every_lap(s_m):
    angle_rad = s_m / RADIUS_M
    x_m, y_m, heading_rad = CIRCLE.pose_at(s_m)
    assert (x_m, y_m) == pytest.approx(
        (RADIUS_M * math.cos(angle_rad), RADIUS_M * math.sin(angle_rad)), abs=0.01
    )
    assert math.sin(heading_rad) == pytest.approx(math.cos(angle_rad), abs=1e-3)
    assert (CIRCLE.curvature_at(s_m), CIRCLE.mean_curvature(s_m, 8.0)) == pytest.approx(
        (0.02, 0.02), rel=0.01
    )


@pytest.mark.parametrize("closed", [True, False])
def test_many_places_at_once_give_what_each_gives_alone(closed):
    route = Route(RouteShape(CIRCLE.shape.points_m[:1500], closed, origin_m=20.0))
    places_m = np.linspace(-400.3, 700.1, 997)
    singly = [(*route.pose_at(s_m), route.curvature_at(s_m)) for s_m in places_m]
    assert route.line_at(places_m) == pytest.approx(np.array(singly), abs=1e-9)


def test_a_point_projects_onto_the_lap_that_it_is_near():
    foot = CIRCLE.project(0.0, 49.0, near_m=390.0)
    assert (foot.s_m, foot.offset_m) == pytest.approx((1.25 * math.tau * RADIUS_M, 1.0), abs=0.01)


def test_distances_wrap_on_a_closed_route_and_not_on_an_open_one():
    assert CIRCLE.ahead_m(20.0, 10.0) == pytest.approx(CIRCLE.length_m - 10)
    assert CIRCLE.separation_m(20.0, 10.0) == pytest.approx(-10)
    assert STRAIGHT.ahead_m(20.0, 10.0) == -10


def test_an_open_route_runs_on_straight_from_both_ends():
    assert [STRAIGHT.pose_at(s_m) for s_m in (-80.0, 2100.0)] == [(-80, 0, 0), (2100, 0, 0)]

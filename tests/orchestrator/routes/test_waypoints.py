import math
import random

import pytest

from orchestrator.routes.build import build_route
from orchestrator.scenario.loading import load_scenario
from platoonbase.errors import InputError
from tests.orchestrator.routes import drives

RADIUS_M = 60.0
LAP_M = math.tau * RADIUS_M
RECTANGLE = [(0, 0), (300, 0), (300, 100), (0, 100)]


def circle(step_m, laps=1.0, noise_m=0.0):
    gauss, count = random.Random(1).gauss, round(LAP_M / step_m)
    angles = (math.tau * index / count for index in range(round(count * laps)))
    return [(gauss(RADIUS_M * math.cos(a), noise_m), gauss(RADIUS_M * math.sin(a), noise_m)) for a in angles]


@pytest.fixture
def build(tmp_path):
    def build(points, **overrides):
        path = tmp_path / "route.csv"
        path.write_text(
            points if isinstance(points, str) else "x,y\n" + "".join(f"{x},{y}\n" for x, y in points)
        )
        keys = {key.replace("__", "."): value for key, value in overrides.items()}
        return build_route(load_scenario("ring", {"route.waypoints": str(path), **keys}))

    return build


@pytest.fixture
def route_of(build):
    return lambda points, **overrides: build(points, **overrides).route


def metres(route):
    return range(int(route.length_m))


def off_circle_m(route):
    return max(abs(math.hypot(*route.pose_at(s_m)[:2]) - RADIUS_M) for s_m in metres(route))


@pytest.mark.parametrize("step_m", [0.2, 1, 5, 20, 40])
@pytest.mark.parametrize("laps", [1, 1.3, 3])
def test_a_circle_gives_one_lap_however_dense_and_however_often_driven(route_of, step_m, laps):
    route = route_of(circle(step_m, laps))
    assert route.closed
    assert route.length_m == pytest.approx(LAP_M, rel=0.003)
    assert off_circle_m(route) < 0.2
    assert route.pose_at(0) == pytest.approx((RADIUS_M, 0, math.pi / 2), abs=0.02)


def test_a_car_that_stood_still_and_a_repeated_first_point_change_nothing(route_of):
    points = circle(2)
    repeated = [point for index, point in enumerate(points) for _ in range(1 + index % 3)]
    assert route_of([*repeated, points[0]]).shape == route_of(points).shape


@pytest.mark.parametrize(("step_m", "noise_m"), [(0.3, 0.05), (1, 0.3), (5, 0.3)])
def test_noisy_laps_give_a_calm_line_nearer_the_truth_than_the_points(route_of, step_m, noise_m):
    route = route_of(circle(step_m, 2, noise_m))
    assert route.closed
    assert route.length_m == pytest.approx(LAP_M, rel=0.005)
    assert off_circle_m(route) < 2 * noise_m
    assert max(abs(route.curvature_at(s_m) - 1 / RADIUS_M) for s_m in metres(route)) < 0.01


def test_four_corners_become_straights_and_arcs_and_the_user_is_told(build):
    route, _, (note,) = build(RECTANGLE)
    assert route.closed
    assert route.length_m == pytest.approx(800 - 8 * 15 + math.tau * 15, abs=0.2)
    assert route.project(150, 0, 150).offset_m == pytest.approx(0, abs=0.001)
    assert "up to 6.2 m" in note  # 15 m × (√2 − 1)


def test_a_right_angle_in_dense_points_is_rounded_until_the_car_can_take_it(route_of):
    route = route_of([(x, 0) for x in range(100)] + [(100, y) for y in range(100)])
    assert not route.closed
    assert max(abs(route.curvature_at(s_m)) for s_m in metres(route)) < math.tan(math.radians(35)) / 2.8


def test_two_points_are_an_open_road(route_of):
    route = route_of([(10, 10), (610, 810)])
    assert not route.closed
    assert route.length_m == pytest.approx(1000)
    assert route.pose_at(500)[:2] == pytest.approx((310, 410), abs=0.001)


def test_most_of_a_circle_is_open_unless_the_scenario_closes_it(route_of):
    assert not route_of(circle(2, 0.9)).closed
    assert route_of(circle(2, 0.9), route__closed=True).closed


def test_a_lap_with_no_room_inside_it_is_refused(route_of):
    with pytest.raises(InputError, match="too tight"):
        route_of([(0, 0), (20, 0)], route__closed=True)


def test_laps_declared_open_are_driven_to_their_end(route_of):
    assert route_of(circle(1, 2), route__closed=False).length_m == pytest.approx(2 * LAP_M - 1, abs=0.5)


def test_a_figure_of_eight_that_starts_at_its_crossing_is_one_lap(route_of):
    angles = [math.tau * index / 700 for index in range(1400)]
    route = route_of([(150 * math.sin(angle), 75 * math.sin(2 * angle)) for angle in angles])
    assert route.closed
    assert route.length_m == pytest.approx(6.0972 * 150, rel=0.001)  # the lemniscate of Gerono


def test_a_track_that_passes_its_start_and_leaves_is_open(route_of):
    assert not route_of(circle(2) + [(RADIUS_M, y) for y in range(0, 200, 2)]).closed


@pytest.mark.parametrize(
    ("overrides", "y_m"),
    [
        ({}, 80),
        ({"route__handedness": "Left"}, -80),
        ({"world__town": "Town01"}, -80),
        ({"world__town": "Town01", "route__handedness": "right"}, 80),
    ],
)
def test_left_handed_points_are_mirrored(route_of, overrides, y_m):
    assert route_of([(0, 0), (60, 80)], **overrides).pose_at(100).y_m == pytest.approx(y_m)


def test_start_m_moves_the_start_and_shortens_only_an_open_route(route_of):
    road = route_of([(0, 0), (500, 0)], route__start_m=100)
    assert (road.length_m, road.pose_at(0).x_m) == pytest.approx((400, 100))
    lap = route_of(circle(2), route__start_m=LAP_M / 2)
    assert (lap.length_m, lap.pose_at(0).x_m) == pytest.approx((LAP_M, -RADIUS_M), abs=0.1)


def test_map_grid_coordinates_are_counted_from_a_near_origin(build):
    route, _, (note,) = build([(456_100, 5_429_200), (456_700, 5_429_200)])
    assert route.pose_at(0)[:2] == pytest.approx((100, 200))
    assert "456000, 5429000" in note


@pytest.mark.parametrize("seed", range(8))
def test_a_logged_drive_gives_its_road_without_the_parking_and_the_waiting(build, seed):
    route, _, notes = build(drives.logged_drive(seed))
    assert not route.closed
    assert route.length_m == pytest.approx(drives.ROAD_M, abs=25)
    assert max(abs(route.project(*drives.on_road(s_m), s_m).offset_m) for s_m in range(50, 850, 25)) < 10
    assert any("dropped" in note for note in notes)


@pytest.mark.parametrize("way", [1, -1])
def test_a_shunt_at_either_end_is_dropped_and_the_user_is_told(build, way):
    route, _, (note,) = build([(5, 4), (-9, 0), (0, 0), *((x, 0) for x in range(20, 301, 20))][::way])
    assert route.length_m == pytest.approx(300)
    assert ("start by 6 m and its end by 0 m" if way == 1 else "start by 0 m and its end by 6 m") in note


def test_a_lap_that_begins_with_a_shunt_is_still_a_lap(route_of):
    route = route_of([(RADIUS_M + 2, 6), (RADIUS_M, -1), *circle(5)[1:]])
    assert route.closed
    assert route.length_m == pytest.approx(LAP_M, rel=0.003)


@pytest.mark.parametrize(
    ("points", "words"),
    [
        ("", "route.csv"),
        ("x,y\n", "route.csv"),
        ("x,z\n1,2\n300,4\n", "y"),
        ("x,y\n0,0\n100,abc\n", "line 3"),
        ("x,y\n0,0\n100,nan\n", "line 3"),
        ([(5, 5)] * 10, "shorter than 20 m"),
        ([(8.40, 49.01), (8.41, 49.02)], "not degrees"),
        ([(0, 0), (50, 0), (1e300, 0)], "stray point"),
        ([(0, 0), (200_000, 0)], "100 km"),
        ([(0, 0), (100, 0), (0, 0)], "too tight"),
        ([(0, 0), (100, 0), (50, 0), (300, 0)], "too tight"),
        ([(0, 0), (100, 0), (100, 3), (0, 3), (-50, 60)], "too tight"),
    ],
)
def test_a_broken_file_is_named_with_its_fault(route_of, points, words):
    with pytest.raises(InputError, match=r"route\.csv") as refusal:
        route_of(points)
    assert words in str(refusal.value)


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"route": {"ring_m": 800, "waypoints": "a.csv"}}, "one source"),
        ({"route.lane": -1}, "route.lane is -1, and world.lanes is 1"),
        ({"route.lane": 1, "world.kind": "carla"}, "only to route.opendrive"),
        ({"route.start_m": 900}, "beyond the route's 800 m"),
    ],
)
def test_keys_that_do_not_fit_the_source_are_refused(overrides, words):
    with pytest.raises(InputError, match=words):
        build_route(load_scenario("ring", overrides))

import math

import pytest

from orchestrator.routes.build import build_route
from orchestrator.scenario.loading import load_scenario
from tests.carla_world.client import carla  # noqa: F401
from tests.orchestrator.routes import maps
from v2x.errors import InputError

HALF_LANE_M = maps.LANE_M / 2


@pytest.fixture
def route_of(tmp_path):
    def route(text, encoding="utf-8", **settings):
        path = tmp_path / "map.xodr"
        path.write_text(text, encoding)
        return build_route(load_scenario("ring", {"route": {"opendrive": str(path), **settings}}))

    return route


def test_a_loop_of_roads_is_a_lap_of_the_right_lane_in_the_files_own_frame(route_of):
    route = route_of(maps.stadium())
    assert route.closed
    assert route.length_m == pytest.approx(maps.STADIUM_LAP_M, abs=0.05)
    assert route.project(50, 2 * maps.RADIUS_M + HALF_LANE_M).offset_m == pytest.approx(0, abs=0.01)
    assert route.pose_at(0) == pytest.approx((0, -HALF_LANE_M, 0), abs=0.05)


def test_utf16_gives_the_same_route(route_of):
    assert route_of(maps.stadium(), "utf-16").shape == route_of(maps.stadium()).shape


def test_the_oncoming_lane_runs_the_other_way(route_of):
    route = route_of(maps.stadium(), lane=1, roads=[1, 4, 3, 2])
    assert route.closed
    assert route.length_m == pytest.approx(maps.STADIUM_LAP_M - math.tau * maps.LANE_M, abs=0.05)
    assert route.pose_at(50)[:2] == pytest.approx((50, HALF_LANE_M), abs=0.05)


@pytest.mark.parametrize("roads", [1, 2])
def test_a_ring_of_too_few_roads_for_carlas_links_still_closes(route_of, roads):
    route = route_of(maps.circle(roads))
    assert route.closed
    assert route.length_m == pytest.approx(math.tau * (maps.RADIUS_M + HALF_LANE_M), abs=0.05)


@pytest.mark.parametrize(
    ("roads", "start_m", "end_m"),
    [
        ([], (0, -HALF_LANE_M), (220, -HALF_LANE_M)),
        ([5, 3], (0, -HALF_LANE_M), (120 + HALF_LANE_M, 120)),
        ([3, 10, 5], (120 - HALF_LANE_M, 120), (0, HALF_LANE_M)),
    ],
)
def test_a_junction_is_crossed_straight_unless_roads_are_listed(route_of, roads, start_m, end_m):
    route = route_of(maps.fork(), roads=roads)
    assert not route.closed
    assert route.pose_at(0)[:2] == pytest.approx(start_m, abs=0.1)
    assert route.pose_at(route.length_m)[:2] == pytest.approx(end_m, abs=1)  # sampled by the metre


@pytest.mark.parametrize(
    ("text", "settings", "words"),
    [
        (maps.stadium()[:900], {}, "not well-formed XML"),
        (maps.opendrive(), {}, "no driving lane"),
        (maps.stadium().replace("<line/>", ""), {}, "cannot make roads"),
        (maps.stadium().replace('x="100.0" y="0"', 'x="130.0" y="0"'), {}, "do not meet"),
        (maps.fork(), {"roads": [7]}, "road 7"),
        (maps.fork(), {"roads": [2, 3]}, "does not lead to road 3"),
        (maps.fork(), {"lane": -2}, "[-1, 1]"),
    ],
    ids=["cut off", "empty", "no geometry", "torn", "no such road", "no way", "no such lane"],
)
def test_a_broken_map_or_choice_is_named_with_its_fault(route_of, text, settings, words):
    with pytest.raises(InputError, match=r"map\.xodr") as refusal:
        route_of(text, **settings)
    assert words in str(refusal.value)

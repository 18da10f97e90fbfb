import math

import pytest

from orchestrator.routes.build import build_route
from orchestrator.routes.opendrive import opendrive_text
from orchestrator.scenario.loading import load_scenario
from platoonbase.errors import InputError
from tests.orchestrator.routes import maps
from tests.orchestrator.worlds.carla.client import carla  # noqa: F401
from v2x.wire.units import Plane

HALF_LANE_M = maps.LANE_M / 2


@pytest.fixture
def build(tmp_path):
    def build(text, encoding="utf-8", reference=None, **settings):
        path = tmp_path / "map.xodr"
        path.write_text(text, encoding)
        route = {"opendrive": str(path), **settings}
        return build_route(load_scenario("ring", {"route": route, "reference": reference}))

    return build


@pytest.fixture
def route_of(build):
    return lambda *words, **settings: build(*words, **settings).route


def test_a_loop_of_roads_is_a_lap_of_the_right_lane_in_the_files_own_frame(route_of):
    route = route_of(maps.stadium())
    assert route.closed
    assert route.length_m == pytest.approx(maps.STADIUM_LAP_M, abs=0.05)
    far_side = route.project(50, 2 * maps.RADIUS_M + HALF_LANE_M, 0.65 * route.length_m)
    assert far_side.offset_m == pytest.approx(0, abs=0.01)
    assert route.pose_at(0) == pytest.approx((0, -HALF_LANE_M, 0), abs=0.05)


@pytest.mark.parametrize("encoding", ["utf-16", "iso-8859-2"])
def test_another_encoding_gives_the_same_route(route_of, encoding):
    text = maps.stadium().replace("UTF-8", encoding).replace("<header ", '<header name="Łódź" ')
    assert route_of(text, encoding).shape == route_of(maps.stadium()).shape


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
        (maps.straight(maps.section(0, "")), {}, "no width"),
        (maps.straight(maps.section(0, maps.width(3.5)), x_m="east"), {}, "'east'"),
        (maps.fork(), {"roads": [7]}, "road 7"),
        (maps.fork(), {"roads": [2, 3]}, "does not lead to road 3"),
        (maps.fork(), {"lane": -2}, "[-1, 1]"),
    ],
    ids=[
        "cut off",
        "empty",
        "no geometry",
        "torn",
        "no width",
        "no number",
        "no such road",
        "no way",
        "no such lane",
    ],
)
def test_a_broken_map_or_choice_is_named_with_its_fault(route_of, text, settings, words):
    with pytest.raises(InputError, match=r"map\.xodr") as refusal:
        route_of(text, **settings)
    assert words in str(refusal.value)


PLAIN = maps.section(0, maps.width(3.5))
UTM_32 = "+proj=utm +zone=32 +datum=WGS84 +units=m +geoidgrids=egm96_15.gtx +vunits=m"
# On its central meridian of 9° east, UTM's northing is 0.9996 of the arc from the equator.
AT_48_NORTH = {"x_m": 500_000, "y_m": 0.9996 * 5_318_427.6 + HALF_LANE_M}


def test_a_map_in_a_national_grid_is_read_from_a_near_origin_to_the_centimetre(build, tmp_path):
    route, reference, (note,) = build(maps.straight(PLAIN, x_m=691_234.56, y_m=5_335_678.91))
    assert route.pose_at(100)[:2] == pytest.approx((334.56, -321.09 - HALF_LANE_M), abs=0.01)
    assert (reference.latitude_deg, reference.longitude_deg) == (49, 8.4)
    assert "691000, 5336000" in note
    assert "691234" not in opendrive_text(tmp_path / "map.xodr"), "a CARLA server must get the same map"


@pytest.mark.parametrize(
    ("header", "start"),
    [
        (f"<geoReference><![CDATA[{UTM_32}]]></geoReference>", AT_48_NORTH),
        ("<geoReference>EPSG:25832</geoReference>", AT_48_NORTH),
        (f'<geoReference>{UTM_32}</geoReference><offset x="500000" y="{AT_48_NORTH["y_m"]}" hdg="0"/>', {}),
        ("<geoReference>+lat_0=48 +lon_0=9</geoReference>", {"y_m": HALF_LANE_M}),
    ],
    ids=["utm", "epsg", "offset", "as in carla"],
)
def test_a_georeference_puts_the_start_where_the_map_says(build, header, start):
    route, reference, _ = build(maps.straight(PLAIN, header=header, **start))
    place = Plane(reference.latitude_deg, reference.longitude_deg).latitude_longitude(*route.pose_at(0)[:2])
    assert place == pytest.approx((48e7, 9e7), abs=50)  # half a metre


def test_a_given_reference_wins_over_the_maps(build):
    text = maps.straight(PLAIN, header=f"<geoReference>{UTM_32}</geoReference>", **AT_48_NORTH)
    assert build(text, reference={"latitude_deg": 49}).reference.latitude_deg == 49


@pytest.mark.parametrize(
    ("projection", "words"), [("+proj=flat", "not a projection"), (UTM_32, "local ones")]
)
def test_a_georeference_that_does_not_fit_is_named_and_not_used(build, projection, words):
    _, reference, (note,) = build(maps.straight(PLAIN, header=f"<geoReference>{projection}</geoReference>"))
    assert reference.latitude_deg == 49
    assert words in note


@pytest.mark.parametrize("sign", [1, -1])
def test_lanes_given_by_their_borders_lie_between_them(route_of, sign):
    inner = maps.width(sign * 3, tag="border") + maps.width(sign * 3, sign * 0.01, from_m=100, tag="border")
    route = route_of(maps.straight(maps.section(0, inner, maps.width(sign * 7, tag="border"))), lane=-2)
    assert [route.pose_at(s_m).y_m for s_m in (50, 180)] == pytest.approx([-5, -5.4], abs=0.01)


def test_a_lane_goes_on_through_sections_without_links_whatever_its_number(build):
    sections = maps.section(70.4, maps.width(0, 0), maps.width(3.5)) + maps.section(130, maps.width(3.5))
    route, _, notes = build(maps.straight(PLAIN + sections))
    assert route.pose_at(route.length_m)[:2] == pytest.approx((200, -HALF_LANE_M), abs=0.01)
    assert notes == ()


def test_a_lane_that_ends_before_its_road_does_is_named(build):
    two_lanes = maps.section(0, maps.width(3.5), maps.width(3.5))
    route, _, (note,) = build(maps.straight(two_lanes + maps.section(120, maps.width(3.5))), lane=-2)
    assert route.length_m == pytest.approx(120, abs=1)
    assert "of road 1's 200 m" in note

"""Maps that lie high, climb, have several levels, or are large."""

import math

import pytest

from orchestrator.planning import plan_run
from orchestrator.scenario.loading import load_scenario
from platoonbase.errors import InputError
from tests.orchestrator.routes.maps import opendrive, road
from tests.orchestrator.worlds.carla.client import carla
from tests.orchestrator.worlds.carla.stand_in.launch import PAIR, stand_in
from tests.runs import read_rows, run_ring

START_M = 40
ALONG_ROAD_1 = {"route.roads": [1], "route.start_m": START_M, "signals": [], "fleet.size": 2}


def crossing(id_, x_m, z_m):
    return road(id_, (x_m, -60, math.pi / 2), 120, z_m=z_m)


def profile_on(tmp_path, *roads, route_roads=None):
    from orchestrator.worlds.carla.road import road_profile

    (tmp_path / "map.xodr").write_text(opendrive(*(route_roads or roads)))
    plan = plan_run(load_scenario("ring", ALONG_ROAD_1 | {"route.opendrive": str(tmp_path / "map.xodr")}))
    return road_profile(plan.scenario, plan.route, carla.Map("map", opendrive(*roads)))


@pytest.mark.parametrize(
    ("z_m", "grade", "others"),
    [
        (1800, 0.0, [road(2, (0, 12, 0), 200, z_m=1740), road(3, (0, -12, 0), 200, z_m=1860)]),
        (-400, 0.0, [road(2, (0, 30, 0), 200)]),
        (350, -0.12, []),
        # Roads pass under and over the end of the fleet, and further on.
        (20, 0.04, [crossing(2, 23, 15), crossing(3, 23, 27), crossing(4, 120, 19), crossing(5, 150, 31)]),
    ],
    ids=["a terrace", "below the sea", "downhill", "bridges"],
)
def test_the_road_is_found_at_its_own_height(tmp_path, z_m, grade, others):
    profile = profile_on(tmp_path, road(1, (0, 0, 0), 200, z_m=z_m, grade=grade), *others)
    for s_m in range(-14, 150, 3):
        assert profile.height_m(s_m) == pytest.approx(z_m + grade * (START_M + s_m), abs=0.2)
    assert profile.pitch_rad(0) == pytest.approx(math.atan(grade), abs=0.01)


def test_a_route_that_would_jump_from_one_level_to_another_is_off_the_roads(tmp_path):
    levels = road(1, (0, 0, 0), 100, z_m=300), road(2, (100, 0, 0), 100, z_m=308)
    with pytest.raises(InputError, match=r"off the roads of map at s = 6\d m"):
        profile_on(tmp_path, *levels, route_roads=[road(1, (0, 0, 0), 200)])


@pytest.mark.parametrize("grade", [0.08, -0.08])
def test_a_hill_far_out_on_a_large_map_is_driven_as_the_level_is(tmp_path, grade):
    town = opendrive(road(1, (4000, -3000, 1), 220, curvature=-1 / 80, z_m=360, grade=grade))
    (tmp_path / "map.xodr").write_text(town)
    keys = PAIR | ALONG_ROAD_1 | {"route.opendrive": str(tmp_path / "map.xodr")}
    keys["signals"] = [{"at_m": 70, "first_green_s": 16, "red_s": 30}]
    level = run_ring(keys, tmp_path / "level")
    with stand_in(towns={"Highlands": town}, large_maps=["Highlands"]) as server:
        own = server.overrides | {"world.town": "current", "world.spectator": False}
        hill = run_ring(keys | own, tmp_path / "hill")
    assert (hill["status"], hill["fleet"]["collisions"], hill["fleet"]["red_violations"]) == (
        "completed",
        0,
        0,
    )
    assert min(float(row["speed"]) for row in read_rows(tmp_path / "hill")[100:]) == 0
    assert hill["fleet"]["mean_trip_s"] == pytest.approx(level["fleet"]["mean_trip_s"], abs=1)


def test_the_stand_in_has_no_physics_for_a_far_car_that_is_no_hero():
    town = opendrive(road(1, (0, 0, 0), 9000))
    with stand_in(towns={"Wide": town}, large_maps=["Wide"]) as server:
        for x_m, role in ((3000.0, "plain"), (8000.0, "a hero")):
            server.call("spawn_actor", [2, "vehicle.x", [["role_name", 4, role]]], [[x_m, 0, 1.0], [0, 0, 0]])
        for _ in range(50):
            server.call("tick_cue")
        cars = [each["transform"][0] for each in server.inspect()["actors"] if each["type"] == "vehicle.x"]
    assert [z_m for _, _, z_m in sorted(cars)] == [1, 0]

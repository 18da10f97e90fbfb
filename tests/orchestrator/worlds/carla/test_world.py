"""What the server sees of a run."""

import math
import re

import pytest

from orchestrator.scenario.loading import load_scenario
from platoonbase.errors import InputError
from tests.orchestrator.routes import maps
from tests.orchestrator.worlds.carla.client import carla  # noqa: F401
from tests.orchestrator.worlds.carla.stand_in.launch import PAIR, stand_in
from tests.orchestrator.worlds.carla.witnesses import Bulbs
from tests.runs import read_rows, read_summary, run_ring
from v2x.messages import Colour

GREEN = 2


def of_type(actors, prefix):
    return [actor for actor in actors if actor["type"].startswith(prefix)]


@pytest.fixture(scope="module")
def into_the_first_bend(tmp_path_factory):
    folder = tmp_path_factory.mktemp("carla") / "run"
    # Two lights stand close together, and all three differ.
    signals = [
        {"at_m": at_m, "green_s": 3, "amber_s": 3, "red_s": 3, "first_green_s": first_s}
        for at_m, first_s in ((600, 0), (400, 3), (406, 6))
    ]
    overrides = {"max_time_s": 14, "world.restore_map": False, "signals": signals}
    with stand_in() as server:
        run_ring(PAIR | server.overrides | overrides, folder, [bulbs := Bulbs(server)])
        return folder, server.inspect(with_history=True) | {"bulbs": bulbs.pairs}


@pytest.fixture(scope="module")
def odd_server_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("carla") / "run"
    with stand_in(bare=True, build_changes={"length_m": 7.0, "delay_s": 0.6}) as server:
        run_ring(PAIR | server.overrides | {"max_time_s": 4}, folder)
    return folder


@pytest.fixture
def stadium_file(tmp_path):
    """In UTM coordinates, which are too large for CARLA's single precision."""
    path = tmp_path / "stadium.xodr"
    path.write_text(
        re.sub(
            r'x="(\S+)" y="(\S+)"',
            lambda place: f'x="{float(place[1]) + 456_000}" y="{float(place[2]) + 5_428_000}"',
            maps.stadium(z_m=12),
        )
    )
    return str(path)


def test_the_version_is_asked_first_and_each_tick_has_one_batch(into_the_first_bend):
    calls = into_the_first_bend[1]["calls"]
    assert calls[0] == "version"
    driving = [call for call in calls if call in ("apply_batch", "tick_cue")][:-1]
    assert driving[-280:] == ["apply_batch", "tick_cue"] * 140


def test_every_light_shows_the_plan_though_it_tells_no_id(into_the_first_bend):
    shown, planned = zip(*into_the_first_bend[1]["bulbs"], strict=True)
    assert shown == planned
    assert [set(colours) for colours in zip(*planned, strict=True)] == [
        {Colour.RED, Colour.AMBER, Colour.GREEN}
    ] * 3


def test_our_left_bend_is_at_carlas_negative_y(into_the_first_bend):
    folder, seen = into_the_first_bend
    ours = read_rows(folder)[-4]  # the leader, before the last tick
    (x, y, _), (_, yaw, _) = max(car["transform"] for car in of_type(seen["frames"][-1], "vehicle."))
    assert float(ours["y"]) > 5
    assert (x, y, yaw) == pytest.approx(
        (float(ours["x"]), -float(ours["y"]), -math.degrees(float(ours["heading"]))), abs=0.1
    )


def test_the_spectator_follows_the_leader_and_is_put_back(into_the_first_bend):
    seen = into_the_first_bend[1]
    leader = max(car["transform"][0] for car in of_type(seen["frames"][-1], "vehicle."))
    assert math.dist(of_type(seen["frames"][-1], "spectator")[0]["transform"][0], leader) < 20
    assert of_type(seen["actors"], "spectator")[0]["transform"][0] == [1, 2, 30]


def test_the_run_is_driven_scored_and_saved_with_the_blueprints_length(into_the_first_bend):
    folder, _ = into_the_first_bend
    assert load_scenario(folder).car.length_m == 4.9  # the box, and a margin
    assert "car.length_m is 4.9" in read_summary(folder)["warnings"][-1]
    assert float(read_rows(folder)[1]["gap"]) == pytest.approx(11.3 - 4.9, abs=0.01)


def test_a_server_with_no_spectator_no_physics_and_one_long_unknown_blueprint_will_do(odd_server_run):
    rows = read_rows(odd_server_run)
    assert read_summary(odd_server_run)["status"] == "timeout"
    assert [float(row["s"]) for row in rows[:2]] == pytest.approx([0, -11.3], abs=0.01)
    assert float(rows[-1]["speed"]) > 1


def test_the_user_is_told_when_the_cars_answer_later_than_agents_expect(odd_server_run):
    assert "take about 0.6 s to answer their pedals" in read_summary(odd_server_run)["warnings"][-1]


def test_the_papers_leader_does_not_weave_when_the_steering_answers_late():
    alone = {"strategy": "paper", "fleet.size": 1, "signals": [], "max_time_s": 14}
    alone["fleet.start_speed_kmh"] = 50
    with stand_in(build_changes={"steer_delay_s": 0.2, "steer_lag_s": 0.02}) as server:
        assert run_ring(PAIR | server.overrides | alone)["fleet"]["max_offset_m"] < 0.5


def test_the_papers_followers_do_not_oscillate_when_the_pedals_act_late(tmp_path):
    platoon = {"strategy": "paper", "fleet.size": 5, "max_time_s": 22}
    with stand_in(build="late") as server:
        late = run_ring(platoon | server.overrides, tmp_path)
    assert late["fleet"]["rms_jerk_mps3"] < run_ring(platoon)["fleet"]["rms_jerk_mps3"] + 0.3
    assert load_scenario(tmp_path).cacc.fast_speed_gain_hz < 2
    assert any("pedals act 0.2 s late" in warning for warning in late["warnings"])


def test_an_open_route_has_road_behind_its_start_and_cars_finish_past_its_end(tmp_path):
    (tmp_path / "road.csv").write_text("x,y\n0,0\n60,60\n")
    route = {"route.waypoints": str(tmp_path / "road.csv"), "signals": [], "fleet.spacing_m": 50}
    with stand_in(build="electric") as server:  # which has only one gear to choose
        before = server.belongings()
        summary = run_ring(PAIR | server.overrides | route | {"script": [{"at_s": 0, "speed_kmh": 70}]})
        assert server.belongings() == before
    assert summary["status"] == "completed"


@pytest.mark.parametrize("town", ["Hilltop", None])
def test_a_town_or_the_routes_own_map_is_driven_at_its_height_with_the_light_of_our_lane(stadium_file, town):
    scenario = {"route.opendrive": stadium_file, "signals": [{"at_m": 80, "green_s": 60}], "max_time_s": 3}
    scenario["speed_limit_kmh"] = 10
    with stand_in(towns={"Stadium": maps.stadium(), "Hilltop": maps.stadium(z_m=12)}) as server:
        run_ring(PAIR | server.overrides | scenario | {"world.town": town})
        seen = server.inspect(with_history=True)
    last = [frame for frame in seen["frames"] if of_type(frame, "vehicle.")][-1]
    assert [car["transform"][0][2] for car in of_type(last, "vehicle.")] == [12, 12]
    driven = [frame for frame in seen["frames"] if of_type(frame, "vehicle.")][-30:]
    assert {light["light"] for frame in driven for light in frame if light["opendrive_id"] == "ours"} == {
        GREEN
    }
    assert seen["map"] == "Stadium"


def test_a_town_wrongly_named_or_without_the_routes_road_is_bad_input(tmp_path, stadium_file):
    (tmp_path / "field.csv").write_text("x,y\n40,2\n700,2\n")
    with stand_in() as server:
        before = server.belongings()
        for overrides, words in (
            ({"world.town": "Stadium"}, "a ring is not one"),
            ({"world.town": "Atlantis", "route.opendrive": stadium_file}, "cannot load Atlantis"),
            ({"world.town": "current", "route.waypoints": str(tmp_path / "field.csv")}, "off the roads"),
            ({"world.blueprint": "vehicle.stand_in.salon"}, "nearest: vehicle.stand_in.saloon"),
        ):
            with pytest.raises(InputError, match=words):
                run_ring(PAIR | server.overrides | {"signals": []} | overrides)
            assert server.belongings() == before


def test_a_car_with_a_weaker_drive_is_held_to_it(tmp_path):
    with stand_in() as server:
        run_ring(
            PAIR | server.overrides | {"max_time_s": 3, "fleet.cars.1.car.max_accel_mps2": 0.8}, tmp_path
        )
    usual, weak = (float(row["speed"]) for row in read_rows(tmp_path)[-2:])
    assert weak == pytest.approx(0.8 * (3 - 0.3), rel=0.15)
    assert usual > 2 * weak

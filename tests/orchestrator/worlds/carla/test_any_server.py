"""What must hold on every server: the stand-in, or the user's own with `make test-carla CARLA=host:port`.

The user's gets the whole `ring`, and the stand-in its beginning with fewer cars.
"""

import contextlib
import os

import pytest

from orchestrator.scenario.loading import load_scenario
from tests.orchestrator.worlds.carla.client import carla
from tests.orchestrator.worlds.carla.stand_in.launch import stand_in
from tests.orchestrator.worlds.carla.witnesses import HardStop
from tests.runs import read_rows, run_ring, run_scenario

USERS_SERVER = os.environ.get("PLATOONLAB_TEST_CARLA")
SHORT_FORM = {} if USERS_SERVER else {"fleet.size": 3, "max_time_s": 30}

if USERS_SERVER:
    pytestmark = pytest.mark.timeout(3600)


@pytest.fixture(scope="module")
def server():
    with contextlib.ExitStack() as stack:
        host, _, port = (USERS_SERVER or f"127.0.0.1:{stack.enter_context(stand_in()).port}").partition(":")
        yield {
            "kind": "carla",
            "host": host,
            "port": int(port or 2000),
            "timeout_s": 60,
            "connect_timeout_s": 60,
        }


def look_at(server):
    client = carla.Client(server["host"], server["port"])
    client.set_timeout(60)
    return client.get_world()


def belongings(server):
    world = look_at(server)
    settings = world.get_settings()
    return {
        "map": world.get_map().name,
        "settings": (settings.synchronous_mode, settings.fixed_delta_seconds, settings.max_substeps),
        "our cars": sum(
            actor.attributes.get("role_name") == "platoonlab-hero" for actor in world.get_actors()
        ),
        "frozen": any(light.is_frozen() for light in world.get_actors().filter("traffic.traffic_light")),
    }


@pytest.fixture(scope="module", params=["paper", "robust"])
def ring(request, server, tmp_path_factory):
    folder, before = tmp_path_factory.mktemp("carla") / "run", belongings(server)
    overrides = SHORT_FORM | {"strategy": request.param}
    summary = run_ring(overrides | {"world": server}, folder)
    same_cars = {"car.length_m": load_scenario(folder).car.length_m}
    return {
        "summary": summary,
        "built in": run_ring(overrides | same_cars),
        "folder": folder,
        "before": before,
        "after": belongings(server),
    }


def test_the_ring_is_driven_safely(ring):
    fleet = ring["summary"]["fleet"]
    assert ring["summary"]["status"] == ("completed" if USERS_SERVER else "timeout")
    assert (fleet["collisions"], fleet["red_violations"]) == (0, 0)
    assert fleet["max_offset_m"] < 0.75


def test_fuel_and_jerk_are_near_the_built_in_worlds(ring):
    fleet, built_in = ring["summary"]["fleet"], ring["built in"]["fleet"]
    assert fleet["fuel_ml"] == pytest.approx(built_in["fuel_ml"], rel=0.1)
    assert fleet["rms_jerk_mps3"] == pytest.approx(built_in["rms_jerk_mps3"], abs=0.3)


def test_at_time_zero_the_cars_stand_in_their_places(ring):
    for vehicle, row in enumerate(read_rows(ring["folder"])[: len(ring["summary"]["vehicles"])]):
        assert float(row["speed"]) < 0.05
        assert float(row["s"]) == pytest.approx(-11.3 * vehicle, abs=0.35)


def test_every_signal_has_a_light_and_the_cars_answer_in_time(ring):
    """What the bulbs show no client can read, since a generated road has no junctions."""
    assert [text for text in ring["summary"]["warnings"] if "no light" in text or "car.lag_s" in text] == []


def test_the_server_is_left_as_it_was_found(ring):
    assert ring["after"] == ring["before"]


def test_a_flying_start_has_its_speed_and_an_emergency_stop_is_the_one_commanded(server):
    stop = HardStop(at_s=2)
    at_once = {"script.0.at_s": 2, "faults.0.at_s": 2, "fleet.start_speed_kmh": 50, "fleet.spacing_m": 25}
    summary = run_scenario(
        "emergency-brake", at_once | {"fleet.size": 3, "max_time_s": 8, "world": server}, observers=[stop]
    )
    assert stop.start_kmh == pytest.approx([50] * 3, abs=2)
    assert stop.start_m == pytest.approx([0, -25, -50], abs=0.35)
    assert len(stop.decels_mps2) >= 8
    assert stop.decels_mps2 == pytest.approx([8] * len(stop.decels_mps2), rel=0.15)
    assert summary["fleet"]["collisions"] == 0

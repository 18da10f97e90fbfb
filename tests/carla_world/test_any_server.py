"""What must hold on every server: the stand-in, or the user's own with `make test-carla CARLA=host:port`."""

import contextlib
import os

import pytest

from orchestrator.watcher import Watcher
from tests.carla_world.client import carla
from tests.carla_world.stand_in.launch import stand_in
from tests.end_to_end.fleets import wait_until
from tests.runs import read_rows, run_ring
from v2x.messages import Colour

STATE_NAMES = {Colour.GREEN: "Green", Colour.AMBER: "Yellow", Colour.RED: "Red"}


@pytest.fixture(scope="module")
def server():
    with contextlib.ExitStack() as stack:
        address = (
            os.environ.get("PLATOONLAB_TEST_CARLA") or f"127.0.0.1:{stack.enter_context(stand_in()).port}"
        )
        host, _, port = address.partition(":")
        yield host, int(port or 2000)


def look_at(server):
    client = carla.Client(*server)
    client.set_timeout(60)
    return client.get_world()


def belongings(server):
    world = look_at(server)
    settings = world.get_settings()
    return {
        "map": world.get_map().name,
        "settings": (settings.synchronous_mode, settings.fixed_delta_seconds, settings.max_substeps),
        "our cars": sum(actor.attributes.get("role_name") == "platoonlab" for actor in world.get_actors()),
        "frozen": any(light.is_frozen() for light in world.get_actors().filter("traffic.traffic_light")),
    }


class LightWitness(Watcher):
    """A second client, which looks at the lights one tick after each change in the scenario's plan."""

    def __init__(self, server):
        self._server, self._world, self._plans = server, None, []
        self.pairs = []

    def after_tick(self, snapshot):
        self._world = self._world or look_at(self._server)
        if len(self._plans) > 1 and self._plans[-1] != self._plans[-2]:
            with contextlib.suppress(AssertionError):  # its frame may come a moment after ours
                wait_until(lambda: self._shown() == self._plans[-1], within_s=10)
            self.pairs.append((self._shown(), self._plans[-1]))
        self._plans.append([STATE_NAMES[colour] for colour in snapshot.colours])

    def _shown(self):
        lights = self._world.get_actors().filter("traffic.traffic_light")
        return [
            str(light.get_state()) for light in sorted(lights, key=lambda light: light.get_opendrive_id())
        ]


@pytest.fixture(scope="module")
def ring(server, tmp_path_factory):
    folder, before, witness = (
        tmp_path_factory.mktemp("carla") / "run",
        belongings(server),
        LightWitness(server),
    )
    world = {"kind": "carla", "host": server[0], "port": server[1], "timeout_s": 60, "connect_timeout_s": 60}
    summary = run_ring({"world": world}, folder, [witness])
    return {
        "summary": summary,
        "folder": folder,
        "before": before,
        "after": belongings(server),
        "lights": witness.pairs,
    }


def test_robust_drives_the_whole_ring_safely(ring):
    fleet = ring["summary"]["fleet"]
    assert ring["summary"]["status"] == "completed"
    assert (fleet["collisions"], fleet["red_violations"]) == (0, 0)
    assert fleet["max_offset_m"] < 0.75


def test_its_fuel_is_within_a_tenth_of_the_built_in_worlds(ring):
    assert ring["summary"]["fleet"]["fuel_ml"] == pytest.approx(run_ring()["fleet"]["fuel_ml"], rel=0.1)


def test_at_time_zero_the_cars_stand_in_their_places(ring):
    for vehicle, row in enumerate(read_rows(ring["folder"])[:8]):
        assert float(row["speed"]) < 0.05
        assert float(row["s"]) == pytest.approx(-11.3 * vehicle, abs=0.35)


def test_the_lights_show_the_scenarios_plan(ring):
    assert {state for _, planned in ring["lights"] for state in planned} == set(STATE_NAMES.values())
    assert all(shown == planned for shown, planned in ring["lights"])


def test_the_server_is_left_as_it_was_found(ring):
    assert ring["after"] == ring["before"]

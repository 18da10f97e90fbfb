"""Every way in which a run on CARLA can end, and what it leaves on the server."""

import contextlib
import os
import signal
import socket
import subprocess
import threading

import pytest

from orchestrator.scenario.sections import WorldSettings
from platoonbase.errors import InputError, RunError
from tests.end_to_end.fleets import wait_until
from tests.orchestrator.routes import maps
from tests.orchestrator.worlds.carla.client import carla
from tests.orchestrator.worlds.carla.stand_in.calls import STARTING_SETTINGS
from tests.orchestrator.worlds.carla.stand_in.launch import PAIR, stand_in
from tests.runs import COMMAND, platoonlab, read_rows, read_summary, run_ring

CRAWL = PAIR | {"speed_limit_kmh": 10}
"""The slower the cars, the shorter their calibration."""
LEFT_SYNCHRONOUS = [True, False, [True, 0.05], *STARTING_SETTINGS[3:]]
UNDER_WAY_M = 5
"""No car gets so far from its place before time zero."""


def words(overrides, out):
    return ["run", "--out", str(out), *(f"--set={key}={value}" for key, value in overrides.items())]


def assert_one_message(result, code, text):
    assert (result.returncode, "Traceback" in result.stderr) == (code, False), result.stderr
    assert text in result.stderr.splitlines()[-1]


def has_cars(state):
    return any(actor["type"].startswith("vehicle.") for actor in state["actors"])


@contextlib.contextmanager
def under_way(server, out, *flags, once=lambda state: state["driven_m"] >= UNDER_WAY_M):
    with subprocess.Popen([COMMAND, *words(CRAWL | server.overrides | {"laps": 50}, out), *flags]) as run:
        try:
            wait_until(lambda: once(server.inspect()))
            yield run
        finally:
            run.kill()


def client_of(server):
    client = carla.Client("127.0.0.1", server.port)
    client.set_timeout(60)
    return client


class OtherClient:
    def __init__(self, server, deed):
        self._server, self._deed = server, deed

    def __call__(self, snapshot):
        if snapshot.t_s == 1:
            self._deed(client_of(self._server))


def spawn_bystander(client):
    world = client.get_world()
    blueprint = world.get_blueprint_library().find("vehicle.stand_in.saloon")
    return world.spawn_actor(blueprint, carla.Transform(carla.Location(60, 0, 0.5))).id


@pytest.fixture
def closed_port():
    """Nobody else is given this port, but a stand-in may listen on it."""
    with socket.socket() as reserved:
        reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        reserved.bind(("127.0.0.1", 0))
        yield reserved


@pytest.mark.parametrize("listens", [False, True])
def test_no_server_or_a_mute_one_is_bad_input(tmp_path, closed_port, listens):
    if listens:
        closed_port.listen()
    port = closed_port.getsockname()[1]
    result = platoonlab(
        *words({"world": f"{{kind: carla, port: {port}, connect_timeout_s: 1}}"}, tmp_path / "run")
    )
    assert_one_message(result, 2, f"No CARLA server answers at 127.0.0.1:{port}")
    assert not list(tmp_path.iterdir())


def test_a_server_that_comes_up_late_is_waited_for(closed_port):
    port, summaries = closed_port.getsockname()[1], []
    scenario = CRAWL | {"world.kind": "carla", "world.port": port, "max_time_s": 0.2}
    run = threading.Thread(target=lambda: summaries.append(run_ring(scenario)))
    run.start()
    run.join(2.2)  # longer than one attempt
    with stand_in(port=port):
        run.join()
    assert summaries[0]["status"] == "timeout"


def test_another_version_is_refused_before_anything_else_is_asked():
    with stand_in(version="0.9.15") as server:
        with pytest.raises(InputError, match=r"is version 0\.9\.15, and platoonlab needs 0\.9\.16"):
            run_ring(CRAWL | server.overrides)
        assert set(server.inspect(with_history=True)["calls"]) == {"version"}


@pytest.mark.parametrize(
    ("version", "is_known"),
    [
        ("0.9.16", True),
        ("0.9.16-4-g1a2b3c4", True),
        ("294096e", True),
        ("294096eb1", True),
        ("1a2b3c4d5", False),
    ],
)
def test_a_build_from_source_is_taken_and_an_unknown_commit_is_warned_of(caplog, version, is_known):
    from orchestrator.worlds.carla.server import connect  # which needs the client

    with stand_in(version=version) as server:
        connect(WorldSettings(port=server.port, connect_timeout_s=60))
    assert (f"built from commit {version}" in caplog.text) is not is_known


def test_a_cold_server_is_given_time_for_what_it_does_first_and_for_no_more():
    with (
        stand_in(cold_s=0.3, mishap=("hang", 1)) as server,
        pytest.raises(RunError, match=r"within 0\.1 s while running a tick"),
    ):
        run_ring(PAIR | server.overrides | {"world.timeout_s": 0.1})


def test_a_road_that_never_gets_solid_fails_the_run_and_the_server_is_tidied():
    with stand_in(mesh_late_s=1e9) as server:
        before = server.belongings()
        with pytest.raises(RunError, match="vehicle-0 keeps falling through"):
            run_ring(CRAWL | server.overrides | {"world.load_timeout_s": 3})
        assert server.belongings() == before


@pytest.mark.parametrize("key", ["world.kind=carla", "route.opendrive=map.xodr"])
def test_a_missing_extra_says_how_to_install_it(tmp_path, closed_port, key):
    (tmp_path / "carla.py").write_text("raise ModuleNotFoundError(\"No module named 'carla'\", name='carla')")
    (tmp_path / "map.xodr").write_text(maps.stadium())
    port = f"--set=world.port={closed_port.getsockname()[1]}"
    result = platoonlab(
        "run", "--set", key, port, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path)}
    )
    assert_one_message(result, 2, "pip install carla==0.9.16")
    assert not (tmp_path / "runs").exists()


def test_a_blocked_spawn_point_leaves_none_of_our_cars_and_the_obstacle_alone(tmp_path):
    with stand_in(obstacle_xy=(-36, 0)) as server:
        with pytest.raises(InputError, match=r"cannot spawn vehicle-3 .* collision"):
            run_ring(CRAWL | server.overrides | {"fleet.size": 8}, tmp_path / "run")
        after = server.inspect()
    assert [actor["type"] for actor in after["actors"] if "vehicle" in actor["type"]] == ["vehicle.obstacle"]
    assert after["settings"] == STARTING_SETTINGS
    assert not list(tmp_path.iterdir())


def test_a_tick_that_never_returns_fails_the_run_and_the_server_is_tidied(tmp_path):
    with stand_in(mishap=("hang", UNDER_WAY_M)) as server:
        before = server.belongings()
        summary = run_ring(CRAWL | server.overrides | {"world.timeout_s": 4}, tmp_path)
        assert server.belongings() == before | {"map": "OpenDriveMap"}
    assert summary["status"] == "failed"
    assert "did not answer within 4 s while running a tick" in summary["error"]
    assert read_rows(tmp_path)


def test_a_first_tick_that_never_returns_leaves_the_settings_and_no_folder(tmp_path):
    with stand_in(mishap=("hang", 0)) as server:
        before = server.belongings()
        with pytest.raises(RunError, match=r"did not answer within 2 s.*world\.load_timeout_s"):
            run_ring(CRAWL | server.overrides | {"world.load_timeout_s": 2}, tmp_path / "run")
        assert server.belongings() == before
    assert not list(tmp_path.iterdir())


def test_a_server_that_dies_fails_the_run_readably(tmp_path):
    with stand_in(mishap=("die", UNDER_WAY_M)) as server:
        result = platoonlab(
            *words(CRAWL | server.overrides | {"world.timeout_s": 4}, tmp_path), "--in-process"
        )
    assert_one_message(result, 1, "The CARLA server at")
    assert "did not confirm" in result.stderr
    assert read_summary(tmp_path)["status"] == "failed"


def test_a_server_that_freezes_altogether_is_tidied_when_it_comes_round(tmp_path):
    with stand_in() as server:
        tidy = server.belongings() | {"map": "OpenDriveMap"}
        with under_way(server, tmp_path, "--in-process", "--set=world.timeout_s=4") as run, server.frozen():
            assert run.wait(120) == 1
        wait_until(lambda: server.belongings() == tidy)


@pytest.mark.parametrize(("number", "flags"), [(signal.SIGINT, []), (signal.SIGTERM, ["--in-process"])])
def test_a_signal_leaves_the_server_as_it_was_found(tmp_path, number, flags):
    with stand_in() as server:
        before = server.belongings()
        with under_way(server, tmp_path, *flags) as run:
            assert server.belongings() != before
            run.send_signal(number)
            assert run.wait(120) == 130
        assert server.belongings() == before
    assert read_summary(tmp_path)["status"] == "interrupted"


def test_a_signal_while_the_cars_settle_leaves_the_server_as_it_was_found(tmp_path):
    with stand_in() as server:
        before = server.belongings()
        server.overrides |= {"world.settle_s": 60, "step_s": 0.01}
        with under_way(server, tmp_path, "--in-process", once=has_cars) as run:
            run.terminate()
            run.wait(120)
        assert server.belongings() == before


def test_the_run_after_a_killed_one_works_and_tidies_up_for_both(tmp_path):
    with stand_in() as server:
        before = server.belongings()
        with under_way(server, tmp_path, "--in-process"):
            pass
        assert server.belongings()["settings"][0]
        assert run_ring(CRAWL | server.overrides | {"max_time_s": 1})["status"] == "timeout"
        assert server.belongings() == before | {"map": "OpenDriveMap"}


def test_the_first_tick_of_a_client_that_has_just_joined_may_go_unheard():
    """The stand-in always loses it, so every run here has to get over that."""
    with stand_in(settings=LEFT_SYNCHRONOUS) as server:
        with pytest.raises(RuntimeError, match="time-out"):
            client_of(server).get_world().tick(0.2)
        assert server.inspect()["ticks"] == 1


def test_a_server_that_somebody_else_left_synchronous_stays_so():
    with stand_in(settings=LEFT_SYNCHRONOUS) as server:
        before = server.belongings()
        assert run_ring(CRAWL | server.overrides | {"max_time_s": 1})["status"] == "timeout"
        assert server.belongings() == before


def test_a_car_that_another_client_adds_during_the_run_stays():
    added = []
    with stand_in() as server:
        other = OtherClient(server, lambda client: added.append(spawn_bystander(client)))
        run_ring(CRAWL | server.overrides | {"max_time_s": 2}, observers=[other])
        assert server.belongings() == {
            "cars": added,
            "settings": STARTING_SETTINGS,
            "map": "OpenDriveMap",
            "lights_frozen": False,
        }


def test_the_current_town_keeps_its_cars_and_gets_its_lights_back(tmp_path):
    (tmp_path / "map.xodr").write_text(maps.stadium())
    town = {"world.town": "current", "route.opendrive": str(tmp_path / "map.xodr"), "signals": [{"at_m": 80}]}
    with stand_in() as server:
        spawn_bystander(client_of(server))
        before = server.belongings()
        run_ring(CRAWL | server.overrides | town | {"max_time_s": 1})
        assert server.belongings() == before
        assert server.inspect(with_history=True)["calls"].count("freeze_all_traffic_lights") == 2


@pytest.mark.parametrize("deed", ["ticks", "removes"])
def test_a_client_that_ticks_or_removes_our_car_fails_the_run(deed):
    def meddle(client):
        if deed == "ticks":
            server.call("tick_cue")
        else:
            client.apply_batch_sync([carla.command.DestroyActor(server.belongings()["cars"][0])])

    with stand_in() as server:
        before = server.belongings()
        summary = run_ring(
            CRAWL | server.overrides | {"max_time_s": 5}, observers=[OtherClient(server, meddle)]
        )
        assert server.belongings() == before
    assert summary["status"] == "failed"
    assert {"ticks": "another client ticks it", "removes": "has gone from"}[deed] in summary["error"]


def test_a_car_that_cannot_take_the_bend_falls_off_and_fails_the_run():
    with stand_in(build_changes={"lock_deg": 0.5}) as server:
        before = server.belongings()
        summary = run_ring(PAIR | server.overrides)
        assert server.belongings() == before
    assert "vehicle-0 fell off" in summary["error"]

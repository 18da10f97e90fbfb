"""Real containers on the Docker engine, in folders that belong to somebody else.

Containers are dear, so one image serves two starts: from a wheel, and from a clone.
"""

import json
import os
import re
import secrets
import shutil
import socket
import sys
from types import SimpleNamespace

import pytest

from orchestrator.bridge.links import Unframer
from platoonbase.version import code_digest
from tests.conftest import CHECKOUT
from tests.end_to_end.base_image import USERS_LIBRARY, base_image, build_wheel, run, succeeds
from tests.end_to_end.fleets import (
    answer_on_port,
    assert_same_run,
    await_tick,
    free_port,
    live_state,
    post,
    wait_until,
)
from tests.platoonlab.dashboard.served import ask, connect
from tests.runs import platoonlab, read_events, read_rows, read_summary, run_scenario
from tests.stacks import cam, mac, their_frame, with_length
from tests.v2x.captures.framings import only_record

OWNER = 1234 if os.geteuid() == 0 else os.geteuid()
LAW = """from gains import GAP_GAIN
class Law:
    def accel_mps2(self, view):
        return GAP_GAIN * (view.gap_m - 3 - view.speed_mps) + view.front_speed_mps - view.speed_mps
"""
STRATEGY = """import platoonlab
class Mine:
    def __init__(self, car):
        self.ours = platoonlab.Robust(car)
    def drive(self, ego):
        return self.ours.drive(ego)
    def counters(self):
        return {"mine": 1}
"""
MODEL = """import platoonlab, yaml
class Near(platoonlab.ChannelModel):
    def __init__(self, channel, delay=None):
        self.fate = platoonlab.Fate(True, delay_ms=float(delay.read_text()) if delay else 0)
    def fates(self, links):
        return [self.fate] * len(links)
"""
OWN = """max_time_s: 8
fleet: {size: 2}
signals: [{at_m: 100}]
follower: {law: custom, custom: {file: my $law.py}}
channel: {model: custom, custom: {file: model.py, files: {delay: delay.txt}}}
"""

pytestmark = pytest.mark.timeout(1200)


class Project:
    def __init__(self, folder, tool, variables):
        self.folder, self.port = folder, free_port()
        self.name = f"platoonlab-test-{secrets.token_hex(4)}"
        self.url = f"http://127.0.0.1:{self.port}"
        self._tool = [*tool, "--project-name", self.name]
        self._environment = {
            **{name: value for name, value in os.environ.items() if not name.startswith("PLATOONLAB_")},
            **variables,
            "PLATOONLAB_PORT": str(self.port),
            "COMPOSE_HTTP_TIMEOUT": "300",
        }
        for path in (folder, *folder.rglob("*")):
            os.chown(path, OWNER, -1)

    def compose(self, *words, **variables):
        chosen = {f"PLATOONLAB_{name.upper()}": value for name, value in variables.items()}
        return run(*self._tool, *words, cwd=self.folder, env=self._environment | chosen, timeout=900)

    def containers(self):
        ids = run("docker", "ps", "-aq", "--filter", f"label=com.docker.compose.project={self.name}").split()
        found = json.loads(run("docker", "inspect", *ids))
        return {each["Config"]["Labels"]["com.docker.compose.service"]: each for each in found}

    def exit_codes(self):
        wait_until(
            lambda: not any(each["State"]["Running"] for each in self.containers().values()), every_s=1
        )
        return {name: each["State"]["ExitCode"] for name, each in self.containers().items()}

    def only_run(self):
        (folder,) = (self.folder / "runs").iterdir()
        return folder


def write_law(folder):
    (folder / "my $law.py").write_text(LAW)
    (folder / "strategy.py").write_text(STRATEGY)
    (folder / "model.py").write_text(MODEL)
    (folder / "delay.txt").write_text("120")
    (folder / "gains.py").write_text("GAP_GAIN = 0.3\n")


@pytest.fixture(scope="module")
def project_in():
    if not succeeds("docker", "info"):
        pytest.skip("there is no Docker engine")
    tools = (tool for tool in (["docker", "compose"], ["docker-compose"]) if succeeds(*tool, "version"))
    if not (tool := next(tools, None)):
        pytest.skip("neither docker-compose nor `docker compose` is installed")
    image, projects = f"platoonlab-test-{secrets.token_hex(4)}", []
    variables = {"PLATOONLAB_BASE_IMAGE": base_image(), "PLATOONLAB_IMAGE": image}

    def project_in(folder):
        projects.append(Project(folder, tool, variables))
        return projects[-1]

    yield project_in
    for project in projects:
        project.compose("down", "--volumes", "--remove-orphans", "--timeout", "1")
    succeeds("docker", "rmi", f"{image}:builtin", f"{image}:builtin-orchestrator")


@pytest.fixture(scope="module")
def clone(project_in, tmp_path_factory):
    folder = tmp_path_factory.mktemp("compose") / "clone"
    shutil.copytree(CHECKOUT, folder, ignore=shutil.ignore_patterns(".[gmprhv]*", "__pycache__", "runs"))
    write_law(folder)
    return project_in(folder)


@pytest.fixture(scope="module")
def from_wheel(project_in, clone, tmp_path_factory):
    """From `pip install` and no image to a finished run, with one car more than the file has."""
    home, folder = tmp_path_factory.mktemp("home"), tmp_path_factory.mktemp("fleet")
    wheel = build_wheel(clone.folder, home)
    run(sys.executable, "-m", "pip", "install", "--no-deps", "--no-compile", "--target", home / "site", wheel)
    write_law(home)
    (home / "own.yaml").write_text(OWN)
    installed = {"cwd": home, "env": os.environ | {"PYTHONPATH": str(home / "site")}}
    run(sys.executable, "-m", "platoonlab", "compose", "own.yaml", "--out", folder, **installed)
    shutil.rmtree(home)
    project = project_in(folder)

    project.compose("up", "--detach", cars="3", speed="max", wait_for_browser="yes")
    wait_until(lambda: live_state(project.url).get("missing") == [])
    injected = platoonlab("inject", "--url", project.url, "--loss", "60%", "--for", "5s")
    assert injected.returncode == 0, injected.stderr
    project.compose("exec", "-T", "orchestrator", "platoonlab", "inject", "--latency", "50ms", "--for", "5s")
    running = project.containers()
    uids = {
        name: {line.split()[1] for line in run("docker", "top", each["Id"], "-o", "pid,uid").splitlines()[1:]}
        for name, each in running.items()
    }
    tick_before_browser = live_state(project.url)["tick"]
    with connect(project.url) as browser:
        browser.request("GET", "/api/stream")
        *_, last = (json.loads(line[5:]) for line in browser.getresponse() if line.startswith(b"data:"))
    return SimpleNamespace(
        project=project,
        running=running,
        uids=uids,
        tick_before_browser=tick_before_browser,
        ending=last["ending"],
        report=ask(project.url, "/report.html").content,
        codes=project.exit_codes(),
        log=project.compose("logs", "--no-color"),
        run=project.only_run(),
    )


def test_every_container_exits_when_the_run_ends(from_wheel):
    names = ["vehicle-0", "vehicle-1", "spare", "rsu-0", "netem", "orchestrator"]
    assert from_wheel.codes == dict.fromkeys(names, 0)


def test_one_image_serves_all_nodes_and_no_process_is_root(from_wheel):
    assert len({each["Image"] for name, each in from_wheel.running.items() if name != "orchestrator"}) == 1
    uids = dict(from_wheel.uids)
    assert uids.pop("orchestrator") == {str(OWNER)}
    assert set().union(*uids.values()) == {"10001"}


def test_only_the_dashboard_is_published_only_on_loopback_and_its_address_is_printed(from_wheel):
    published = [
        (binding["HostIp"], int(binding["HostPort"]))
        for each in from_wheel.running.values()
        for bindings in each["NetworkSettings"]["Ports"].values()
        for binding in bindings or ()
    ]
    assert published == [("127.0.0.1", from_wheel.project.port)]
    assert f"Dashboard: {from_wheel.project.url}\n" in from_wheel.log


def test_a_healthy_first_start_gives_no_advice_but_which_controller_runs(from_wheel):
    assert [word for word in ("node.key", "Error", "refused", "--build") if word in from_wheel.log] == []
    assert "The code that runs is the copy in docker-compose.scenario/" in from_wheel.log


def test_the_run_waits_for_a_browser_and_hands_it_the_folder_and_the_report(from_wheel):
    assert from_wheel.tick_before_browser is None
    assert from_wheel.project.folder / from_wheel.ending["folder"] == from_wheel.run
    assert from_wheel.report == (from_wheel.run / "report.html").read_bytes()


def test_the_results_belong_to_the_owner_of_the_folder(from_wheel):
    assert {path.stat().st_uid for path in (from_wheel.run.parent, *from_wheel.run.iterdir())} == {OWNER}


def test_the_run_says_what_made_it_in_other_containers(from_wheel):
    summary = read_summary(from_wheel.run)
    assert (summary["versions"]["code"], "PyYAML" in summary["versions"]) == (code_digest(), True)
    assert list(summary["data_files"]) == ["inputs/channel.custom.files.delay/delay.txt"]


def test_the_saved_scenario_repeats_the_plug_in_and_the_injections_in_process(from_wheel, tmp_path):
    summary = read_summary(from_wheel.run)
    assert (len(summary["vehicles"]), summary["channel"]["dropped"]["loss"] > 0) == (3, True)
    assert [event["type"] for event in read_events(from_wheel.run)].count("fault") == 2
    assert (from_wheel.run / "inputs/follower.custom.file/my $law.py").read_text() == LAW
    run_scenario(from_wheel.run, out=tmp_path)
    assert_same_run(from_wheel.run, tmp_path)


@pytest.fixture(scope="module")
def stopped_and_started(clone, from_wheel):
    """The checked-in file, with nothing but variables: 12 cars and a plug-in. Ended as by Ctrl-C."""
    clone.compose("build")  # the same files as the wheel's, so Docker has every layer
    keys = "signals=[{at_m: 700}] laps=99 fleet.start_speed_kmh=20"
    plugins = {"controller": "my $law.py", "strategy_file": "strategy.py", "channel_file": "model.py"}
    clone.compose("up", "--detach", cars="12", **plugins, set=keys, on_failure="continue")
    await_tick(clone.url, lambda tick: tick["t_s"] > 0)
    car = clone.containers()["vehicle-3"]["Id"]
    run("docker", "stop", car)
    lost = await_tick(clone.url, lambda tick: tick["lost"])["lost"]
    run("docker", "start", car)
    back_at_m = await_tick(clone.url, lambda tick: not tick["lost"])["cars"][3]["s_m"]
    post(clone.url, "pace", speed=None)
    await_tick(clone.url, lambda tick: tick["cars"][4]["s_m"] > back_at_m)
    clone.compose("stop")
    return SimpleNamespace(lost=lost, codes=clone.exit_codes(), run=clone.only_run())


def test_a_stopped_vehicle_is_named_and_drives_on_once_it_is_started(stopped_and_started):
    assert stopped_and_started.lost == {"vehicle-3": "was stopped (SIGTERM)"}
    events = {event["type"]: event["t"] for event in read_events(stopped_and_started.run) if "node" in event}
    rows = [row for row in read_rows(stopped_and_started.run) if row["vehicle"] == "3"]
    for row in rows:
        assert (row["mode"] == "lost") == (events["node_lost"] <= float(row["t"]) < events["node_returned"])
    assert float(rows[-1]["s"]) > max(float(row["s"]) for row in rows if row["mode"] == "lost") + 5
    assert read_summary(stopped_and_started.run)["fleet"]["collisions"] == 0


def test_variables_give_twelve_cars_a_plug_in_and_any_key(stopped_and_started):
    vehicles = read_summary(stopped_and_started.run)["vehicles"]
    assert [car["counters"]["frames_sent"] > 0 for car in vehicles] == [True] * 12
    assert (stopped_and_started.run / "inputs/follower.custom.file/my $law.py").is_file()
    assert (stopped_and_started.run / "inputs/channel.custom.file/model.py").is_file()
    assert [car["counters"]["mine"] for car in vehicles] == [1] * 12
    assert "laps: 99" in (stopped_and_started.run / "scenario.yaml").read_text()


def test_an_image_that_lacks_an_edit_is_refused(clone, stopped_and_started):
    with (clone.folder / "agents/strategies/robust/advisory.py").open("a") as code:
        code.write("# An edit after the build.\n")
    words = ("node", "orchestrator", "--keys=/keys", "--wait=1", "--live", "--started", "8", "3")
    with pytest.raises(
        AssertionError, match=r"Error: The image was built before agents/strategies/robust/advisory\.py"
    ):
        clone.compose("run", "--rm", "-T", "--no-deps", "orchestrator", *words)


def test_stopping_the_fleet_interrupts_the_run(stopped_and_started):
    codes = dict(stopped_and_started.codes)
    assert (codes.pop("orchestrator"), len(codes), set(codes.values())) == (130, 13, {0})
    assert read_summary(stopped_and_started.run)["status"] == "interrupted"


def test_the_carla_profile_is_valid(clone):
    resolved = clone.compose("--profile", "carla", "config", world="carla")
    assert "carlasim/carla:0.9.16" in resolved
    assert "driver: nvidia" in resolved
    assert re.search(r"image: platoonlab-test-\w+:carla", resolved)


WITH_LIBRARY = """from sortedcontainers import SortedList
class Law:
    def accel_mps2(self, view):
        return SortedList([0.3 * (view.gap_m - 3 - view.speed_mps), 1.0])[0]
"""


def test_a_law_with_a_library_a_command_and_a_program_on_the_host_drive_in_containers(
    project_in, clone, stopped_and_started, tmp_path
):
    (clone.folder / "mine.txt").write_text(USERS_LIBRARY)
    (clone.folder / "private.txt").write_text("no business of the image")
    (tmp_path / "law.py").write_text(WITH_LIBRARY)
    port, theirs = free_port(), {"strategy": "external", "external": {"parameters": {"headway_s": 1}}}
    cars = {
        1: {"follower": {"law": "custom", "custom": {"file": "law.py"}}},
        2: theirs | {"external.command": ["python3", str(CHECKOUT / "examples/external/law.py")]},
        3: theirs | {"external.listen": port},
    }
    scenario = {"max_time_s": 8, "signals": [], "fleet": {"size": 4, "cars": cars}}
    (tmp_path / "own.yaml").write_text(json.dumps(scenario))
    run(
        sys.executable,
        "-m",
        "platoonlab",
        "compose",
        tmp_path / "own.yaml",
        "--out",
        tmp_path / "fleet",
        cwd=clone.folder,
    )
    project = project_in(tmp_path / "fleet")
    node = ("node", "orchestrator", "--keys=/keys", "--wait=1", "--live", "--started", "4", "0")
    with pytest.raises(AssertionError, match=r"The image was built before .*mine\.txt"):
        project.compose("run", "--rm", "-T", "--no-deps", "orchestrator", *node, requirements="mine.txt")

    project.compose("up", "--detach", "--build", requirements="mine.txt", speed="max")
    assert len(answer_on_port(port)) == 81
    assert set(project.exit_codes().values()) == {0}
    assert USERS_LIBRARY in read_summary(project.only_run())["versions"]
    assert all(float(row["speed"]) > 3 for row in read_rows(project.only_run())[-4:])
    image = project.containers()["netem"]["Image"]
    assert "private.txt" not in run("docker", "run", "--rm", "--entrypoint=ls", image, "/src")


def test_another_stack_on_the_host_joins_a_fleet_in_containers(
    project_in, clone, stopped_and_started, tmp_path
):
    port, folder = free_port(), tmp_path / "fleet"
    keys = [
        "--set=fleet.size=2",
        "--set=signals=[]",
        "--set=max_time_s=5",
        "--set=faults=[{dead: outside-1}]",
    ]
    words = ["compose", *keys, f"--bridge=tcp://localhost:{port}", f"--bridge=udp://:{port}", "--out", folder]
    run(sys.executable, "-m", "platoonlab", *words, cwd=clone.folder)
    project = project_in(folder)
    project.compose("up", "--detach")
    wait_until(lambda: live_state(project.url))
    with (
        socket.create_connection(("127.0.0.1", port), 120) as over_tcp,
        socket.socket(type=socket.SOCK_DGRAM) as over_udp,
    ):
        over_tcp.sendall(with_length(their_frame(cam(4711))))
        await_tick(project.url, lambda tick: tick["others"])
        over_udp.sendto(their_frame(cam(4712), address=mac(2)), ("127.0.0.1", port))
        assert only_record(Unframer().feed(over_tcp.recv(9999))[0])["type"] in ("PCM", "PAM")
        published = project.containers()["orchestrator"]["HostConfig"]["PortBindings"]
        assert {each["HostIp"] for bindings in published.values() for each in bindings} == {"127.0.0.1"}
        assert set(project.exit_codes().values()) == {0}
    stations = read_summary(project.only_run())["outside"]["stations"]
    assert [each["station_id"] for each in stations] == [4711, 4712]
    run_scenario(project.only_run(), out=tmp_path / "again")
    assert_same_run(project.only_run(), tmp_path / "again")

"""Real containers on the Docker engine, from a copy of the checkout that belongs to somebody else."""

import json
import os
import secrets
import shutil

import pytest

from tests.conftest import CHECKOUT
from tests.end_to_end.base_image import base_image, run, succeeds
from tests.end_to_end.fleets import assert_same_run, free_port, live_state, post, wait_until
from tests.runs import platoonlab, read_events, read_summary

OWNER = 1234 if os.geteuid() == 0 else os.geteuid()
SHORT_RING = "seed: 5\nmax_time_s: 40\n"

pytestmark = pytest.mark.timeout(1200)


class Project:
    def __init__(self, folder, tool, base):
        self.folder, self.port = folder, free_port()
        self.name = f"platoonlab-test-{secrets.token_hex(4)}"
        self.url = f"http://127.0.0.1:{self.port}"
        self._tool = [*tool, "--project-name", self.name]
        self._environment = {
            **{name: value for name, value in os.environ.items() if not name.startswith("PLATOONLAB_")},
            "PLATOONLAB_BASE_IMAGE": base,
            "PLATOONLAB_IMAGE": self.name,
            "PLATOONLAB_PORT": str(self.port),
            "COMPOSE_HTTP_TIMEOUT": "300",
        }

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

    def await_time(self, t_s):
        return wait_until(lambda: (tick := live_state(self.url).get("tick")) and tick["t_s"] >= t_s and tick)

    def latest_run(self):
        return max((self.folder / "runs").iterdir(), key=lambda folder: folder.stat().st_mtime)


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    if not succeeds("docker", "info"):
        pytest.skip("there is no Docker engine")
    tools = (tool for tool in (["docker", "compose"], ["docker-compose"]) if succeeds(*tool, "version"))
    if not (tool := next(tools, None)):
        pytest.skip("neither docker-compose nor `docker compose` is installed")
    folder = tmp_path_factory.mktemp("compose") / "clone"
    shutil.copytree(CHECKOUT, folder, ignore=shutil.ignore_patterns(".[gmprhv]*", "__pycache__", "runs"))
    (folder / "short.yaml").write_text(SHORT_RING)
    os.chown(folder, OWNER, -1)
    project = Project(folder, tool, base_image())
    yield project
    project.compose("down", "--volumes", "--remove-orphans", "--timeout", "1")
    succeeds("docker", "rmi", f"{project.name}:builtin")


@pytest.fixture(scope="module")
def first_up(project):
    """From no image to a finished run, with loss injected from the host and from inside."""
    project.compose("up", "--detach", scenario="short.yaml")
    before = project.await_time(1)
    post(project.url, "pace", speed=0.5)
    running = project.containers()
    uids = {
        name: {line.split()[1] for line in run("docker", "top", each["Id"], "-o", "pid,uid").splitlines()[1:]}
        for name, each in running.items()
    }
    injected = platoonlab("inject", "--url", project.url, "--loss", "60%", "--for", "10s")
    assert injected.returncode == 0, injected.stderr
    project.compose("exec", "-T", "orchestrator", "platoonlab", "inject", "--latency", "50ms", "--for", "5s")
    after = project.await_time(live_state(project.url)["tick"]["t_s"] + 0.5)
    post(project.url, "pace", speed=None)
    codes = project.exit_codes()
    drops = [tick["channel"]["dropped"]["loss"] for tick in (before, after)]
    return {"running": running, "uids": uids, "drops": drops, "codes": codes, "run": project.latest_run()}


def test_every_node_has_a_container_and_all_exit_when_the_run_ends(first_up):
    names = [*(f"vehicle-{n}" for n in range(8)), "rsu-0", "rsu-1", "rsu-2", "netem", "orchestrator"]
    assert first_up["codes"] == dict.fromkeys(names, 0)


def test_one_image_serves_all_and_no_process_is_root(first_up):
    assert len({each["Image"] for each in first_up["running"].values()}) == 1
    uids = dict(first_up["uids"])
    assert uids.pop("orchestrator") == {str(OWNER)}
    assert set().union(*uids.values()) == {"10001"}


def test_only_the_dashboard_is_published_and_only_on_loopback(project, first_up):
    published = [
        (binding["HostIp"], int(binding["HostPort"]))
        for each in first_up["running"].values()
        for bindings in each["NetworkSettings"]["Ports"].values()
        for binding in bindings or ()
    ]
    assert published == [("127.0.0.1", project.port)]


def test_the_results_belong_to_the_owner_of_the_checkout(project, first_up):
    assert (first_up["run"] / "report.html").is_file()
    assert {path.stat().st_uid for path in (project.folder / "runs", *first_up["run"].iterdir())} == {OWNER}


def test_injected_loss_raises_the_drops_and_the_saved_scenario_repeats_the_run(first_up, tmp_path):
    before, after = first_up["drops"]
    assert before == 0 < after
    assert [event["type"] for event in read_events(first_up["run"])].count("fault") == 2
    assert platoonlab("run", first_up["run"] / "scenario.yaml", "--out", tmp_path).returncode == 0
    assert_same_run(first_up["run"], tmp_path)


def test_a_second_up_with_fewer_cars_equals_local_processes(project, first_up, tmp_path):
    small = project.folder / "small.yaml"
    small.write_text("max_time_s: 20\nfleet: {size: 3}\nsignals: [{at_m: 100}]\n")
    log = project.compose("up", scenario=small.name, strategy="paper", loss="30%", seed="7", speed="max")
    assert set(project.exit_codes().values()) == {0}
    assert "Error" not in log
    assert "refused" not in log
    flags = ("--strategy", "paper", "--loss", "0.3", "--seed", "7")
    assert platoonlab("run", small, *flags, "--out", tmp_path).returncode == 0
    assert_same_run(project.latest_run(), tmp_path)


def test_a_generated_file_carries_its_plug_in_and_stopping_it_interrupts_the_run(project, first_up, tmp_path):
    (tmp_path / "my $law.py").write_text("class Law:\n    def accel_mps2(self, view):\n        return 0.25\n")
    own = tmp_path / "own.yaml"
    own.write_text("fleet: {size: 2}\nsignals: []\nfollower: {law: custom, custom: {file: my $law.py}}\n")
    assert platoonlab("compose", own, "--out", project.folder / "own.yml", umask=0o077).returncode == 0
    shutil.rmtree(tmp_path)
    project.compose("--file", "own.yml", "up", "--detach", "--remove-orphans")
    project.await_time(1)
    project.compose("--file", "own.yml", "stop")
    assert project.exit_codes() == {"orchestrator": 130, "netem": 0, "vehicle-0": 0, "vehicle-1": 0}
    assert read_summary(project.latest_run())["status"] == "interrupted"
    assert (project.latest_run() / "inputs/follower.custom.file/my $law.py").is_file()


def test_the_carla_profile_is_valid(project):
    resolved = project.compose("--profile", "carla", "config", world="carla")
    assert "carlasim/carla:0.9.16" in resolved
    assert "driver: nvidia" in resolved
    assert f"image: {project.name}:carla" in resolved

"""`platoonlab node`: every node started by hand, over CURVE."""

import signal

import psutil
import pytest

from platoonbase.transport.keys import orchestrator_keys
from tests.end_to_end.fleets import (
    assert_readable,
    assert_same_run,
    await_tick,
    await_ticks,
    free_port,
    post,
    wait_until,
)
from tests.runs import platoonlab, read_events, read_summary, run_scenario

LAW = "class Law:\n    def accel_mps2(self, view):\n        return 0.1 * (view.gap_m - 10)\n"
PAIR = "max_time_s: 10\nfleet: {size: 2}\nsignals: [{at_m: 100}]\nchannel: {loss: 0.2}\n"
PLUG_IN = "follower: {law: custom, custom: {file: law.py}}\n"


class Hosts:
    def __init__(self, start, folder):
        self._start, self._folder, self._address = start, folder, f"127.0.0.1:{free_port()}"
        self.scenario, self.run = folder / "scenario.yaml", folder / "run"
        (folder / "law.py").write_text(LAW)

    def orchestrator(self, text, *words):
        self.scenario.write_text(text)
        common = ("--listen", self._address, "--keys", self._folder / "keys", "--out", self.run)
        return self._start("node", "orchestrator", self.scenario, *common, *words)

    def node(self, *words, keys="keys"):
        return self._start("node", *words, "--connect", self._address, "--keys", self._folder / keys)


@pytest.fixture
def hosts(start, tmp_path):
    return Hosts(start, tmp_path)


def test_nodes_join_in_any_order_and_impostors_are_refused(hosts, tmp_path):
    (tmp_path / "copy.py").write_bytes(LAW.replace("\n", "\r\n").encode())
    orchestrator_keys(tmp_path / "other keys")
    permission = ("--controller", tmp_path / "copy.py")
    twins = [hosts.node("vehicle", "--id", 1, *permission), hosts.node("vehicle-1", *permission)]
    impostor = hosts.node("vehicle-0", keys="other keys")
    nodes = [hosts.node("rsu")]
    orchestrator = hosts.orchestrator(PAIR + PLUG_IN)

    assert impostor.exit_code() == 2
    assert "refuses this node's key" in impostor.output
    second = wait_until(lambda: [twin for twin in twins if twin.process.poll() == 2])[0]
    assert "already joined" in second.output
    twins.remove(second)
    nodes += [*twins, hosts.node("netem"), hosts.node("vehicle", *permission)]

    assert orchestrator.exit_code() == 0, orchestrator.output
    assert [(node.exit_code(), node.output.count("Error")) for node in nodes] == [(0, 0)] * 4
    assert "wrong key" in orchestrator.output
    assert "refused vehicle-1" in orchestrator.output
    run_scenario(hosts.scenario, out=tmp_path / "in-process")
    assert_same_run(hosts.run, tmp_path / "in-process")


def test_a_node_runs_no_controller_that_its_operator_has_not_named(hosts):
    orchestrator = hosts.orchestrator("fleet: {size: 1}\nsignals: []\n" + PLUG_IN)
    netem, vehicle = hosts.node("netem"), hosts.node("vehicle")
    assert (orchestrator.exit_code(), vehicle.exit_code(), netem.exit_code()) == (1, 2, 0)
    assert "--controller FILE" in orchestrator.output
    assert "--controller FILE" in vehicle.output
    assert "Fuel" not in orchestrator.output


def test_lost_nodes_return_also_after_a_failed_try_and_before_their_death_was_noticed(hosts, tmp_path):
    port = free_port()
    url, shared = f"http://127.0.0.1:{port}", ("--shared", tmp_path / "shared")
    text = "fleet: {size: 1}\nsignals: [{at_m: 700}]\nlaps: 99\nnodes: {on_failure: continue}\n" + PLUG_IN
    orchestrator = hosts.orchestrator(text, "--live", "--port", port, "--speed", 10, *shared)
    _, unit, car = hosts.node("netem"), hosts.node("rsu"), hosts.node("vehicle", *shared)
    await_tick(url, lambda tick: tick["cars"][0]["speed_mps"] > 5)
    (tmp_path / "law.py").write_text("raise SystemExit('an edit while the run is going')")

    car.process.terminate()
    assert await_tick(url, lambda tick: tick["lost"])["lost"] == {"vehicle-0": "was stopped (SIGTERM)"}
    assert (car.exit_code(), hosts.node("vehicle").exit_code()) == (143, 2)
    post(url, "pace", paused=True)
    unit.end()
    unit, car = hosts.node("rsu-0"), hosts.node("vehicle", *shared)
    wait_until(lambda: psutil.Process(unit.process.pid).num_threads() > 3)  # its watchdog: it has connected
    post(url, "pace", paused=False)
    await_tick(url, lambda tick: tick["event_counts"].get("node_returned") == 2)
    await_tick(url, lambda tick: tick["cars"][0]["speed_mps"] > 5 and [1, 0, 1] in tick["links"])

    orchestrator.process.terminate()
    assert [node.exit_code() for node in (orchestrator, unit, car)] == [130, 0, 0]
    assert "vehicle-0 cannot return" in orchestrator.output
    lost = [
        (event["node"], event["cause"]) for event in read_events(hosts.run) if event["type"] == "node_lost"
    ]
    assert lost == [("vehicle-0", "was stopped (SIGTERM)"), ("rsu-0", "died")]
    assert "went on without vehicle-0, rsu-0" in read_summary(hosts.run)["warnings"][-1]


def test_a_spare_that_is_stopped_takes_its_nodes_along_and_brings_them_back(hosts):
    port = free_port()
    url, text = f"http://127.0.0.1:{port}", "strategy: baseline\nfleet: {size: 1}\nsignals: []\n"
    flags = ("--started", 0, 0, "--spare", "--set", "nodes.on_failure=continue", "--live", "--port", port)
    orchestrator, _, spare = hosts.orchestrator(text, *flags), hosts.node("netem"), hosts.node("spare")
    await_tick(url, lambda tick: True)
    spare.process.terminate()
    assert (spare.exit_code(), spare.family()) == (143, {})
    spare = hosts.node("spare")
    await_tick(url, lambda tick: tick["event_counts"].get("node_returned"))
    orchestrator.process.terminate()
    assert (spare.exit_code(), spare.output) == (0, "")


def test_nodes_leave_a_paused_orchestrator_once_it_is_killed(hosts):
    port = free_port()
    orchestrator = hosts.orchestrator("fleet: {size: 1}\nsignals: []\n", "--live", "--port", port)
    nodes = [hosts.node("netem"), hosts.node("vehicle")]
    await_ticks(orchestrator, hosts.run, lines=3)
    post(f"http://127.0.0.1:{port}", "pace", paused=True)
    orchestrator.process.send_signal(signal.SIGKILL)
    assert [node.exit_code() for node in nodes] == [3, 3]
    assert "is gone" in nodes[0].output
    assert platoonlab("report", hosts.run).returncode == 0
    assert_readable(hosts.run, "failed")


@pytest.mark.parametrize(
    ("text", "advice"), [(PAIR, "platoonlab compose"), ("channel: {loss: 1.5}", "between 0 and 1")]
)
def test_a_run_that_cannot_start_sends_the_started_nodes_home(hosts, text, advice):
    orchestrator, netem = hosts.orchestrator(text, "--started", 0, 0), hosts.node("netem")
    assert (orchestrator.exit_code(), netem.exit_code(), netem.output) == (2, 0, "")
    assert advice in orchestrator.output
    assert not hosts.run.exists()


def test_each_side_says_whom_it_waited_for_in_vain(hosts, tmp_path):
    orchestrator = hosts.orchestrator(PAIR, "--wait", 1)
    assert orchestrator.exit_code() == 1
    assert "vehicle-0, vehicle-1, rsu-0, netem did not join within 1 s" in orchestrator.output
    late, keyless = hosts.node("netem", "--wait", 1), hosts.node("netem", "--wait", 1, keys="nowhere")
    assert (late.exit_code(), keyless.exit_code()) == (1, 2)
    assert "No orchestrator answered" in late.output
    assert "Copy it from the orchestrator's host" in keyless.output


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("car", "is no role"),
        ("netem-1", "is no role"),
        ("vehicle --loss 0.3", "Give it to the orchestrator"),
        ("vehicle 3", "A number goes in --id"),
        ("vehicle-1 --id 2", "contradicts"),
        ("orchestrator --port 6000", "Nodes join at --listen"),
        ("rsu --connect host:99999", "HOST:PORT"),
    ],
)
def test_a_wrong_command_line_gets_one_message(words, message):
    done = platoonlab("node", *words.split())
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert message in done.stderr


def test_a_node_runs_a_command_only_if_its_operator_has_named_it(hosts, tmp_path):
    (tmp_path / "law.sh").write_text("""while read line; do echo '{"accel_mps2": 1}'; done\n""")
    scenario = "max_time_s: 2\nfleet: {size: 1}\nsignals: []\nstrategy: external\nexternal.command: sh law.sh"
    orchestrator = hosts.orchestrator(scenario)
    netem, vehicle = hosts.node("netem"), hosts.node("vehicle", "--controller", tmp_path / "law.sh")
    assert (orchestrator.exit_code(), vehicle.exit_code(), netem.exit_code()) == (1, 2, 0)
    assert "--controller 'sh law.sh'" in vehicle.output

    orchestrator = hosts.orchestrator(scenario, "--force")
    hosts.node("netem")
    hosts.node("vehicle", "--controller", "sh law.sh", "--controller", tmp_path)
    assert orchestrator.exit_code() == 0, orchestrator.output
    assert read_summary(hosts.run)["fleet"]["distance_m"] > 1

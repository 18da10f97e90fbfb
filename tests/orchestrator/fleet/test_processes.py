"""A fleet of processes under an orchestrator in this process, so that trouble comes at a chosen tick."""

import socket
import time

import msgpack
import psutil
import pytest
import zmq

from orchestrator.fleet.processes import ProcessFleet
from orchestrator.planning import plan_run
from orchestrator.runner import Destination, open_run
from orchestrator.scenario.loading import load_scenario
from platoonbase.transport.messages import PROTOCOL, Hello, Outbox, TuneIn, pack
from platoonbase.transport.uplink import SILENCE_LIMIT_S
from platoonbase.version import exact_version
from tests.end_to_end.fleets import assert_same_run, listening_port
from tests.runs import read_events, read_rows, run_ring

SMALL = {"fleet.size": 3, "signals": [{"at_m": 400}], "max_time_s": 20}
FAULTY_LAW = """
import os
class Law:
    def accel_mps2(self, view):
        if view.t_s >= 2:
            {trouble}
        return 0.0
"""


def nodes():
    """This process may have other children, such as a browser's driver."""
    family = psutil.Process().children(recursive=True)
    titles = {
        " ".join(each.cmdline()).strip(): each for each in family if each.status() != psutil.STATUS_ZOMBIE
    }
    return {title.split()[-1]: each for title, each in titles.items() if title.startswith("platoonlab ")}


def run_processes(overrides, out, deeds=None):
    plan = plan_run(load_scenario("ring", overrides))
    with open_run(plan, Destination(out), ProcessFleet) as run:
        run.start()
        while not run.done:
            (deeds or {}).get(run.t_s, lambda: None)()
            run.step()
    summary = run.summary
    assert not nodes()
    return summary


def with_law(folder, trouble):
    (folder / "law.py").write_text(FAULTY_LAW.format(trouble=trouble))
    return SMALL | {"fleet.size": 2, "follower.law": "custom", "follower.custom.file": str(folder / "law.py")}


def test_by_a_setting_the_run_goes_on_with_lost_cars_braking_and_silent(tmp_path):
    deeds = {
        8.0: lambda: nodes()["vehicle-0"].kill(),
        9.0: lambda: nodes()["vehicle-2"].suspend(),
        10.0: lambda: nodes()["rsu-0"].kill(),
    }
    summary = run_processes(SMALL | {"nodes.on_failure": "continue", "nodes.deadline_s": 4}, tmp_path, deeds)

    assert summary["status"] == "timeout"
    assert summary["fleet"]["collisions"] == 0
    lost = [(event["t"], event["node"]) for event in read_events(tmp_path) if event["type"] == "node_lost"]
    assert lost == [(8.0, "vehicle-0"), (9.0, "vehicle-2"), (10.0, "rsu-0")]
    rows = {(float(row["t"]), int(row["vehicle"])): row for row in read_rows(tmp_path)}
    assert float(rows[8.0, 0]["speed"]) > 3
    assert [(rows[20.0, car]["mode"], float(rows[20.0, car]["speed"])) for car in (0, 2)] == [("lost", 0)] * 2
    assert rows[20.0, 1]["mode"] != "lost"
    channel = summary["channel"]
    assert channel["dropped"]["dead_radio"] > 0
    assert channel["offered"] == channel["delivered"] + channel["in_flight"] + sum(
        channel["dropped"].values()
    )


def test_an_error_in_every_plug_in_at_once_reads_as_it_does_in_process(tmp_path):
    overrides = with_law(tmp_path, "1 / 0") | {"fleet.size": 4}
    error = run_processes(overrides, tmp_path / "run")["error"]
    assert "ZeroDivisionError" in error
    assert error == run_ring(overrides)["error"]


@pytest.mark.parametrize(("trouble", "fate"), [("while True: pass", "hangs"), ("os._exit(0)", "died")])
def test_a_plug_in_that_never_returns_is_named_and_ended(tmp_path, trouble, fate):
    summary = run_processes(with_law(tmp_path, trouble) | {"nodes.deadline_s": 3}, tmp_path / "run")
    assert summary["error"].startswith(f"vehicle-1 {fate}")


@pytest.mark.parametrize(
    "nonsense",
    ["accel_mps2='full throttle'", "decision=said.decision._replace(events=({'no': 'type'},))"],
    ids=["wrong type", "nameless event"],
)
def test_a_control_that_makes_no_sense_is_no_answer(tmp_path, nonsense):
    spoilt = f"lambda said, pack=shell.pack: pack(said._replace({nonsense}) if said[2:] else said)"
    trouble = f"import agents.process as shell; shell.pack = {spoilt}"
    summary = run_processes(with_law(tmp_path, trouble), tmp_path / "run")
    assert summary["error"].startswith("vehicle-1 gave no valid answer at 2 s")


def test_strangers_a_long_pause_and_a_dead_launcher_do_the_run_no_harm(tmp_path, caplog, capfd):
    context = zmq.Context()
    strangers = []

    def say(port, *parts):
        strangers.append(context.socket(zmq.DEALER))
        strangers[-1].connect(f"tcp://127.0.0.1:{port}")
        strangers[-1].send_multipart(parts)

    def pester_and_pause():
        ours, netems = listening_port(psutil.Process()), listening_port(nodes()["netem"])
        say(ours, pack(Hello(PROTOCOL, exact_version(), "vehicle", 1)))
        say(ours, pack(Hello(PROTOCOL + 1, "0.0.0", "vehicle", 2)))
        say(ours, pack(Hello(PROTOCOL, exact_version(), "vehicle", 3)))
        say(ours, msgpack.packb(["Transmitted", [[], [], None, []]]))
        say(netems, pack(TuneIn(bytes(16))))
        say(netems, pack(Outbox([b"forged"])))
        for port, limit_mib in ((ours, 64), (netems, 1)):
            say(port, b"\xc1")
            say(port, b"two", b"parts")
            say(port, bytes(limit_mib * 2**20 + 1))
            with socket.create_connection(("127.0.0.1", port)) as plain:
                plain.sendall(b"GET / HTTP/1.1\r\n\r\n")
        nodes()["launcher"].kill()
        time.sleep(SILENCE_LIMIT_S + 3)

    try:
        run_processes(SMALL, tmp_path / "pestered", {1.0: pester_and_pause})
        answers = [msgpack.unpackb(stranger.recv(zmq.DONTWAIT))[1][0] for stranger in strangers[:3]]
    finally:
        context.destroy(linger=0)
    run_ring(SMALL, tmp_path / "calm")

    assert_same_run(tmp_path / "calm", tmp_path / "pestered")
    for answer, reason in zip(answers, ("already joined", "same version", "has 3 vehicles"), strict=True):
        assert reason in answer
        assert reason in caplog.text
    netems_log = capfd.readouterr().err
    assert "not of this run" in netems_log
    assert "has not joined" in caplog.text
    for log in (caplog.text, netems_log):
        assert "malformed" in log
        assert "oversized" in log

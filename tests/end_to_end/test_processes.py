"""`platoonlab run` as a fleet of processes."""

import os
import signal

import psutil

from tests.end_to_end.fleets import assert_readable, assert_same_run, await_ticks, listening_port, wait_until
from tests.runs import read_summary, run_ring

ROUGH_RING = {"strategy": "paper", "max_time_s": 40, "channel.loss": 0.2, "channel.latency_ms": 80}
ENDLESS = ("--strategy", "baseline", "--set", "laps=1000", "--set", "max_time_s=86400")


def test_two_runs_at_once_give_the_bytes_of_an_in_process_run_even_among_foreign_packages(start, tmp_path):
    crowded = tmp_path / "crowded"
    for package in ("agents", "orchestrator", "netem"):
        (crowded / package).mkdir(parents=True)
        (crowded / package / "__init__.py").write_text("raise SystemExit('the wrong package')")
    (tmp_path / "carla" / "agents").mkdir(parents=True)
    (tmp_path / "carla" / "agents" / "__init__.py").touch()
    flags = [f"--set={key}={value}" for key, value in ROUGH_RING.items()]
    shadowed = os.environ | {"PYTHONPATH": str(tmp_path / "carla")}

    plain = start("run", *flags, "--out", tmp_path / "plain")
    foreign = start("run", *flags, "--out", tmp_path / "foreign", cwd=crowded, env=shadowed)
    run_ring(ROUGH_RING, tmp_path / "in-process")

    for started, name in ((plain, "plain"), (foreign, "foreign")):
        assert started.exit_code() == 0, started.output
        assert not started.family()
        assert "refused" not in started.output
        assert_same_run(tmp_path / "in-process", tmp_path / name)
    assert read_summary(tmp_path / "plain")["channel"]["dropped"]["loss"] > 0


def test_each_node_is_a_named_process_on_two_sockets_and_ctrl_c_leaves_none_behind(start, tmp_path):
    run = start("run", *ENDLESS, "--out", tmp_path / "run")
    await_ticks(run, tmp_path / "run")

    stations = [*(f"vehicle-{number}" for number in range(8)), "rsu-0", "rsu-1", "rsu-2"]
    titles = [title for title in run.family().values() if title.startswith("platoonlab node")]
    assert sorted(titles) == sorted(f"platoonlab node {name}" for name in (*stations, "netem"))
    hubs = {listening_port(psutil.Process(run.process.pid)), listening_port(run.node("netem"))}
    for name in stations:
        assert {connection.raddr.port for connection in run.node(name).net_connections("tcp")} == hubs

    os.killpg(run.process.pid, signal.SIGINT)
    assert run.exit_code() == 130
    assert not run.family()
    assert "Traceback" not in run.output
    channel = assert_readable(tmp_path / "run", "interrupted")["channel"]
    assert channel["sent"] > 0


def test_sigterm_while_the_nodes_start_leaves_none_behind(start, tmp_path):
    run = start("run", *ENDLESS, "--out", tmp_path / "run")
    family = wait_until(
        lambda: (found := run.family()) and "platoonlab node netem" in found.values() and found
    )
    next(process for process, title in family.items() if title == "platoonlab launcher").suspend()
    run.process.terminate()
    assert run.exit_code() == 130
    wait_until(lambda: not run.family(), within_s=30)
    assert "Traceback" not in run.output
    assert read_summary(tmp_path / "run")["status"] == "interrupted"

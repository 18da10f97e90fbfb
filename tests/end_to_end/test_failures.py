"""Killing and freezing each kind of process: no hang, no orphan, and a folder that can be read."""

import signal
import subprocess

import pytest

from tests.end_to_end.fleets import assert_readable, await_ticks, wait_until
from tests.runs import platoonlab

SMALL_AND_ENDLESS = (
    *("--set", "fleet.size=3", "--set", "signals=[{at_m: 200}]"),
    *("--set", "laps=1000", "--set", "max_time_s=86400", "--set", "nodes.deadline_s=4"),
)
KILL_OR_FREEZE = pytest.mark.parametrize("blow", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "frozen"])


@KILL_OR_FREEZE
@pytest.mark.parametrize("name", ["vehicle-1", "netem"])
def test_a_lost_node_is_named_and_ends_the_run_as_failed(start, tmp_path, name, blow):
    run = start("run", *SMALL_AND_ENDLESS, "--out", tmp_path / "run")
    await_ticks(run, tmp_path / "run")
    run.node(name).send_signal(blow)

    assert run.exit_code() == 1
    assert not run.family()
    summary = assert_readable(tmp_path / "run", "failed")
    fate = "died" if blow == signal.SIGKILL else "hangs (no answer within 4 s"
    assert summary["error"].startswith(f"{name} {fate}")
    assert f"Error: {summary['error']}" in run.output
    assert "Traceback" not in run.output
    assert (summary["channel"] is None) == (name == "netem")


@KILL_OR_FREEZE
def test_the_nodes_leave_a_lost_orchestrator_and_the_run_gets_its_summary(start, tmp_path, blow):
    run = start("run", *SMALL_AND_ENDLESS, "--out", tmp_path / "run")
    await_ticks(run, tmp_path / "run")
    run.node("vehicle-2").suspend()
    run.process.send_signal(blow)

    wait_until(lambda: all(process.pid == run.process.pid for process in run.family()), within_s=60)
    assert "orchestrator" in assert_readable(tmp_path / "run", "failed")["error"]
    if blow == signal.SIGSTOP:
        run.process.send_signal(signal.SIGCONT)
        assert run.exit_code() == 1
        assert "orchestrator is frozen" in assert_readable(tmp_path / "run", "failed")["error"]


def test_a_full_disk_is_one_clear_error_and_what_was_written_is_whole(tmp_path):
    if subprocess.run(
        ["mount", "-t", "tmpfs", "-o", "size=256k", "tmpfs", tmp_path], capture_output=True
    ).returncode:
        pytest.skip("mounting a small disk needs root")
    try:
        done = platoonlab("run", *SMALL_AND_ENDLESS, "--out", tmp_path / "run")
        assert done.returncode == 1
        assert "the disk is full" in done.stderr.splitlines()[-1]
        assert "Traceback" not in done.stderr
        assert_readable(tmp_path / "run", "failed")
    finally:
        subprocess.run(["umount", tmp_path], check=True)

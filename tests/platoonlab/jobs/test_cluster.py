import json
import os
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import platoonlab
from platoonbase.errors import InputError, RunError
from platoonlab.jobs import cluster, software
from tests.platoonlab.falsification.small import STOP
from tests.platoonlab.study.small import acting_study, begun, perform, plan, short_study, wait_until

pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    """The address of a scheduler that forgives no death, its workers, and how to start another."""
    folder = tmp_path_factory.mktemp("dask")
    contact = folder / "scheduler.json"

    def start(role, *words):
        common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", "dask", role, *common, "--scheduler-file", contact, *words]
        settings = {"TMPDIR": str(folder), "DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0"}
        return subprocess.Popen(command, cwd=folder, env=os.environ | settings)

    def add_worker():
        workers.append(start("worker", "--no-nanny", "--nthreads", "1"))

    scheduler, workers = start("scheduler", "--port", "0"), []
    add_worker()
    add_worker()
    try:
        wait_until(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        with cluster.connect(address) as client:
            client.wait_for_workers(2, timeout=240)
        yield address, workers, add_worker
    finally:
        for process in (scheduler, *workers):
            process.kill()
            process.wait()


def test_a_worker_with_other_software_is_refused(dask, tmp_path, monkeypatch):
    older = software.software() | {"numpy": "0.1"}
    monkeypatch.setattr("platoonlab.study.planning.software", lambda energy: older)
    with pytest.raises(RunError, match=r"would give other results: its numpy is .*, not 0.1"):
        perform(plan(short_study({})), tmp_path / "out", scheduler=dask[0])


def test_a_search_runs_its_batches_on_dask(dask, tmp_path, monkeypatch):
    monkeypatch.setattr("platoonlab.api.write_run_report", lambda folder: None)
    result = platoonlab.falsify("ring", STOP, out=tmp_path, runs=7, scheduler=dask[0], quiet=True)
    assert (result.runs, result.failure["type"]) == (7, "collision")
    assert result.run.summary["fleet"]["collisions"] == 1


def test_dask_gives_the_local_rows_without_the_files_on_disk_and_with_a_worker_killed_midway(dask, tmp_path):
    address, workers, _ = dask
    study_plan = plan(acting_study(tmp_path, ["drive", "wait"], seeds=3))
    perform(study_plan, tmp_path / "local")
    (tmp_path / "law.py").unlink()
    (tmp_path / "gains.py").unlink()
    (tmp_path / "begun").unlink()
    (tmp_path / "hold").touch()

    def holding():
        return {parent for act, _, parent in begun(tmp_path) if act == "wait"}

    with ThreadPoolExecutor(1) as thread:
        study = thread.submit(perform, study_plan, tmp_path / "dask", scheduler=address)
        try:
            wait_until(lambda: study.done() or holding() == {worker.pid for worker in workers})
            workers[0].send_signal(signal.SIGKILL)
            workers[0].wait()
        finally:
            (tmp_path / "hold").unlink()
        assert {row["status"] for row in study.result()} == {"completed"}
    assert len(begun(tmp_path)) > 6
    assert (tmp_path / "dask" / "results.csv").read_bytes() == (
        tmp_path / "local" / "results.csv"
    ).read_bytes()


def test_a_run_that_kills_its_workers_is_a_failed_row_and_those_queued_behind_it_are_not(dask, tmp_path):
    address, workers, add_worker = dask
    study_plan = plan(acting_study(tmp_path, ["kill", "drive"], seeds=1))
    with ThreadPoolExecutor(1) as thread:
        study = thread.submit(perform, study_plan, tmp_path / "out", scheduler=address, wait_s=240)
        while wait_until(lambda: study.done() or None not in [each.poll() for each in workers]):
            if study.done():
                break
            add_worker()
        killer, other = study.result()
    assert (killer["status"], other["status"]) == ("failed", "completed")
    assert "Dask worker that took this run died" in killer["error"]


def test_a_scheduler_without_workers_ends_the_study_with_a_message(dask, tmp_path):
    for worker in dask[1]:
        worker.kill()
    with pytest.raises(RunError, match=r"has had no worker for 1 s.*--wait"):
        perform(plan(short_study({})), tmp_path / "out", scheduler=dask[0], wait_s=1)


@pytest.mark.parametrize("how", [{"wait_s": 5}, {"wait_s": float("nan"), "scheduler": "127.0.0.1:1"}])
def test_a_wait_that_means_nothing_is_refused(tmp_path, how):
    with pytest.raises(InputError, match="--wait is"):
        perform(plan(short_study({})), tmp_path / "out", **how)


def test_an_address_with_no_scheduler_is_refused_before_a_folder_is_made(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_DEADLINE_S", 0.5)
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unanswered.getsockname()[1]}"
        with pytest.raises(InputError, match="no Dask scheduler answers"):
            perform(plan(short_study({})), tmp_path / "out", scheduler=address)
    assert not (tmp_path / "out").exists()

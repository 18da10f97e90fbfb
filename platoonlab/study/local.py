"""Runs on this machine, each in a worker process, so that one that crashes takes no other with it.

multiprocessing is not used: it would import a notebook's or a script's `__main__` again, its workers
outlive a killed parent, and one worker's crash breaks its whole pool.
"""

import base64
import contextlib
import json
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Generator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import NamedTuple

from platoonlab.study.design import RunId
from platoonlab.study.scores import Score, failure

_ATTEMPTS = 2


class Job(NamedTuple):
    """What a worker is told, besides a run's files."""

    seed: int
    sockets: bool
    energy: bool


class Workers:
    """Starts as many processes as it has callers at once, and uses them again."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._idle: list[subprocess.Popen[bytes]] = []
        self._busy: list[subprocess.Popen[bytes]] = []
        self._closed = False

    def perform(self, files: Mapping[str, bytes], job: Job) -> Score:
        """Tries again if the process dies, since that may be no fault of the run."""
        encoded = {name: base64.b64encode(content).decode() for name, content in files.items()}
        request = json.dumps({"files": encoded, **job._asdict()}).encode() + b"\n"
        for _ in range(_ATTEMPTS):
            with self._lock:
                if self._closed:
                    raise InterruptedError
                process = self._idle.pop() if self._idle else _start()
                self._busy.append(process)
            score = _ask(process, request)
            with self._lock:
                self._busy.remove(process)
                # A failed run may have left a thread of a plug-in behind.
                if score is not None and score["status"] != "failed":
                    self._idle.append(process)
                    return score
            _end(process)
            if score is not None:
                return score
            if process.returncode == -signal.SIGVTALRM:
                return failure(
                    "The controller hangs in a call that cannot be interrupted (nodes.deadline_s)."
                )
        return failure(f"The run's process died twice, with exit code {process.returncode}.")

    def end_idle(self) -> None:
        with self._lock:
            idle, self._idle = self._idle, []
        for process in idle:
            _end(process)

    def interrupt(self) -> None:
        with self._lock:
            self._closed = True
            for process in self._busy:
                _hang_up(process)


def run_locally(
    runs: Sequence[RunId], files: Mapping[str, Mapping[str, bytes]], sockets: bool, energy: bool, jobs: int
) -> Generator[tuple[RunId, Score]]:
    """Yields each run as it ends."""
    workers, threads = Workers(), ThreadPoolExecutor(jobs)
    try:
        futures = {
            threads.submit(workers.perform, files[run.scenario_id], Job(run.seed, sockets, energy)): run
            for run in runs
        }
        for future in as_completed(futures):
            yield futures[future], future.result()
    finally:
        workers.interrupt()
        threads.shutdown(cancel_futures=True)
        workers.end_idle()


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _start() -> subprocess.Popen[bytes]:
    """With our import path, for a plug-in named by its module, and out of reach of Ctrl-C."""
    settings = {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "platoonlab.study.worker"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | settings,
        start_new_session=True,
    )


def _ask(process: subprocess.Popen[bytes], request: bytes) -> Score | None:
    assert process.stdin
    assert process.stdout
    try:
        process.stdin.write(request)
        process.stdin.flush()
        score: Score = json.loads(process.stdout.readline())
    except (OSError, ValueError):
        return None
    return score


def _hang_up(process: subprocess.Popen[bytes]) -> None:
    assert process.stdin
    with contextlib.suppress(OSError):
        process.stdin.close()


def _end(process: subprocess.Popen[bytes]) -> None:
    with process:
        _hang_up(process)

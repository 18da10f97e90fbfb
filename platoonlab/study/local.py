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
from collections import defaultdict
from collections.abc import Generator, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import Any, NamedTuple, TypeVar

from orchestrator.record.files import mode_of
from platoonlab.study.scores import JobResult, failure

_ATTEMPTS = 2

Key = TypeVar("Key")


class Job(NamedTuple):
    program: str
    """The module of ours that performs it, through `worker.serve`."""
    files: Mapping[str, bytes]
    """scenario.yaml and the files that it names."""
    arguments: Mapping[str, Any]
    """Ready for JSON."""


class Workers:
    """Starts as many processes as it has callers at once, and uses them again."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._idle: defaultdict[str, list[subprocess.Popen[bytes]]] = defaultdict(list)
        self._busy: list[subprocess.Popen[bytes]] = []
        self._closed = False

    def perform(self, job: Job) -> JobResult:
        """Tries again if the process dies, since that may be no fault of the run."""
        encoded = {name: (base64.b64encode(each).decode(), mode_of(each)) for name, each in job.files.items()}
        request = json.dumps({"files": encoded, **job.arguments}).encode() + b"\n"
        for _ in range(_ATTEMPTS):
            with self._lock:
                if self._closed:
                    raise InterruptedError
                idle = self._idle[job.program]
                process = idle.pop() if idle else _start(job.program)
                self._busy.append(process)
            score = _ask(process, request)
            with self._lock:
                self._busy.remove(process)
                # A failed run may have left a thread of a plug-in behind.
                if score is not None and score["status"] != "failed":
                    self._idle[job.program].append(process)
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
            idle = [process for processes in self._idle.values() for process in processes]
            self._idle.clear()
        for process in idle:
            _end(process)

    def interrupt(self) -> None:
        with self._lock:
            self._closed = True
            for process in self._busy:
                _hang_up(process)


class LocalPool:
    """Its processes last from one batch to the next, until it is closed."""

    def __init__(self, size: int) -> None:
        self._workers, self._threads = Workers(), ThreadPoolExecutor(size)

    def perform(self, jobs: Mapping[Key, Job]) -> Generator[tuple[Key, JobResult]]:
        """Yields each as it ends."""
        futures = {self._threads.submit(self._workers.perform, job): key for key, job in jobs.items()}
        for future in as_completed(futures):
            yield futures[future], future.result()

    def close(self) -> None:
        self._workers.interrupt()
        self._threads.shutdown(cancel_futures=True)
        self._workers.end_idle()


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _start(program: str) -> subprocess.Popen[bytes]:
    """With our import path, for a plug-in named by its module, and out of reach of Ctrl-C."""
    settings = {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    return subprocess.Popen(
        [sys.executable, "-P", "-m", program],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | settings,
        start_new_session=True,
    )


def _ask(process: subprocess.Popen[bytes], request: bytes) -> JobResult | None:
    assert process.stdin
    assert process.stdout
    try:
        process.stdin.write(request)
        process.stdin.flush()
        score: JobResult = json.loads(process.stdout.readline())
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

"""Performs jobs on this machine, each in a worker process, so that one that crashes ends no other.

multiprocessing is not used: it would import a notebook's or a script's `__main__` again, its workers
outlive a killed parent, and one worker's crash breaks its whole pool.
"""

import contextlib
import json
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Generator, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import TypeVar

from platoonbase.plugins.sources import with_our_import_path
from platoonlab.jobs.worker import Job, JobResult, failure

_ATTEMPTS = 2

Key = TypeVar("Key")


class LocalPool:
    """Performs up to `size` jobs at once. Its processes are used again until it is closed."""

    def __init__(self, size: int) -> None:
        self._workers, self._threads = Workers(), ThreadPoolExecutor(size)

    def perform(self, jobs: Mapping[Key, Job]) -> Generator[tuple[Key, JobResult]]:
        """Perform the jobs, and yield each result as it comes."""
        futures = {self._threads.submit(self._workers.perform, job): key for key, job in jobs.items()}
        for future in as_completed(futures):
            yield futures[future], future.result()

    def close(self) -> None:
        self._workers.interrupt()
        self._threads.shutdown(cancel_futures=True)
        self._workers.end_idle()


class Workers:
    """Worker processes. It starts as many as it has callers at once, and uses them again."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._idle: list[subprocess.Popen[bytes]] = []
        self._busy: list[subprocess.Popen[bytes]] = []
        self._closed = False

    def perform(self, job: Job) -> JobResult:
        """Perform one job. If the process dies, try once more, since that may be no fault of the run."""
        request = job.as_line()
        for _ in range(_ATTEMPTS):
            with self._lock:
                if self._closed:
                    raise InterruptedError
                process = self._idle.pop() if self._idle else _start()
                self._busy.append(process)
            result = _ask(process, request)
            with self._lock:
                self._busy.remove(process)
                # A failed run may have left a thread of a plug-in behind.
                if result is not None and result["status"] != "failed":
                    self._idle.append(process)
                    return result
            _end(process)
            if result is not None:
                return result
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


def _start() -> subprocess.Popen[bytes]:
    """Start a worker out of reach of Ctrl-C. It gets our import path, for plug-ins named by their module."""
    settings = {**with_our_import_path(), "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    return subprocess.Popen(
        [sys.executable, "-P", "-m", Job.__module__],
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
        result: JobResult = json.loads(process.stdout.readline())
    except (OSError, ValueError):
        return None
    return result


def _hang_up(process: subprocess.Popen[bytes]) -> None:
    assert process.stdin
    with contextlib.suppress(OSError):
        process.stdin.close()


def _end(process: subprocess.Popen[bytes]) -> None:
    with process:
        _hang_up(process)

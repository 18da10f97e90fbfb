"""Performs jobs on a Dask cluster. Each carries its files, and a lost worker's jobs go to another."""

import contextlib
import queue
import time
from collections.abc import Generator, Iterator, Mapping
from typing import Any

from orchestrator.record.files import mode_of, with_mode
from platoonbase.errors import InputError, RunError
from platoonlab.jobs import software
from platoonlab.jobs.local import Key, Workers
from platoonlab.jobs.worker import Job, JobFunction, JobResult, failure

CONNECT_DEADLINE_S = 10
_WORKER_DEADLINE_S = 60

_KILLS_WORKERS = "Every Dask worker that took this run died, also when it ran alone. It may need more memory."
_WORKERS = Workers()
"""On a Dask worker: the processes behind its threads."""


def connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. Install it: pip install 'platoonlab[cluster]'.") from None
    try:
        return Client(address, timeout=CONNECT_DEADLINE_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler {address}: no Dask scheduler answers there ({error}). "
            "Start one with `dask scheduler`, and give its address as tcp://HOST:8786."
        ) from None


class ClusterPool:
    """Performs jobs on a scheduler's workers. It gives up once there has been no worker for `wait_s`."""

    def __init__(self, client: Any, expected: Mapping[str, str], energy: bool, wait_s: float | None) -> None:
        self._client, self._expected, self._energy = client, dict(expected), energy
        self._wait_s = _WORKER_DEADLINE_S if wait_s is None else wait_s
        self._is_idle = False

    def perform(self, jobs: Mapping[Key, Job]) -> Generator[tuple[Key, JobResult]]:
        """Perform the jobs, and yield each result as it comes."""
        self._is_idle = False
        try:
            suspects = []
            for key, result in self._attempt(jobs):
                if result is None:
                    suspects.append(key)
                else:
                    yield key, result
            # Dask blames every run that a dying worker held or had queued, so each is tried again on its own.
            for suspect in suspects:
                for key, result in self._attempt({suspect: jobs[suspect]}):
                    yield key, result or failure(_KILLS_WORKERS)
        except RunError:
            raise
        except Exception as error:  # Dask passes on whatever a worker or a connection raised
            raise RunError(
                f"The cluster failed ({type(error).__name__}: {error}). Check that its scheduler and workers "
                "are up and have platoonlab installed, then resume."
            ) from None
        self._is_idle = True

    def close(self) -> None:
        if self._is_idle:
            with contextlib.suppress(OSError):  # every result is in, so a scheduler lost now costs nothing
                self._client.run(_end_idle, on_error="ignore")

    def _attempt(self, jobs: Mapping[Key, Job]) -> Iterator[tuple[Key, JobResult | None]]:
        """Submit the jobs once. The result is None if Dask gave one up because its workers kept dying."""
        from distributed import KilledWorker

        client, expected = self._client, self._expected
        # As tasks, files are sent once and, unlike scattered data, outlive the worker that holds them.
        distinct = {id(job.files): job.files for job in jobs.values()}
        sent = {name: client.submit(dict, _with_modes(files), pure=False) for name, files in distinct.items()}
        ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        waiting = {}
        for place, (key, job) in enumerate(jobs.items()):
            task = (job.function, sent[id(job.files)], job.arguments, self._energy, expected)
            future = client.submit(_perform, *task, pure=False, priority=-place)
            future.add_done_callback(ended.put)
            waiting[future] = key
        while waiting:
            future = _next_ended(client, ended, self._wait_s)
            yield (
                waiting.pop(future),
                None if isinstance(future.exception(), KilledWorker) else future.result(),
            )


def _with_modes(files: Mapping[str, bytes]) -> dict[str, list[Any]]:
    """Put each file's mode beside its content, since Dask may send that as plain bytes."""
    return {name: [bytes(content), mode_of(content)] for name, content in files.items()}


def _next_ended(client: Any, ended: "queue.SimpleQueue[Any]", wait_s: float) -> Any:
    had_workers_s = time.monotonic()
    while time.monotonic() - had_workers_s < wait_s:
        try:
            return ended.get(timeout=min(2, wait_s))
        except queue.Empty:
            if client.nthreads():
                had_workers_s = time.monotonic()
    raise RunError(
        f"The Dask scheduler has had no worker for {wait_s:g} s. Start some with `dask worker ADDRESS`, "
        "or give a batch queue more time with --wait, and resume."
    )


def _perform(
    function: JobFunction,
    files: Mapping[str, list[Any]],
    arguments: Mapping[str, Any],
    energy: bool,
    expected: dict[str, str],
) -> JobResult:
    """Perform a job on a Dask worker, if that has the expected software."""
    try:
        difference = software.difference(expected, energy)
    except InputError as error:
        raise RunError(f"On a Dask worker: {error} Then resume.") from None
    if difference:
        raise RunError(
            f"A Dask worker would give other results: its {difference}. "
            "Install the same on every machine and restart the workers, then resume."
        )
    return _WORKERS.perform(
        Job(function, {name: with_mode(*file) for name, file in files.items()}, arguments)
    )


def _end_idle() -> None:
    _WORKERS.end_idle()

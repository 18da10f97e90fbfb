"""Runs on Dask. Each carries its files with it, and a lost worker's runs are given to another."""

import queue
import time
from collections.abc import Generator, Iterator, Mapping, Sequence
from typing import Any

from platoonbase.errors import InputError, RunError
from platoonlab.study import software
from platoonlab.study.design import RunId
from platoonlab.study.local import Job, Workers
from platoonlab.study.scores import Score, failure

CONNECT_DEADLINE_S = 10
WORKER_DEADLINE_S = 60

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


def run_on_cluster(
    client: Any,
    runs: Sequence[RunId],
    files: Mapping[str, Mapping[str, bytes]],
    sockets: bool,
    energy: bool,
    wait_s: float | None = None,
) -> Generator[tuple[RunId, Score]]:
    """Yields each run as it ends. Gives up once the scheduler has had no worker for `wait_s`."""
    from distributed import KilledWorker

    def attempt(batch: Sequence[RunId]) -> Iterator[tuple[RunId, Score | None]]:
        """No score for a run that Dask gave up because its workers kept dying."""
        # As tasks, files are sent once and, unlike scattered data, outlive the worker that holds them.
        names = {run.scenario_id for run in batch}
        sent = {name: client.submit(dict, files[name], pure=False) for name in names}
        ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        waiting = {}
        for place, run in enumerate(batch):
            job = (sent[run.scenario_id], run.seed, sockets, energy, software.software(energy))
            future = client.submit(_perform, *job, pure=False, priority=-place)
            future.add_done_callback(ended.put)
            waiting[future] = run
        while waiting:
            future = _next_ended(client, ended, WORKER_DEADLINE_S if wait_s is None else wait_s)
            yield (
                waiting.pop(future),
                None if isinstance(future.exception(), KilledWorker) else future.result(),
            )

    try:
        suspects = []
        for run, score in attempt(runs):
            if score is None:
                suspects.append(run)
            else:
                yield run, score
        # Dask blames every run that a dying worker held or had queued, so each is tried again on its own.
        for suspect in suspects:
            for run, score in attempt([suspect]):
                yield run, score or failure(_KILLS_WORKERS)
        client.run(_end_idle, on_error="ignore")
    except RunError:
        raise
    except Exception as error:  # Dask passes on whatever a worker or a connection raised
        raise RunError(
            f"The cluster failed ({type(error).__name__}: {error}). Check that its scheduler and workers "
            "are up and have platoonlab installed, then resume the study."
        ) from None


def _next_ended(client: Any, ended: "queue.SimpleQueue[Any]", wait_s: float) -> Any:
    staffed_s = time.monotonic()
    while time.monotonic() - staffed_s < wait_s:
        try:
            return ended.get(timeout=min(2, wait_s))
        except queue.Empty:
            if client.nthreads():
                staffed_s = time.monotonic()
    raise RunError(
        f"The Dask scheduler has had no worker for {wait_s:g} s. Start some with `dask worker ADDRESS`, "
        "or give a batch queue more time with --wait, and resume the study."
    )


def _perform(
    files: Mapping[str, bytes], seed: int, sockets: bool, energy: bool, expected: dict[str, str]
) -> Score:
    try:
        difference = software.difference(expected, energy)
    except InputError as error:
        raise RunError(f"On a Dask worker: {error} Then resume the study.") from None
    if difference:
        raise RunError(
            f"A Dask worker would give other results: its {difference}. "
            "Install the same on every machine and restart the workers, then resume the study."
        )
    return _WORKERS.perform(files, Job(seed, sockets, energy))


def _end_idle() -> None:
    _WORKERS.end_idle()

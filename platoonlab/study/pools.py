"""Where runs are performed: on this machine or on Dask."""

import contextlib
from collections.abc import Iterator

from platoonbase.errors import InputError
from platoonlab.study import cluster
from platoonlab.study.local import LocalPool, usable_cores

Pool = LocalPool | cluster.ClusterPool


@contextlib.contextmanager
def open_pool(
    jobs: int | None, scheduler: str | None, wait_s: float | None, needs_server: bool, energy: bool = False
) -> Iterator[Pool]:
    if jobs is not None and jobs < 0:
        raise InputError(f"--jobs is {jobs}. Give 1 or more.")
    if wait_s is not None and not scheduler:
        raise InputError("--wait is for Dask's workers. Add --scheduler, or drop it.")
    if wait_s is not None and not wait_s >= 1:
        raise InputError(f"--wait is {wait_s:g}. Give 1 second or more, or inf for no limit.")
    if needs_server and (scheduler or (jobs or 1) > 1):
        raise InputError("A CARLA server takes one run at a time. Drop --scheduler and --jobs.")
    with contextlib.ExitStack() as stack:
        pool: Pool
        if scheduler:
            pool = cluster.ClusterPool(stack.enter_context(cluster.connect(scheduler)), energy, wait_s)
        else:
            pool = LocalPool(1 if needs_server else jobs or usable_cores())
        yield stack.enter_context(contextlib.closing(pool))

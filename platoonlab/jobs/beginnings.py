"""Lets runs that differ only in later faults share their beginning: a worker drives it once, and forks it."""

import contextlib
import copy
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple, Protocol, TypeVar

from netem.faults import Fault
from orchestrator.fleet.in_process import InProcessFleet
from orchestrator.plan import RunPlan
from orchestrator.planning import plan_run
from orchestrator.runner import Destination, choose_fleet, open_run
from orchestrator.scenario.loading import load_scenario
from orchestrator.scenario.plugins import used_plugins
from orchestrator.simulation import Simulation
from orchestrator.snapshot import Snapshot
from platoonbase.errors import RunError

_FORK_EVERY_S = 5.0
"""A fork costs about as much as a few seconds of driving."""
_MOST_KEPT_CARS = 400
"""Summed over the runs that a worker keeps."""


class Beginning(NamedTuple):
    """What some runs have in common: all but their seed, and the faults that begin at `until_s` or later."""

    name: str
    """It tells what they share. A worker may outlive a study, so a number would not do."""
    fault_count: int
    """How many faults they share, counted from the first."""
    until_s: float


class Watcher(Protocol):
    """Follows a run tick by tick. It is forked with the run."""

    def add(self, snapshot: Snapshot) -> None: ...


_Watcher = TypeVar("_Watcher", bound=Watcher)
_KEPT: dict[tuple[str, int, float], tuple[Simulation, Any]] = {}
"""Runs that wait to be forked, by beginning, seed and time. The one that was used last is at the end."""


def beginning_of(name: str, fault_lists: Sequence[Sequence[Fault]]) -> Beginning | None:
    """Return what runs share that differ only in these lists of faults. None if there are no two."""
    count = len(list(takewhile(lambda each: len(set(each)) == 1, zip(*fault_lists, strict=False))))
    starts_s = [fault.at_s for faults in fault_lists for fault in faults[count:]]
    shared = "".join(fault.model_dump_json() for fault in fault_lists[0][:count])
    return Beginning(name + shared, count, min(starts_s)) if starts_s else None


@contextlib.contextmanager
def watched_run(
    scenario: Path,
    overrides: Mapping[str, Any],
    watch: Callable[[RunPlan], _Watcher],
    beginning: Beginning | None,
    destination: Destination | None = None,
    in_process: bool = True,
) -> Iterator[tuple[Simulation, _Watcher]]:
    """Give a run to step, as `open_run` does, and a watcher that has seen all its ticks so far.

    A run with the user's code begins anew, since a fork would share what that keeps outside its instance.
    """
    plan = plan_run(load_scenario(scenario, overrides))
    can_fork = in_process and not destination and plan.scenario.world_kind.can_fork
    listens = any(car.listens_on for car in plan.scenario.kinds_of_car().values())
    if not (beginning and can_fork) or listens or used_plugins(plan.scenario):
        with open_run(plan, destination, choose_fleet(in_process)) as run:
            yield run, watch(run.plan)
        return

    def begin() -> tuple[Simulation, _Watcher]:
        shared = plan.scenario.model_copy(update={"faults": plan.scenario.faults[: beginning.fault_count]})
        run = Simulation(plan_run(shared), InProcessFleet)
        run.start()
        return run, watch(plan)

    fork, watcher = _forked(plan, beginning, begin)
    with fork, contextlib.suppress(RunError):
        fork.add_faults_of(plan)
        yield fork, watcher


def _forked(
    plan: RunPlan, beginning: Beginning, begin: Callable[[], tuple[Simulation, _Watcher]]
) -> tuple[Simulation, _Watcher]:
    """Return a copy of the shared run, shortly before the first fault that is the plan's own."""
    own_s = min((fault.at_s for fault in plan.scenario.faults[beginning.fault_count :]), default=None)
    last_s = min(beginning.until_s if own_s is None else own_s, plan.limit_s)
    first_s = min(beginning.until_s, last_s)
    fork_s = min(last_s, first_s + _FORK_EVERY_S * math.floor((last_s - first_s) / _FORK_EVERY_S))
    whose = beginning.name, plan.scenario.seed
    latest_s = max((key[2] for key in _KEPT if key[:2] == whose and key[2] <= fork_s), default=-math.inf)
    if latest_s == -math.inf:
        run, watcher = begin()
    else:
        kept = _KEPT[*whose, latest_s] = _KEPT.pop((*whose, latest_s))
        run, watcher = _copy(*kept)
    for stop_s in sorted({first_s, fork_s}):
        if stop_s > latest_s:
            with contextlib.suppress(RunError):
                while not run.done and round(run.t_s + plan.scenario.step_s, 6) <= stop_s:
                    watcher.add(run.step())
            if not run.done:
                _KEPT[*whose, stop_s] = _copy(run, watcher)
    while len(_KEPT) > 1 and sum(len(kept.road.cars) for kept, _ in _KEPT.values()) > _MOST_KEPT_CARS:
        del _KEPT[next(iter(_KEPT))]
    return run, watcher


def _copy(run: Simulation, watcher: _Watcher) -> tuple[Simulation, _Watcher]:
    return run.fork(), copy.deepcopy(watcher)

"""One run from start to summary, cleaned up however it ends."""

import contextlib
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from orchestrator.fleet.interface import Fleet
from orchestrator.lockstep import Lockstep
from orchestrator.operating_system import require_posix
from orchestrator.planning.plan import RunPlan
from orchestrator.record import folder as run_folder
from orchestrator.record.claiming import check_claimable, claim
from orchestrator.record.files import rewrite_json, write_json
from orchestrator.record.fleet_report import FleetReport
from orchestrator.record.knowledge.recorder import KnowledgeRecorder
from orchestrator.record.recorder import Recorder
from orchestrator.record.summary import Status, build_summary
from orchestrator.record.sumo_outputs import keep_outputs
from orchestrator.scoring.scorer import Scorer
from orchestrator.watcher import Watcher
from orchestrator.worlds.choice import make_world
from orchestrator.worlds.interface import CarState, World
from platoonbase.errors import RunError

MakeFleet = Callable[[RunPlan, Path | None], Fleet]
"""Builds the fleet for a plan and its run folder."""

_NO_REPORT = FleetReport(channel=None, counters=())


class Destination(NamedTuple):
    """Where a run is recorded: in `folder`, or else in a new folder under `parent`."""

    folder: Path | None = None
    overwrite: bool = False
    parent: Path = run_folder.DEFAULT_PARENT


class Outcome(NamedTuple):
    summary: dict[str, Any]
    folder: Path | None


def choose_fleet(in_process: bool) -> MakeFleet:
    """Imports only the kind asked for: an orchestrator of processes needs no controller."""
    if in_process:
        from orchestrator.fleet.in_process import InProcessFleet

        return lambda plan, _: InProcessFleet(plan)
    require_posix("A fleet of processes")
    from orchestrator.fleet.processes import ProcessFleet

    return ProcessFleet


def execute(
    plan: RunPlan,
    destination: Destination | None,
    make_fleet: MakeFleet,
    watchers: Sequence[Watcher] = (),
) -> Outcome:
    """Without a destination the run is scored and nothing is written.

    A run that breaks or is interrupted once its world has started is an outcome with that status.
    """
    if destination and destination.folder:
        check_claimable(destination.folder, plan.scenario, destination.overwrite)
    with contextlib.closing(make_world(plan)) as world:
        cars = world.start()
        plan = world.plan
        folder = _claim(plan, destination) if destination else None
        summary = _Run(plan, folder, make_fleet(plan, folder)).drive(world, cars, watchers)
        if folder:
            _store(summary, folder)
    return Outcome(summary, folder)


class _Run:
    def __init__(self, plan: RunPlan, folder: Path | None, fleet: Fleet) -> None:
        self._plan, self._folder, self._fleet = plan, folder, fleet
        self._scorer = Scorer(plan)
        self._began_s = self._first_tick_s = time.perf_counter()

    def drive(self, world: World, cars: Sequence[CarState], watchers: Sequence[Watcher]) -> dict[str, Any]:
        status: Status
        error = knowledge = None
        try:
            if self._folder:
                watchers = [Recorder(self._plan, self._folder, self._summary_if_killed), *watchers]
                knowledge = KnowledgeRecorder(self._folder, self._plan.scenario.step_s)
                watchers.insert(1, knowledge)
            for watcher in watchers:
                watcher.after_line_up(self._plan)
            self._fleet.start(is_recorded=knowledge is not None)
            self._first_tick_s = time.perf_counter()
            Lockstep(self._plan, world, self._fleet, self._scorer).run(cars, watchers)
            status = "completed" if self._scorer.all_finished else "timeout"
        except KeyboardInterrupt:
            status = "interrupted"
        except RunError as failure:
            status, error = "failed", str(failure)
        finally:
            timing = self._timing()
            for watcher in watchers:
                watcher.after_last_tick()
            report = self._fleet.finish()
        try:
            if knowledge:
                knowledge.close(report.journal)
            self._finish(world, is_whole=status in ("completed", "timeout"))
        except KeyboardInterrupt:
            status = "interrupted"
        except RunError as failure:
            status, error = "failed", error or str(failure)
        return build_summary(self._plan, self._scorer, status, error, report, timing)

    def _finish(self, world: World, is_whole: bool) -> None:
        aftermath = self._scorer.aftermath = world.finish(self._scorer.greens.add if is_whole else None)
        if self._folder and (unkept := keep_outputs(aftermath.outputs, self._folder)):
            self._scorer.aftermath = aftermath._replace(warnings=[*aftermath.warnings, *unkept])

    def _summary_if_killed(self) -> dict[str, Any]:
        error = "The orchestrator ended without closing the run."
        return build_summary(self._plan, self._scorer, "failed", error, _NO_REPORT, self._timing())

    def _timing(self) -> dict[str, float]:
        return {
            "wall_s": round(time.perf_counter() - self._first_tick_s, 3),
            "startup_s": round(self._first_tick_s - self._began_s, 3),
        }


def _claim(plan: RunPlan, destination: Destination) -> Path:
    label = f"{plan.scenario.name}-{plan.scenario.strategy}"
    folder = destination.folder or run_folder.new_folder(label, destination.parent)
    claim(folder, plan.scenario, destination.overwrite)
    return folder


def _store(summary: dict[str, Any], folder: Path) -> None:
    try:
        write_json(folder / run_folder.SUMMARY, summary)
    except RunError as failure:
        # Neither writing over the checkpoint nor renaming it needs free space.
        failed = summary | {"status": "failed", "error": summary["error"] or str(failure)}
        if not rewrite_json(folder / run_folder.CHECKPOINT, failed):
            vehicles = [car | {"counters": {}} for car in summary["vehicles"]]
            rewrite_json(
                folder / run_folder.CHECKPOINT, failed | {"vehicles": vehicles, "channel": None, "greens": []}
            )
        run_folder.promote_checkpoint(folder)
        raise
    (folder / run_folder.CHECKPOINT).unlink(missing_ok=True)

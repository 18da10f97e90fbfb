"""One run from start to summary, cleaned up however it ends."""

import contextlib
import json
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from orchestrator.fleet.interface import Fleet, FleetReport
from orchestrator.operating_system import require_posix
from orchestrator.plan import RunPlan
from orchestrator.record import folder as run_folder
from orchestrator.record.manifest import RUN, OutputFolder, Wanted, json_bytes
from orchestrator.record.recorder import KnowledgeRecorder, Recorder, keep_sumo_outputs
from orchestrator.record.scenario_copy import data_file_digests, own_files, scenario_files
from orchestrator.record.summary import Status, build_summary
from orchestrator.scoring import Scorer
from orchestrator.simulation import Lockstep
from orchestrator.watcher import Watcher
from orchestrator.worlds.choice import make_world
from orchestrator.worlds.interface import CarState, World
from platoonbase.errors import RunError
from platoonbase.plugins import usage

MakeFleet = Callable[[RunPlan, Path | None], Fleet]
"""Builds the fleet for a plan and its run folder."""

_NO_REPORT = FleetReport(channel=None, counters=())


class Destination(NamedTuple):
    """Where a run is recorded: in `folder`, or else in a new folder under `parent`."""

    folder: Path | None = None
    overwrite: bool = False
    parent: Path = run_folder.DEFAULT_PARENT
    hold: contextlib.ExitStack | None = None
    """Keeps the folder locked beyond the run, for a caller that goes on to draw its report."""
    is_inner: bool = False
    """Whether it lies in a comparison's or a search's folder."""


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
    if destination:
        check_destination(plan, destination)
    with contextlib.ExitStack() as stack:
        world = stack.enter_context(contextlib.closing(make_world(plan)))
        cars = world.start()
        plan = world.plan
        folder, inputs = _claim(plan, destination, destination.hold or stack) if destination else (None, [])
        used = stack.enter_context(usage.recording())
        run = _Run(plan, folder, inputs, make_fleet(plan, folder.path if folder else None), used)
        summary = run.drive(world, cars, watchers)
        if folder:
            _store(summary, folder)
    return Outcome(summary, folder.path if folder else None)


def check_destination(plan: RunPlan, destination: Destination) -> None:
    """Raise InputError if the run could not be recorded there. Nothing is written."""
    if destination.folder:
        folder, wanted = OutputFolder(destination.folder, RUN, destination.is_inner), _wanted(plan)
        folder.probe(lambda: run_folder.check_free(folder, wanted, destination.overwrite))


class _Run:
    def __init__(
        self, plan: RunPlan, folder: OutputFolder | None, inputs: list[str], fleet: Fleet, used: usage.Usage
    ) -> None:
        self._inputs, self._used = inputs, used
        self._data_files = data_file_digests(plan.scenario)
        self._plan, self._folder, self._fleet = plan, folder, fleet
        self._scorer = Scorer(plan)
        self._began_s = self._first_tick_s = time.perf_counter()

    def drive(self, world: World, cars: Sequence[CarState], watchers: Sequence[Watcher]) -> dict[str, Any]:
        status: Status
        error = knowledge = None
        try:
            if self._folder:
                watchers = [
                    Recorder(self._plan, self._folder, self._inputs, self._summary_if_killed),
                    *watchers,
                ]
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
        return build_summary(
            self._plan, self._scorer, status, error, report, timing, self._used, self._data_files
        )

    def _finish(self, world: World, is_whole: bool) -> None:
        aftermath = self._scorer.aftermath = world.finish(self._scorer.greens.add if is_whole else None)
        if self._folder:
            keep_sumo_outputs(aftermath.outputs, self._folder)

    def _summary_if_killed(self) -> dict[str, Any]:
        error = "The orchestrator ended without closing the run."
        return build_summary(
            self._plan,
            self._scorer,
            "failed",
            error,
            _NO_REPORT,
            self._timing(),
            self._used,
            self._data_files,
        )

    def _timing(self) -> dict[str, float]:
        return {
            "wall_s": round(time.perf_counter() - self._first_tick_s, 3),
            "startup_s": round(self._first_tick_s - self._began_s, 3),
        }


def _wanted(plan: RunPlan) -> Wanted:
    return run_folder.run_files(scenario_files(plan.scenario), plan.scenario.world.has_traffic)


def _claim(
    plan: RunPlan, destination: Destination, hold: contextlib.ExitStack
) -> tuple[OutputFolder, list[str]]:
    """Lock the folder, and replace what it held with the scenario. Also returns the copies' names."""
    wanted, label = _wanted(plan), f"{plan.scenario.name}-{plan.scenario.strategy}"
    path = destination.folder or run_folder.new_folder(label, destination.parent)
    folder = OutputFolder(path, RUN, destination.is_inner)
    hold.enter_context(folder.locked(lambda: run_folder.check_free(folder, wanted, destination.overwrite)))
    # A run may be repeated in its own folder, from the inputs there.
    folder.replace(wanted, own_files(plan.scenario))
    return folder, list(wanted)


def _store(summary: dict[str, Any], folder: OutputFolder) -> None:
    try:
        folder.write({run_folder.SUMMARY: json_bytes(summary)})
    except RunError as failure:
        # Neither writing over the checkpoint nor renaming it needs free space.
        failed = summary | {"status": "failed", "error": summary["error"] or str(failure)}
        vehicles = [car | {"counters": {}} for car in summary["vehicles"]]
        for each in (failed, failed | {"vehicles": vehicles, "channel": None, "greens": []}):
            if folder.rewrite(run_folder.CHECKPOINT, json.dumps(each, separators=(",", ":")).encode()):
                break
        folder.rename(run_folder.CHECKPOINT, run_folder.SUMMARY)
        raise
    folder.remove([run_folder.CHECKPOINT])

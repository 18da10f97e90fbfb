"""Runs a simulation for a command or a script, records it in a folder, and cleans up however it ends."""

import contextlib
import json
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from orchestrator.bridge.sources import Bridge
from orchestrator.fleet.interface import Command, Fleet
from orchestrator.operating_system import require_posix
from orchestrator.plan import RunPlan
from orchestrator.record import folder as run_folder
from orchestrator.record.files import json_bytes
from orchestrator.record.manifest import RUN, OutputFolder, Wanted
from orchestrator.record.scenario_copy import own_files, scenario_files
from orchestrator.recorder import Recorder, keep_sumo_outputs, sampled_files
from orchestrator.simulation import Simulation
from orchestrator.snapshot import Snapshot
from orchestrator.summary import Ending
from orchestrator.worlds.interface import WorldReport
from platoonbase.errors import RunError

MakeFleet = Callable[[RunPlan, Path | None], Fleet]
"""Builds the fleet for a plan and its run folder."""


class Destination(NamedTuple):
    """Where a run is recorded: in `folder`, or else in a new folder under runs/."""

    folder: Path | None = None
    overwrite: bool = False
    hold: contextlib.ExitStack | None = None
    """Keeps the folder locked beyond the run, for a caller that goes on to draw its report."""
    is_inner: bool = False
    """Whether it lies in a comparison's or a search's folder."""


class Outcome(NamedTuple):
    summary: dict[str, Any]
    folder: Path | None


class RecordedRun(Simulation):
    """A simulation that streams each tick to a folder, if it has one. `open_run` makes it."""

    def __init__(self, plan: RunPlan, make_fleet: MakeFleet, bridge: Bridge | None) -> None:
        super().__init__(
            plan, lambda plan: make_fleet(plan, self._folder.path if self._folder else None), bridge
        )
        self._folder: OutputFolder | None = None
        self._recorder: Recorder | None = None
        self._inputs: list[str] = []

    @property
    def outcome(self) -> Outcome:
        return Outcome(self.summary, self._folder.path if self._folder else None)

    def claim(self, destination: Destination, hold: contextlib.ExitStack) -> None:
        """Lock the run's folder for as long as `hold`, and replace what it held with the scenario."""
        scenario, wanted = self.plan.scenario, _wanted(self.plan)
        label = f"{scenario.name}-{scenario.strategy}"
        path = destination.folder or run_folder.new_folder(label)
        folder = OutputFolder(path, RUN, destination.is_inner)
        hold.enter_context(
            folder.locked(lambda: run_folder.check_free(folder, wanted, destination.overwrite))
        )
        # A run may be repeated in its own folder, from the inputs there.
        folder.replace(wanted, own_files(scenario))
        self._folder, self._inputs, self._is_recorded = folder, list(wanted), True

    def start(self) -> None:
        if self._folder and not self._recorder:
            with self._noting_failure():
                self._recorder = Recorder(self.plan, self._folder, self._inputs, self._summary_if_killed)
        super().start()

    def step(self, commands: Mapping[int, Command] | None = None, wants_channel: bool = False) -> Snapshot:
        snapshot = super().step(commands, wants_channel)
        if self._recorder:
            with self._noting_failure():
                self._recorder.add(snapshot)
        return snapshot

    def store_summary(self) -> None:
        """Write summary.json. On a full disk, keep as much of it as fits in the checkpoint's place."""
        if not (folder := self._folder):
            return
        summary = self.summary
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

    def _finish_world(self) -> WorldReport:
        if self._recorder:
            self._recorder.close(self._ending.fleet.fate_pages)
        report = super()._finish_world()
        if self._folder:
            keep_sumo_outputs(report.outputs, self._folder)
        return report

    def _summary_if_killed(self) -> dict[str, Any]:
        error = "The orchestrator ended without closing the run."
        return self._summary(Ending("failed", error, **self._timing()))


@contextlib.contextmanager
def open_run(
    plan: RunPlan, destination: Destination | None, make_fleet: MakeFleet, bridge: Bridge | None = None
) -> Iterator[RecordedRun]:
    """Give a run to step. Without a destination it is scored, and nothing is written.

    If the run breaks or is interrupted, the block ends quietly, and `outcome` has that status.
    """
    if destination:
        check_destination(plan, destination)
    with contextlib.ExitStack() as hold:
        with RecordedRun(plan, make_fleet, bridge) as run:
            if destination:
                run.claim(destination, destination.hold or hold)
            try:
                yield run
            except KeyboardInterrupt:
                pass
            except RunError:
                if not run.done:
                    raise
        run.store_summary()


def execute(
    plan: RunPlan,
    destination: Destination | None,
    make_fleet: MakeFleet,
    *observers: Callable[[Snapshot], object],
) -> Outcome:
    """Step a run to its end, and show each tick to the observers."""
    with open_run(plan, destination, make_fleet) as run:
        for snapshot in run.ticks():
            for observe in observers:
                observe(snapshot)
    return run.outcome


def choose_fleet(in_process: bool) -> MakeFleet:
    """Return what builds that kind of fleet."""
    if in_process:
        from orchestrator.fleet.in_process import InProcessFleet

        return lambda plan, _: InProcessFleet(plan)
    require_posix("A fleet of processes")
    from orchestrator.fleet.processes import ProcessFleet

    return ProcessFleet


def check_destination(plan: RunPlan, destination: Destination) -> None:
    """Raise InputError if the run could not be recorded there. Nothing is written."""
    if destination.folder:
        folder, wanted = OutputFolder(destination.folder, RUN, destination.is_inner), _wanted(plan)
        folder.probe(lambda: run_folder.check_free(folder, wanted, destination.overwrite))


def _wanted(plan: RunPlan) -> Wanted:
    return run_folder.run_files(scenario_files(plan.scenario), sampled_files(plan.scenario))

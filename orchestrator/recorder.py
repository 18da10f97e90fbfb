"""Streams a run to its folder, tick by tick."""

import io
import json
import math
import tempfile
import time
from collections.abc import Callable, Collection, Iterable, Sequence
from pathlib import Path
from typing import Any

from agents.answers import WORD
from agents.timers import Periodic
from agents.types import Control
from netem.interface import FatePage
from orchestrator.plan import RunPlan
from orchestrator.record import folder as names
from orchestrator.record.beliefs import beliefs_block
from orchestrator.record.block_file import FIRST_LINE, with_length
from orchestrator.record.files import json_bytes, write_failure
from orchestrator.record.manifest import AppendOnlyFile, OutputFolder, unused_path
from orchestrator.record.scenario_copy import copy_name, scenario_text
from orchestrator.scenario.model import Scenario
from orchestrator.snapshot import Snapshot
from orchestrator.state import RoadUser
from orchestrator.worlds.sumo.work_folder import copy_output
from platoonbase.blocks import BLOCK_TICKS, pack_block
from platoonbase.errors import InputError, RunError
from platoonbase.text import csv_text
from v2x.captures.pcap import PcapWriter
from v2x.messages import Colour

CHECKPOINT_INTERVAL_S = 2.0
_SPARE_BYTES = 8192
"""Room to spare in the checkpoint, so that a run which fills the disk can still say so."""

_TRAJECTORY_HEADER = (
    "t,vehicle,s,x,y,speed,accel,platoon,heading,offset,gap,command,advice,mode,fuel{},ahead,lane"
)
_TRAJECTORY_ROW = (
    "{},{},{:z.3f},{:z.3f},{:z.3f},{:z.4f},{:z.4f},{},{:z.4f},{:z.3f},{},{:z.3f},{},{},{:.3f}{},{},{}\n"
)
_TRAFFIC_HEADER = "t,car,x,y,heading,speed,length,width,s"
_TRAFFIC_EVERY_S = 0.5
_COPY_BYTES = 2**24


class Recorder:
    """Writes the files of a run that grow with it, and a checkpoint in case the orchestrator is killed."""

    def __init__(
        self,
        plan: RunPlan,
        folder: OutputFolder,
        inputs: Collection[str],
        summary_so_far: Callable[[], dict[str, Any]],
    ) -> None:
        """Begin the files. The folder already holds scenario.yaml and its `inputs`."""
        self._scenario, self._folder, self._inputs = plan.scenario, folder, inputs
        self._summary_so_far, self._has_traffic = summary_so_far, plan.scenario.world.has_traffic
        self._sampled = sampled_files(plan.scenario)
        self._checkpoint()
        self._write(names.LAYOUT, json_bytes(plan.layout()))
        headers = {
            names.TRAJECTORIES: trajectory_header(self._has_traffic),
            names.SIGNALS: "t,signal,colour",
            **dict.fromkeys(self._sampled, _TRAFFIC_HEADER),
        }
        growing = (*headers, names.EVENTS, names.CAPTURE, *names.KNOWLEDGE)
        self._files = {name: AppendOnlyFile(folder, name) for name in growing}
        for name, header in headers.items():
            self._append(name, f"{header}\n")
        self._packets = io.BytesIO()
        self._pcap = PcapWriter(self._packets, plan.scenario.reference)
        self._flush_packets()
        for name in names.KNOWLEDGE:
            self._files[name].append(FIRST_LINE)
        self._traffic_timer = Periodic(_TRAFFIC_EVERY_S)
        self._colours: Sequence[Colour | None] = [None] * len(plan.scenario.signals)
        self._unwritten_controls: list[Sequence[Control]] = []
        self._first_unwritten_tick, self._last_page_tick = 0, -1

    def add(self, snapshot: Snapshot) -> None:
        """Record one tick. Raises RunError if the disk is full."""
        if snapshot.injected:
            faults = (*self._scenario.faults, *snapshot.injected)
            self._scenario = self._scenario.model_copy(update={"faults": faults})
            self._write(names.SCENARIO, scenario_text(self._scenario, self._inputs))
        self._append(names.TRAJECTORIES, trajectory_rows(snapshot, self._has_traffic))
        if snapshot.bridged:
            self._add_to_recording(snapshot.bridged)
        for name in self._sampled if self._traffic_timer.due(snapshot.t_s) else ():
            others = snapshot.road.strangers if name == names.TRAFFIC else snapshot.outside
            self._append(name, _traffic_rows(snapshot.t_s, others))
        for signal, (before, colour) in enumerate(zip(self._colours, snapshot.colours, strict=True)):
            if colour is not before:
                self._append(names.SIGNALS, f"{snapshot.t_s},{signal},{colour}\n")
        self._colours = snapshot.colours
        for event in snapshot.events:
            self._append(names.EVENTS, json.dumps(event) + "\n")
        for sent_s, frame in snapshot.frames:
            self._pcap.write(sent_s, frame)
        self._flush_packets()
        if time.monotonic() - self._checkpoint_at_s > CHECKPOINT_INTERVAL_S:
            self._checkpoint()
        self._write_pages(snapshot.fate_pages)
        self._unwritten_controls.append(snapshot.controls)
        if len(self._unwritten_controls) >= BLOCK_TICKS:
            self._write_beliefs()

    def close(self, last_pages: Iterable[FatePage]) -> None:
        """Write what is left, once the fleet has reported. Raises RunError if the disk is full."""
        try:
            self._write_pages(last_pages)
            self._write_beliefs()
        finally:
            for file in self._files.values():
                file.close()

    def _append(self, name: str, lines: str) -> None:
        self._files[name].append(lines.encode())

    def _add_to_recording(self, line: str) -> None:
        """Add to the folder's copy of `outside.recording`, which a run with a bridge begins blank."""
        assert self._scenario.outside.recording is not None
        if (name := copy_name("outside.recording", self._scenario.outside.recording)) not in self._files:
            self._files[name] = AppendOnlyFile(self._folder, name, resumes=True)
        self._append(name, line)

    def _flush_packets(self) -> None:
        self._files[names.CAPTURE].append(self._packets.getvalue())
        self._packets.seek(0)
        self._packets.truncate()

    def _write_pages(self, pages: Iterable[FatePage]) -> None:
        for page in pages:
            if page.first_tick > self._last_page_tick:
                self._files[names.FRAMES].append(with_length(page.block))
                self._last_page_tick = page.first_tick

    def _write_beliefs(self) -> None:
        if controls := self._unwritten_controls:
            block = beliefs_block(self._first_unwritten_tick, controls, self._scenario.step_s)
            self._files[names.BELIEFS].append(with_length(pack_block(block)))
            self._first_unwritten_tick, self._unwritten_controls = block.last_tick + 1, []

    def _checkpoint(self) -> None:
        self._write(names.CHECKPOINT, json_bytes(self._summary_so_far()) + b" " * _SPARE_BYTES)
        self._checkpoint_at_s = time.monotonic()

    def _write(self, name: str, content: bytes) -> None:
        try:
            self._folder.write({name: content})
        except InputError as error:  # somebody has put a file there since the run began
            raise RunError(str(error)) from None


def sampled_files(scenario: Scenario) -> list[str]:
    """Return the files that a run has for the places of others: SUMO's cars, and outside stations."""
    return [names.TRAFFIC] * scenario.world.has_traffic + [names.OUTSIDE] * bool(scenario.outside.recording)


def keep_sumo_outputs(outputs: Sequence[Path], folder: OutputFolder) -> None:
    """Copy what a SUMO configuration asked to be written. A name that is taken gets a number."""
    for output in outputs:
        name = f"{names.SUMO_OUTPUTS}/{unused_path(folder.path / names.SUMO_OUTPUTS / output.name).name}"
        if problem := folder.obstacle(name):
            raise RunError(problem)
        kept = AppendOnlyFile(folder, name)
        try:
            with tempfile.NamedTemporaryFile() as plain:
                copy_output(output, Path(plain.name))
                while part := plain.read(_COPY_BYTES):
                    kept.append(part)
        except OSError as error:
            raise write_failure(folder.path / name, error) from None
        finally:
            kept.close()


def trajectory_header(has_traffic: bool) -> str:
    return _TRAJECTORY_HEADER.format(",stranger_speed,stranger" * has_traffic)


def trajectory_rows(snapshot: Snapshot, has_traffic: bool) -> str:
    """Return a tick's lines of trajectories.csv."""
    rows, t_s = [], str(snapshot.t_s)
    per_car = zip(snapshot.cars, snapshot.road.ahead, snapshot.controls, snapshot.fuel_ml, strict=True)
    for car, ahead, control, fuel_ml in per_car:
        decision = control.decision
        row = _TRAJECTORY_ROW.format(
            t_s,
            car.name,
            car.s_m,
            car.x_m,
            car.y_m,
            car.speed_mps,
            car.accel_mps2,
            "" if (platoon := decision.platoon) is None else platoon,
            car.heading_rad,
            car.offset_m,
            _cell(ahead.gap_m, "z.3f"),
            control.accel_mps2,
            _cell(decision.advice_mps, "z.3f"),
            decision.mode if WORD.fullmatch(decision.mode) else "",
            fuel_ml,
            f",{ahead.speed_mps:z.4f},{csv_text(ahead.name)}"
            if isinstance(ahead.name, str)
            else ",," * has_traffic,
            "" if ahead.vehicle is None else ahead.vehicle,
            car.lane,
        )
        rows.append(row)
    return "".join(rows)


def _traffic_rows(t_s: float, others: Sequence[RoadUser]) -> str:
    """Return a row for each. SUMO allows no comma or quote in a name, so none needs quoting."""
    return "".join(
        f"{t_s},{csv_text(str(car.name))},{car.x_m:z.2f},{car.y_m:z.2f},{car.heading_rad:z.3f},"
        f"{car.speed_mps:z.2f},{car.length_m:g},{car.width_m:g},{_cell(car.s_m, 'z.2f')}\n"
        for car in others
    )


def _cell(value: float | None, spec: str) -> str:
    return format(value, spec) if value is not None and math.isfinite(value) else ""

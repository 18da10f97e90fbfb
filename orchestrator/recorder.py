"""Streams a run to its folder, tick by tick."""

import io
import json
import math
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import lru_cache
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
_WRITE_EVERY_S = 0.05
"""In real time. A quicker run writes several ticks at once, and a block of them at the most."""
_SPARE_BYTES = 8192
"""Room to spare in the checkpoint, so that a run which fills the disk can still say so."""

_TRAJECTORY_HEADER = (
    "t,vehicle,s,x,y,speed,accel,platoon,heading,offset,gap,command,advice,mode,fuel{},ahead,lane"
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
        self._unwritten: defaultdict[str, list[str]] = defaultdict(list)
        for name, header in headers.items():
            self._unwritten[name].append(f"{header}\n")
        self._packets = io.BytesIO()
        self._pcap = PcapWriter(self._packets, plan.scenario.reference)
        self._write_lines()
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
        unwritten = self._unwritten
        unwritten[names.TRAJECTORIES].append(trajectory_rows(snapshot, self._has_traffic))
        if snapshot.bridged:
            self._add_to_recording(snapshot.bridged)
        for name in self._sampled if self._traffic_timer.due(snapshot.t_s) else ():
            others = snapshot.road.strangers if name == names.TRAFFIC else snapshot.outside
            unwritten[name].append(_traffic_rows(snapshot.t_s, others))
        if snapshot.colours != self._colours:
            for signal, (before, colour) in enumerate(zip(self._colours, snapshot.colours, strict=True)):
                if colour is not before:
                    unwritten[names.SIGNALS].append(f"{snapshot.t_s},{signal},{colour}\n")
            self._colours = snapshot.colours
        for event in snapshot.events:
            unwritten[names.EVENTS].append(json.dumps(event) + "\n")
        for sent_s, frame in snapshot.frames:
            self._pcap.write(sent_s, frame)
        self._unwritten_controls.append(snapshot.controls)
        ends_block, now_s = len(self._unwritten_controls) >= BLOCK_TICKS, time.monotonic()
        if ends_block or snapshot.fate_pages or now_s - self._written_at_s > _WRITE_EVERY_S:
            self._write_lines()
            if now_s - self._checkpoint_at_s > CHECKPOINT_INTERVAL_S:
                self._checkpoint()
            self._write_pages(snapshot.fate_pages)
        if ends_block:
            self._write_beliefs()

    def close(self, last_pages: Iterable[FatePage]) -> None:
        """Write what is left, once the fleet has reported. Raises RunError if the disk is full."""
        try:
            self._write_lines()
            self._write_pages(last_pages)
            self._write_beliefs()
        finally:
            for file in self._files.values():
                file.close()

    def _add_to_recording(self, line: str) -> None:
        """Add to the folder's copy of `outside.recording`, which a run with a bridge begins blank."""
        assert self._scenario.outside.recording is not None
        if (name := copy_name("outside.recording", self._scenario.outside.recording)) not in self._files:
            self._files[name] = AppendOnlyFile(self._folder, name, resumes=True)
        self._unwritten[name].append(line)

    def _write_lines(self) -> None:
        """Write the lines and the packets that have gathered."""
        contents = {name: "".join(lines).encode() for name, lines in self._unwritten.items()}
        contents[names.CAPTURE] = self._packets.getvalue()
        self._unwritten.clear()
        self._packets.seek(0)
        self._packets.truncate()
        for name, content in contents.items():
            self._files[name].append(content)
        self._written_at_s = time.monotonic()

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
    rows, t_s, no_stranger = [], str(snapshot.t_s), ",," * has_traffic
    per_car = zip(snapshot.cars, snapshot.road.ahead, snapshot.controls, snapshot.fuel_ml, strict=True)
    for car, ahead, control, fuel_ml in per_car:
        name, x_m, y_m, heading_rad, speed_mps, accel_mps2, s_m, offset_m, _, _, _, lane = car
        decision, platoon, front = control.decision, control.decision.platoon, ahead.name
        stranger = f",{ahead.speed_mps:z.4f},{csv_text(front)}" if isinstance(front, str) else no_stranger
        rows.append(
            f"{t_s},{name},{s_m:z.3f},{x_m:z.3f},{y_m:z.3f},{speed_mps:z.4f},{accel_mps2:z.4f},"
            f"{'' if platoon is None else platoon},{heading_rad:z.4f},{offset_m:z.3f},"
            f"{_cell(ahead.gap_m, 'z.3f')},{control.accel_mps2:z.3f},{_cell(decision.advice_mps, 'z.3f')},"
            f"{_mode_cell(decision.mode)},{fuel_ml:.3f}{stranger},"
            f"{front if isinstance(front, int) else ''},{lane}\n"
        )
    return "".join(rows)


def _traffic_rows(t_s: float, others: Sequence[RoadUser]) -> str:
    """Return a row for each. SUMO allows no comma or quote in a name, so none needs quoting."""
    return "".join(
        f"{t_s},{csv_text(str(car.name))},{car.x_m:z.2f},{car.y_m:z.2f},{car.heading_rad:z.3f},"
        f"{car.speed_mps:z.2f},{car.length_m:g},{car.width_m:g},{_cell(car.s_m, 'z.2f')}\n"
        for car in others
    )


@lru_cache(maxsize=64)
def _mode_cell(mode: str) -> str:
    return mode if WORD.fullmatch(mode) else ""


def _cell(value: float | None, spec: str) -> str:
    return format(value, spec) if value is not None and math.isfinite(value) else ""

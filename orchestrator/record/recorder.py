"""Streams a run to its folder, tick by tick."""

import io
import json
import math
import tempfile
import time
from collections.abc import Callable, Collection, Iterable, Sequence
from pathlib import Path
from typing import Any

from agents.timers import Periodic
from agents.types import Control
from netem.interface import JournalPage
from orchestrator.plan import RunPlan
from orchestrator.record import folder as names
from orchestrator.record.beliefs import BlockFile, beliefs_block
from orchestrator.record.manifest import AppendOnlyFile, OutputFolder, json_bytes, unused_path, write_failure
from orchestrator.record.scenario_copy import scenario_text
from orchestrator.watcher import Snapshot, Watcher
from orchestrator.worlds.sumo.process import copy_output
from platoonbase.blocks import BLOCK_TICKS, pack_block
from platoonbase.errors import InputError, RunError
from platoonbase.text import inert
from v2x.messages import Colour
from v2x.pcap import PcapWriter

# JOINED orchestrator/record/recorder.py: Streams what the cars knew to the run's folder, a block at a time.


class KnowledgeRecorder(Watcher):
    def __init__(self, folder: OutputFolder, step_s: float) -> None:
        self._step_s = step_s
        self._frames, self._beliefs = BlockFile(folder, names.FRAMES), BlockFile(folder, names.BELIEFS)
        self._controls: list[Sequence[Control]] = []
        self._first_tick, self._last_page_tick = 0, -1

    def after_tick(self, snapshot: Snapshot) -> None:
        self._write_pages(snapshot.journal)
        self._controls.append(snapshot.controls)
        if len(self._controls) >= BLOCK_TICKS:
            self._write_beliefs()

    def close(self, last_pages: Iterable[JournalPage]) -> None:
        """Once the fleet has reported. Raises RunError if the disk is full."""
        try:
            self._write_pages(last_pages)
            self._write_beliefs()
        finally:
            self._frames.close()
            self._beliefs.close()

    def _write_pages(self, pages: Iterable[JournalPage]) -> None:
        for page in pages:
            if page.first_tick > self._last_page_tick:
                self._frames.append(page.block)
                self._last_page_tick = page.first_tick

    def _write_beliefs(self) -> None:
        if self._controls:
            self._beliefs.append(pack_block(beliefs_block(self._first_tick, self._controls, self._step_s)))
            self._first_tick, self._controls = self._first_tick + len(self._controls), []


# JOINED orchestrator/record/recorder.py:


CHECKPOINT_INTERVAL_S = 2.0
_SPARE_BYTES = 8192
"""In the checkpoint, so that a run which fills the disk can still say so."""

_TRAJECTORY_HEADER = b"t,vehicle,s,x,y,speed,accel,platoon,heading,offset,gap,command,advice,mode,fuel"
_TRAJECTORY_ROW = (
    "{},{},{:z.3f},{:z.3f},{:z.3f},{:z.4f},{:z.4f},{},{:z.4f},{:z.3f},{},{:z.3f},{},{},{:.3f}{}\n"
)
_TRAFFIC_HEADER = b"t,car,x,y,heading,speed,length,width,s\n"
_TRAFFIC_EVERY_S = 0.5
_COPY_BYTES = 2**24


class Recorder(Watcher):
    def __init__(
        self,
        plan: RunPlan,
        folder: OutputFolder,
        inputs: Collection[str],
        summary_so_far: Callable[[], dict[str, Any]],
    ) -> None:
        """The folder already holds scenario.yaml and its `inputs`."""
        self._scenario, self._folder, self._summary_so_far = plan.scenario, folder, summary_so_far
        self._colours: Sequence[Colour | None] = [None] * len(plan.scenario.signals)
        self._checkpoint()
        self._inputs = inputs
        self._write(names.LAYOUT, json_bytes(plan.layout()))
        of_traffic = (names.TRAFFIC,) if plan.scenario.world.has_traffic else ()
        self._files = {
            name: AppendOnlyFile(folder, name)
            for name in (names.TRAJECTORIES, names.SIGNALS, names.EVENTS, names.CAPTURE, *of_traffic)
        }
        self._files[names.TRAJECTORIES].append(
            _TRAJECTORY_HEADER + b",stranger_speed" * len(of_traffic) + b"\n"
        )
        self._files[names.SIGNALS].append(b"t,signal,colour\n")
        if of_traffic:
            self._files[names.TRAFFIC].append(_TRAFFIC_HEADER)
        self._traffic_timer = Periodic(_TRAFFIC_EVERY_S)
        self._packets = io.BytesIO()
        self._pcap = PcapWriter(self._packets, plan.scenario.reference)
        self._flush_packets()

    def after_tick(self, snapshot: Snapshot) -> None:
        if snapshot.injected:
            faults = (*self._scenario.faults, *snapshot.injected)
            self._scenario = self._scenario.model_copy(update={"faults": faults})
            self._write(names.SCENARIO, scenario_text(self._scenario, self._inputs))
        self._files[names.TRAJECTORIES].append(
            _trajectory_rows(snapshot, names.TRAFFIC in self._files).encode()
        )
        if names.TRAFFIC in self._files and self._traffic_timer.due(snapshot.t_s):
            self._files[names.TRAFFIC].append(_traffic_rows(snapshot).encode())
        for signal, (before, colour) in enumerate(zip(self._colours, snapshot.colours, strict=True)):
            if colour is not before:
                self._files[names.SIGNALS].append(f"{snapshot.t_s},{signal},{colour}\n".encode())
        self._colours = snapshot.colours
        for event in snapshot.events:
            self._files[names.EVENTS].append(json.dumps(event).encode() + b"\n")
        for sent_s, frame in snapshot.frames:
            self._pcap.write(sent_s, frame)
        self._flush_packets()
        if time.monotonic() - self._checkpoint_at_s > CHECKPOINT_INTERVAL_S:
            self._checkpoint()

    def after_last_tick(self) -> None:
        for file in self._files.values():
            file.close()

    def _flush_packets(self) -> None:
        self._files[names.CAPTURE].append(self._packets.getvalue())
        self._packets.seek(0)
        self._packets.truncate()

    def _checkpoint(self) -> None:
        self._write(names.CHECKPOINT, json_bytes(self._summary_so_far()) + b" " * _SPARE_BYTES)
        self._checkpoint_at_s = time.monotonic()

    def _write(self, name: str, content: bytes) -> None:
        try:
            self._folder.write({name: content})
        except InputError as error:  # somebody has put a file there since the run began
            raise RunError(str(error)) from None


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


def _traffic_rows(snapshot: Snapshot) -> str:
    """SUMO allows no comma or quote in a name."""
    rows = []
    for car in snapshot.around.others:
        s = "" if car.front_m is None else f"{car.front_m:z.2f}"
        rows.append(
            f"{snapshot.t_s},{inert(car.name)},{car.x_m:z.2f},{car.y_m:z.2f},{car.heading_rad:z.3f},"
            f"{car.speed_mps:z.2f},{car.length_m:g},{car.width_m:g},{s}\n"
        )
    return "".join(rows)


def _trajectory_rows(snapshot: Snapshot, has_traffic: bool) -> str:
    rows, t_s = [], str(snapshot.t_s)
    per_car = zip(snapshot.cars, snapshot.controls, snapshot.gaps_m, snapshot.fuel_ml, strict=True)
    for vehicle, (car, control, gap_m, fuel_ml) in enumerate(per_car):
        stranger = snapshot.around.strangers.get(vehicle)
        row = _TRAJECTORY_ROW.format(
            t_s,
            vehicle,
            car.s_m,
            car.x_m,
            car.y_m,
            car.speed_mps,
            car.accel_mps2,
            "" if control.decision.platoon is None else control.decision.platoon,
            car.heading_rad,
            car.offset_m,
            format(gap_m, "z.3f") if math.isfinite(gap_m) else "",
            control.accel_mps2,
            "" if control.decision.advice_mps is None else format(control.decision.advice_mps, "z.3f"),
            control.decision.mode if control.decision.mode.isidentifier() else "",
            fuel_ml,
            f",{stranger.speed_mps:z.4f}" if stranger else "," * has_traffic,
        )
        rows.append(row)
    return "".join(rows)

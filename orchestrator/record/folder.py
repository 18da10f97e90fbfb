"""The names in a run folder, and when a run may be written to one."""

import contextlib
import re
from collections.abc import Iterable, Mapping
from datetime import datetime
from pathlib import Path

from orchestrator.record.manifest import RUN, FolderInUseError, OutputFolder, Wanted, unusable, unused_path
from platoonbase.errors import InputError

RUN_FORMAT = 1

SCENARIO = "scenario.yaml"
INPUTS = "inputs"
LAYOUT = "layout.json"
TRAJECTORIES = "trajectories.csv"
SIGNALS = "signals.csv"
TRAFFIC = "traffic.csv"
OUTSIDE = "outside.csv"
SUMO_OUTPUTS = "sumo"
EVENTS = "events.jsonl"
CAPTURE = "capture.pcap"
FRAMES = "frames.bin"
BELIEFS = "beliefs.bin"
KNOWLEDGE = (FRAMES, BELIEFS)
SUMMARY = "summary.json"
CHECKPOINT = "checkpoint.json"
"""The summary so far, marked `failed`. It stays behind only if the orchestrator is killed."""
REPORT = "report.html"
FIGURES = "figures"

DEFAULT_PARENT = Path("runs")


def holds_run(folder: Path) -> bool:
    return any((folder / name).is_file() for name in (SUMMARY, CHECKPOINT, TRAJECTORIES))


def run_files(copies: Mapping[str, bytes | None], optional: Iterable[str]) -> Wanted:
    """Return all files that a run writes, given its scenario's. SUMO's outputs are only known later."""
    results = (LAYOUT, TRAJECTORIES, SIGNALS, EVENTS, CAPTURE, *KNOWLEDGE, SUMMARY, CHECKPOINT, REPORT)
    return {**copies, **dict.fromkeys((*results, *optional))}


def check_free(folder: OutputFolder, wanted: Wanted, overwrite: bool) -> None:
    """Raise InputError unless the folder is empty, or may be overwritten with nothing lost."""
    if not overwrite and not folder.is_empty():
        raise InputError(
            f"{folder.path}: already holds files. Choose another --out, or add --force to overwrite."
        )
    folder.check_replaceable(wanted)


def new_folder(label: str, parent: Path = DEFAULT_PARENT) -> Path:
    """Make an empty folder, named for the label and the time."""
    stem = f"{re.sub(r'[^A-Za-z0-9_]+', '-', label).strip('-')[:60]}-{datetime.now():%Y%m%d-%H%M%S}"
    while True:
        folder = unused_path(parent / stem)
        try:
            parent.mkdir(parents=True, exist_ok=True)
            folder.mkdir()
            return folder
        except OSError as error:
            if not folder.is_dir():  # or else another run has just taken that name
                raise unusable(folder, error) from None


def promote_checkpoint(path: Path, is_frozen: bool = False) -> None:
    """Give a run its summary if its orchestrator is gone, or `is_frozen` and so still holds the lock."""
    if (path / CHECKPOINT).exists():
        folder = OutputFolder(path, RUN)
        lock = contextlib.nullcontext() if is_frozen else folder.locked()
        with contextlib.suppress(FolderInUseError), lock:
            folder.rename(CHECKPOINT, SUMMARY)

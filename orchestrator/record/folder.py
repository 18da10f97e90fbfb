"""The names in a run folder, and finding a free one."""

import itertools
import re
import shutil
from datetime import datetime
from pathlib import Path

from platoonbase.errors import InputError

RUN_FORMAT = 1

SCENARIO = "scenario.yaml"
INPUTS = "inputs"
LAYOUT = "layout.json"
TRAJECTORIES = "trajectories.csv"
SIGNALS = "signals.csv"
TRAFFIC = "traffic.csv"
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

DEFAULT_PARENT = Path("runs")


def check_free(folder: Path, overwrite: bool) -> None:
    try:
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder}: is a file. Give --out a folder.")
        if not overwrite and folder.is_dir() and any(folder.iterdir()):
            raise taken(folder)
    except OSError as error:
        raise unusable(folder, error) from None


def new_folder(label: str, parent: Path = DEFAULT_PARENT) -> Path:
    """A fresh, empty folder, named for the label and the time."""
    stem = f"{re.sub(r'[^A-Za-z0-9_]+', '-', label).strip('-')[:60]}-{datetime.now():%Y%m%d-%H%M%S}"
    for attempt in itertools.count(1):
        folder = parent / (stem if attempt == 1 else f"{stem}-{attempt}")
        try:
            parent.mkdir(parents=True, exist_ok=True)
            if not folder.exists():
                folder.mkdir()
                break
        except OSError as error:
            if not folder.is_dir():
                raise unusable(folder, error) from None
    return folder


def promote_checkpoint(folder: Path) -> None:
    """Give a run whose orchestrator is gone its summary."""
    if (folder / CHECKPOINT).exists() and not (folder / SUMMARY).exists():
        shutil.move(folder / CHECKPOINT, folder / SUMMARY)


def taken(folder: Path) -> InputError:
    return InputError(f"{folder}: already holds files. Choose another --out, or add --force to overwrite.")


def unusable(folder: Path, error: OSError) -> InputError:
    return InputError(f"{folder}: cannot be used ({error.strerror}). Choose another folder with --out.")

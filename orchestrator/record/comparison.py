"""Reading the folder of a comparison."""

from collections.abc import Mapping
from pathlib import Path
from typing import get_args

from agents.settings.driving import StrategyName
from orchestrator.record.folder import CHECKPOINT, SUMMARY
from orchestrator.record.reading import RunRecord
from platoonbase.errors import InputError


def compared_folders(folder: Path) -> list[Path]:
    """A comparison is a folder with a run folder for each strategy."""
    runs = [folder / strategy for strategy in get_args(StrategyName)]
    return [run for run in runs if (run / SUMMARY).exists() or (run / CHECKPOINT).exists()]


def check_same_scenario(folder: Path, records: Mapping[str, RunRecord]) -> None:
    first, *others = [settings for record in records.values() if (settings := record.settings)] or [{}]
    for other in others:
        if differing := [key for key in first if key != "strategy" and first[key] != other.get(key)]:
            raise InputError(
                f"{folder}: its runs differ in '{differing[0]}', so they cannot be compared. "
                "Name one run's folder, or run `platoonlab compare`."
            )

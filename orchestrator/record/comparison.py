"""Reading the folder of a comparison."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args

from agents.settings.driving import StrategyName
from orchestrator.record.folder import CHECKPOINT, SUMMARY
from orchestrator.record.reading import RunRecord
from orchestrator.scenario.keys import leaves
from platoonbase.errors import InputError

_PLUGIN_FILE = re.compile(r"\bcustom\.(file|files|imports)\b")


def compared_folders(folder: Path) -> list[Path]:
    """A comparison is a folder with a run folder for each strategy."""
    runs = [folder / strategy for strategy in get_args(StrategyName)]
    return [run for run in runs if (run / SUMMARY).exists() or (run / CHECKPOINT).exists()]


def check_same_scenario(folder: Path, records: Mapping[str, RunRecord]) -> None:
    first, *others = [settings for record in records.values() if (settings := record.settings)] or [{}]
    for other in others:
        if differing := [key for key in first if key != "strategy" and _differs(key, first, other)]:
            raise InputError(
                f"{folder}: its runs differ in '{differing[0]}', so they cannot be compared. "
                "Name one run's folder, or run `platoonlab compare`."
            )


def _differs(section: str, first: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    """A run names no files of a plug-in that its strategy leaves unused, and that is no difference."""
    ours, theirs = (dict(leaves(settings.get(section), section)) for settings in (first, other))
    return any(
        ours.get(key) != theirs.get(key)
        for key in ours | theirs
        if not _PLUGIN_FILE.search(key) or (ours.get(key) and theirs.get(key))
    )

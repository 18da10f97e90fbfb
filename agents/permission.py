"""A node runs a plug-in controller only if its own operator has named it."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

from agents.following.custom import MAX_SOURCE_BYTES
from agents.settings import DrivingSettings
from v2x.errors import InputError
from v2x.inputs.text import read_text


def named_controller(settings: DrivingSettings) -> Path | str | None:
    """The file or the module that these settings would have a vehicle run."""
    follower = settings.follower
    return (follower.custom.file or follower.custom.module) if follower.law == "custom" else None


def source_sha256(file: Path) -> str:
    """Of the text, so that a copy with other line ends is the same controller."""
    return hashlib.sha256(read_text(file, MAX_SOURCE_BYTES).encode()).hexdigest()


def with_permitted_controller(
    settings: DrivingSettings, sha256: str | None, permitted: Sequence[str]
) -> DrivingSettings:
    """The settings with this host's copy of the controller. The path that was sent is never opened."""
    wanted = named_controller(settings)
    if wanted is None or (isinstance(wanted, str) and wanted in permitted):
        return settings
    if isinstance(wanted, str):
        raise InputError(
            f"The scenario's controller is the module {wanted}, which a vehicle node may not import unasked. "
            f"Start each with --controller {wanted}."
        )
    for file in map(Path, permitted):
        if file.is_file() and source_sha256(file) == sha256:
            custom = settings.follower.custom.model_copy(update={"file": file.absolute()})
            return settings.model_copy(
                update={"follower": settings.follower.model_copy(update={"custom": custom})}
            )
    raise InputError(
        f"The scenario's controller is {wanted.name}, and a vehicle node was given no exact copy of it. "
        "Start each with --controller FILE, or write a compose file with `platoonlab compose SCENARIO`."
    )

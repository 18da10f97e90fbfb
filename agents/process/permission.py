"""A node runs a plug-in controller, and the files that it imports, only if its own operator has named it."""

import hashlib
import itertools
from collections.abc import Sequence
from pathlib import Path

from agents.settings.driving import DrivingSettings
from platoonbase.errors import InputError
from platoonbase.plugins.settings import PluginSettings
from platoonbase.plugins.sources import imported_sources, source_text


def named_controller(settings: DrivingSettings) -> Path | str | None:
    """The file or the module that these settings would have a vehicle run."""
    follower = settings.follower
    return (follower.custom.file or follower.custom.module) if follower.law == "custom" else None


def needed_permissions(settings: DrivingSettings) -> list[str]:
    """What a vehicle on the same host must be given as --controller."""
    controller = named_controller(settings)
    return [str(name) for name in (controller, settings.follower.custom.imports) if controller and name]


def source_sha256(file: Path) -> str:
    """Of the text, so that a copy with other line ends is the same controller."""
    return hashlib.sha256(source_text(file).encode()).hexdigest()


def controller_sha256(law: PluginSettings) -> str | None:
    """Of the law's file and all that it imports of the user's own. None where there is no such file."""
    imported = imported_sources(law).items()
    digests = [source_sha256(law.file)] if law.file else []
    digests += [f"{name} {source_sha256(source.file)}" for name, source in imported if source.file]
    if law.file and len(digests) == 1:
        return digests[0]
    return hashlib.sha256("\n".join(digests).encode()).hexdigest() if digests else None


def with_permitted_controller(
    settings: DrivingSettings, sha256: str | None, permitted: Sequence[str]
) -> DrivingSettings:
    """The settings with this host's copy of the controller. The paths that were sent are never opened."""
    wanted = named_controller(settings)
    if wanted is None:
        return settings
    if isinstance(wanted, str) and wanted not in permitted:
        raise InputError(
            f"The scenario's controller is the module {wanted}, which a vehicle node may not import unasked. "
            f"Start each with --controller {wanted}."
        )
    paths = [Path(name).absolute() for name in permitted]
    files: list[Path | None] = (
        [None] if isinstance(wanted, str) else [path for path in paths if path.is_file()]
    )
    for file, imports in itertools.product(files, [*filter(Path.is_dir, paths), None]):
        custom = settings.follower.custom.model_copy(update={"file": file, "imports": imports})
        if controller_sha256(custom) == sha256:
            follower = settings.follower.model_copy(update={"custom": custom})
            return settings.model_copy(update={"follower": follower})
    raise InputError(
        f"The scenario's controller is {Path(wanted).name}, and a vehicle node was given no exact copy of it "
        "and of the files that it imports. Start each with --controller FILE, with those files beside it or "
        "in a further --controller FOLDER, or write a compose file with `platoonlab compose SCENARIO`."
    )

"""Finds edits that a run in containers would miss.

Containers run copies: of our code in the image, and of a scenario's files beside the compose file.
"""

import contextlib
import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path

from orchestrator.node_names import listed
from orchestrator.record.folder import SCENARIO
from orchestrator.record.scenario_copy import input_files
from orchestrator.scenario.model import Scenario
from platoonbase.errors import InputError
from platoonbase.plugins.usage import file_digest
from platoonbase.version import installed_files
from platoonlab.containers.environment import BUNDLE, PROJECT, REQUIREMENTS, SOURCE

ORIGINS = "origins.json"
"""Beside a carried scenario: where each copy came from."""
_WRITE_AGAIN = "run `platoonlab compose` again with --force"


def origins_text(originals: Mapping[str, Path], bundle: Path, project: Path | None) -> bytes:
    """Return the text of origins.json.

    `project` is the compose file's folder, if that is known. The orchestrator sees only what is in it.
    """
    origins = {
        name: {
            "original": os.path.relpath(path.resolve(), project.resolve()) if project else str(path),
            "sha256": file_digest(path),
            "copy": f"{bundle.name}/{name}",
        }
        for name, path in originals.items()
    }
    return json.dumps(origins, indent=1).encode() + b"\n"


def check_image() -> None:
    """Raise InputError if our code or the user's requirements have changed since the image was built."""
    built = installed_files()
    code = {name: path for name, path in built.items() if "/" in name}
    if requirements := os.environ.get("PLATOONLAB_REQUIREMENTS", "").strip():
        if not file_digest(SOURCE / requirements):
            raise InputError(
                f"PLATOONLAB_REQUIREMENTS is {requirements}. Name a .txt file beside the Dockerfile."
            )
        code[requirements] = REQUIREMENTS
    if edited := [
        name for name, path in code.items() if file_digest(SOURCE / name) not in (None, file_digest(path))
    ]:
        raise InputError(
            f"The image was built before {listed(edited)} changed, so the run would not have the change. "
            "Start with `up --build`."
        )


def check_copies(scenario: Scenario) -> Iterator[str]:
    """Raise InputError if the run would miss an edit. Yield a warning for originals out of sight."""
    inputs = input_files(scenario).values()
    used = {str(path.relative_to(BUNDLE)) for path in inputs if path.is_relative_to(BUNDLE)}
    if os.environ.get("PLATOONLAB_SCENARIO", "").startswith(f"{BUNDLE}/"):
        used.add(SCENARIO)
    origins = {}
    with contextlib.suppress(OSError, ValueError):
        origins = json.loads((BUNDLE / ORIGINS).read_bytes())
    unseen = []
    for name in sorted(used):
        match origins.get(name) if isinstance(origins, dict) else None:
            case {"original": str(original), "sha256": str(sha256), "copy": str(copy)}:
                path = Path(os.path.normpath(PROJECT / original))
                now = file_digest(path) if path.is_relative_to(PROJECT) else None
                if now not in (None, sha256, file_digest(BUNDLE / name)):
                    raise InputError(
                        f"{original} has been edited, but the fleet would use its copy {copy}: "
                        f"{_WRITE_AGAIN}."
                    )
            case _:
                now, copy = None, name
        if now is None and name.endswith(".py"):
            unseen.append(copy)
    if unseen:
        yield (
            f"The code that runs is the copy in {listed(unseen)}. An edit of the original is not in "
            f"this run: edit the copy, or {_WRITE_AGAIN}."
        )

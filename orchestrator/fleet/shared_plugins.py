"""A folder in which the orchestrator leaves its plug-ins, for nodes told to trust it."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from platoonbase.errors import InputError

if TYPE_CHECKING:
    from orchestrator.scenario.model import Scenario

_CONTENTS = "controller.json"


def share_plugins(scenario: "Scenario", folder: Path) -> None:
    """A copy, so that a node that is started again runs the same code, whatever has been edited since."""
    from orchestrator.record.ownership import refuse_foreign, remove
    from orchestrator.record.scenario_copy import copy_name, imported_files, imports_folder, write_files
    from orchestrator.scenario.keys import settings_in
    from orchestrator.scenario.loading import names_folder
    from orchestrator.scenario.plugins import used_plugins

    plugins = {plugin.key: plugin.settings for plugin in used_plugins(scenario)}
    named = {copy_name(key, path): path for key, path in settings_in(plugins, Path) if not names_folder(key)}
    imported = {name: path for each in plugins.items() for name, path in imported_files(*each).items()}
    try:
        files = {name: path.read_bytes() for name, path in (named | imported).items()}
        contents = {
            "files": list(files),
            "paths": [*named, *map(imports_folder, plugins)],
            "modules": [plugin.module for plugin in plugins.values() if plugin.module],
        }
        files[_CONTENTS] = json.dumps(contents).encode()
        earlier = {_CONTENTS, *_listed(folder, "files")}
        refuse_foreign(folder, files, earlier)
        remove(folder, earlier)
        write_files(files, folder)
        for name in files:
            # The nodes may run as another user.
            (folder / name).chmod(0o644)
            for parent in Path(name).parents[:-1]:
                (folder / parent).chmod(0o755)
    except OSError as error:
        raise InputError(
            f"--shared {folder}: {error.strerror}. Name a folder that you may write to."
        ) from None


def shared_permissions(folder: Path) -> Iterator[str]:
    """As for --controller. The folder is read when the first is asked for."""
    yield from (str(folder / name) for name in _listed(folder, "paths"))
    yield from _listed(folder, "modules")


def _listed(folder: Path, key: str) -> list[str]:
    try:
        names = [Path(name) for name in json.loads((folder / _CONTENTS).read_bytes())[key]]
    except (OSError, ValueError, LookupError, TypeError):
        return []
    return [str(name) for name in names if not name.is_absolute() and ".." not in name.parts]

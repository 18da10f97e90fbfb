"""A folder in which the orchestrator leaves its plug-ins, for nodes told to trust it."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from orchestrator.scenario.model import Scenario

_COPIES = "plug-ins"
"""Our folder inside the shared one, which may hold other files."""
_CONTENTS = "controller.json"


def share_plugins(scenario: "Scenario", folder: Path, for_any_user: bool = False) -> None:
    """Copy the plug-ins, so that a node that is started again runs the same code, whatever has been edited.

    The copies keep their modes, unless they are `for_any_user`, as in a volume that only the fleet sees.
    """
    from orchestrator.node_names import ORCHESTRATOR
    from orchestrator.record.files import Copy, with_mode
    from orchestrator.record.manifest import OutputFolder
    from orchestrator.record.scenario_copy import copy_name, imported_files, imports_folder
    from orchestrator.scenario.keys import settings_in
    from orchestrator.scenario.loading import names_folder
    from orchestrator.scenario.plugins import used_plugins
    from platoonbase.plugins.settings import CommandSettings

    plugins = {
        plugin.key: plugin.settings for plugin in used_plugins(scenario) if plugin.node != ORCHESTRATOR
    }
    named = {copy_name(key, path): path for key, path in settings_in(plugins, Path) if not names_folder(key)}
    imported = {name: path for each in plugins.items() for name, path in imported_files(*each).items()}
    files = {name: Copy.of(path) for name, path in (named | imported).items()}
    contents = {
        "paths": [*named, *map(imports_folder, plugins)],
        "names": [
            each.source if isinstance(each, CommandSettings) else each.module for each in plugins.values()
        ],
    }
    files[_CONTENTS] = Copy(json.dumps(contents).encode())
    shared = OutputFolder(folder / _COPIES, "shared", is_inner=True)
    if for_any_user:
        files = {
            name: with_mode(each, 0o755 if (each.mode or 0) & 0o100 else 0o644)
            for name, each in files.items()
        }
    with shared.locked(lambda: shared.check_replaceable(files)):
        shared.replace(files)
        if for_any_user:
            for parent in {parent for name in files for parent in Path(name).parents}:
                (shared.path / parent).chmod(0o755)


def shared_permissions(folder: Path) -> Iterator[str]:
    """Yield what a node may run, as --controller names it. The folder is read at the first item."""
    paths = map(Path, _listed(folder, "paths"))
    yield from (
        str(folder / _COPIES / path) for path in paths if not path.is_absolute() and ".." not in path.parts
    )
    yield from _listed(folder, "names")  # of modules and commands


def _listed(folder: Path, key: str) -> list[str]:
    try:
        names = json.loads((folder / _COPIES / _CONTENTS).read_bytes())[key]
        return [name for name in names if isinstance(name, str)]
    except (OSError, ValueError, LookupError, TypeError):
        return []

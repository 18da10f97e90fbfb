"""The software and the files that results depend on besides their settings."""

import functools
from collections.abc import Iterable, Mapping
from importlib import metadata
from typing import Any

from orchestrator.powertrains import require_fastsim
from orchestrator.world_table import WORLDS
from platoonbase.plugins import usage
from platoonbase.version import VERSION, code_digest
from platoonlab.jobs.worker import PLUGIN_INPUTS


@functools.cache
def software(energy: bool = False) -> dict[str, str]:
    """Return the version of our own code, and of each library that a result's digits depend on."""
    libraries = {name: metadata.version(name) for name in ("numpy", "casadi")}
    if energy:
        libraries["fastsim"] = require_fastsim("A study's `energy`")
    return {"platoonlab": VERSION, "code": code_digest(), **libraries}


def difference(expected: dict[str, str], energy: bool) -> str | None:
    """Say how this installation differs from the expected one, if it does. A simulator counts if listed."""
    simulators = {name: found for kind in WORLDS.values() for name, found in kind.versions().items()}
    for name, found in (
        software(energy) | {name: simulators[name] for name in simulators.keys() & expected}
    ).items():
        if expected.get(name) != found:
            return f"{name} is {found}, not {expected.get(name)}"
    return None


class PluginInputs:
    """The data files and libraries that plug-ins used in a folder's runs. All its runs must agree on them."""

    def __init__(self, results: Iterable[Mapping[str, Any]]) -> None:
        self._known: dict[tuple[str, str], str] = {}
        for result in results:
            self.add(result)

    def add(self, result: Mapping[str, Any]) -> str | None:
        """Take in one more run. Say how it differs from the earlier ones, or return None."""
        for kind, versions in result.get(PLUGIN_INPUTS, {}).items():
            for name, found in versions.items():
                if self._known.setdefault((kind, name), found) != found:
                    return self._change(kind, name, found)
        return None

    def changed_here(self) -> str | None:
        """Say how this machine's files and libraries differ from those of the runs, or return None."""
        for (kind, name), known in self._known.items():
            found = usage.file_digest(name) if kind == "files" else usage.library_version(name)
            if found != known:
                return self._change(kind, name, found)
        return None

    def _change(self, kind: str, name: str, found: str | None) -> str:
        if kind == "files":
            return f"{name}, which a plug-in opens, {'has changed' if found else 'cannot be read from here'}"
        return f"{name}, which a plug-in imports, is {found or 'missing'}, not {self._known[kind, name]}"

"""Writing a scenario, with the files it names, so that it runs the same from anywhere."""

import contextlib
import json
from collections.abc import Iterable, Mapping
from pathlib import Path

from orchestrator.record.files import write_whole
from orchestrator.record.folder import INPUTS, SCENARIO
from orchestrator.scenario import yaml_file
from orchestrator.scenario.keys import leaves
from orchestrator.scenario.loading import IMPORTS_KEY, named_files
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.overrides import overridden
from platoonbase.errors import InputError
from platoonbase.plugins.settings import PluginSettings
from platoonbase.plugins.sources import imported_sources

IMPORTS = f"{INPUTS}/{IMPORTS_KEY}"
_IMPORTS_LIST = f"{IMPORTS}/files.json"
"""By which our copies are told from whatever is put beside them later."""

_FIRST_KEYS = ("format", "name", "description", "seed", "strategy", "world", "route", "laps", "max_time_s")


def input_files(scenario: Scenario) -> dict[str, Path]:
    """The files that travel with a scenario, by the names of their copies."""
    named = {_copy_name(key, path): path for key, path in named_files(scenario) if key != IMPORTS_KEY}
    return named | _imported_files(scenario.follower.custom)


def scenario_text(scenario: Scenario, inputs: Iterable[str]) -> bytes:
    """scenario.yaml, naming the copies of its `inputs`."""
    copies: dict[str, str | None] = {key: _copy_name(key, path) for key, path in named_files(scenario)}
    copies[IMPORTS_KEY] = IMPORTS if _among_imports(inputs) else None
    data = overridden(scenario.model_dump(mode="json"), copies)
    data["faults"] = [fault.model_dump(mode="json", exclude_none=True) for fault in scenario.faults]
    return yaml_file.dump({key: data[key] for key in _FIRST_KEYS} | data).encode()


def scenario_files(scenario: Scenario) -> dict[str, bytes]:
    """scenario.yaml and its inputs, by their paths relative to the folder that will hold them."""
    inputs = {name: path.read_bytes() for name, path in input_files(scenario).items()}
    if imported := _among_imports(inputs):
        inputs[_IMPORTS_LIST] = json.dumps(imported, indent=1).encode() + b"\n"
    return {SCENARIO: scenario_text(scenario, inputs), **inputs}


def save_scenario(scenario: Scenario, folder: Path) -> list[str]:
    """Returns the names of the files."""
    files = scenario_files(scenario)
    write_files(files, folder)
    return list(files)


def write_files(files: Mapping[str, bytes], folder: Path) -> None:
    for name, content in files.items():
        write_whole(folder / name, content, with_parents=True)


def saved_files(folder: Path) -> set[str]:
    """What an earlier save left in a folder. Nothing, if its scenario.yaml is somebody's own."""
    try:
        data = yaml_file.read_mapping(folder / SCENARIO) if (folder / SCENARIO).is_file() else {}
    except InputError:
        return set()
    if tuple(data)[: len(_FIRST_KEYS)] != _FIRST_KEYS or "nodes" not in data:
        return set()
    values = (leaf for name, section in data.items() for leaf in leaves(section, name))
    names = {SCENARIO, *(value for key, value in values if value == _copy_name(key, Path(str(value))))}
    with contextlib.suppress(OSError, ValueError, TypeError):
        names |= {_IMPORTS_LIST, *_among_imports(map(str, json.loads((folder / _IMPORTS_LIST).read_bytes())))}
    return {name for name in names if ".." not in Path(name).parts}


def _imported_files(law: PluginSettings) -> dict[str, Path]:
    sources = imported_sources(law).items()
    return {f"{IMPORTS}/{source.path_for(name)}": source.file for name, source in sources if source.file}


def _among_imports(names: Iterable[str]) -> list[str]:
    return [name for name in names if name.startswith(f"{IMPORTS}/")]


def _copy_name(key: str, path: Path) -> str:
    return f"{INPUTS}/{key}/{path.name}"

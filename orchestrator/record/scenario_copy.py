"""Writing a scenario, with the files it names, so that it runs the same from anywhere."""

import contextlib
import json
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

from orchestrator.record.files import write_whole
from orchestrator.record.folder import INPUTS, SCENARIO
from orchestrator.scenario import yaml_file
from orchestrator.scenario.keys import leaves
from orchestrator.scenario.loading import named_files, names_folder
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.overrides import overridden
from orchestrator.scenario.plugins import named_plugins
from orchestrator.sumo_client.configuration import read_configuration
from platoonbase.errors import InputError
from platoonbase.plugins.settings import PluginSettings
from platoonbase.plugins.sources import imported_sources

_IMPORTS_LIST = "files.json"
"""In each folder of imports or of SUMO's files, to tell our copies from whatever is put beside them later."""

_CONFIG = "world.config"
_CONFIG_FOLDER = f"{INPUTS}/{_CONFIG}"

_FIRST_KEYS = ("format", "name", "description", "seed", "strategy", "world", "route", "laps", "max_time_s")


def input_files(scenario: Scenario) -> dict[str, Path]:
    """The files that travel with a scenario, by the names of their copies."""
    files = {copy_name(key, path): path for key, path in named_files(scenario) if not names_folder(key)}
    for key, plugin in _with_own_imports(scenario).items():
        files |= imported_files(key, plugin)
    if config := scenario.world.config:
        files |= {f"{_CONFIG_FOLDER}/{name}": path for name, path in read_configuration(config).files.items()}
    return files


def imported_files(key: str, plugin: PluginSettings) -> dict[str, Path]:
    """What the plug-in at a key imports of the user's own, by the names of the copies."""
    folder, sources = imports_folder(key), imported_sources(plugin).items()
    return {f"{folder}/{source.path_for(name)}": source.file for name, source in sources if source.file}


def imports_folder(key: str) -> str:
    return f"{INPUTS}/{key}.imports"


def copy_name(key: str, path: Path) -> str:
    return f"{INPUTS}/{key}/{path.name}"


def scenario_text(scenario: Scenario, inputs: Collection[str]) -> bytes:
    """scenario.yaml, naming the copies of its `inputs`."""
    copies = {key: None if names_folder(key) else copy_name(key, path) for key, path in named_files(scenario)}
    folders = {key: imports_folder(key) for key, *_ in named_plugins(scenario)}
    copies |= {f"{key}.imports": folder for key, folder in folders.items() if _inside(folder, inputs)}
    data = overridden(scenario.model_dump(mode="json"), copies)
    data["faults"] = [fault.model_dump(mode="json", exclude_none=True) for fault in scenario.faults]
    return yaml_file.dump({key: data[key] for key in _FIRST_KEYS} | data).encode()


def scenario_files(scenario: Scenario) -> dict[str, bytes]:
    """scenario.yaml and its inputs, by their paths relative to the folder that will hold them."""
    inputs = {name: path.read_bytes() for name, path in input_files(scenario).items()}
    if config := scenario.world.config:
        inputs[copy_name(_CONFIG, config)] = read_configuration(config).text()
    for folder in (*(imports_folder(key) for key, *_ in named_plugins(scenario)), _CONFIG_FOLDER):
        if imported := _inside(folder, inputs):
            inputs[f"{folder}/{_IMPORTS_LIST}"] = json.dumps(imported, indent=1).encode() + b"\n"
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
    values = [leaf for name, section in data.items() for leaf in leaves(section, name)]
    names = {SCENARIO, *(value for key, value in values if value == copy_name(key, Path(str(value))))}
    for imports in (f"{INPUTS}/{key}" for key, _ in values if names_folder(key) or key == _CONFIG):
        with contextlib.suppress(OSError, ValueError, TypeError):
            listed = json.loads((folder / imports / _IMPORTS_LIST).read_bytes())
            names |= {f"{imports}/{_IMPORTS_LIST}", *_inside(imports, map(str, listed))}
    return {name for name in names if ".." not in Path(name).parts}


def _with_own_imports(scenario: Scenario) -> dict[str, PluginSettings]:
    """A car that only tunes the fleet's plug-in shares the fleet's copies."""
    return {
        key: plugin
        for key, plugin, shared in named_plugins(scenario)
        if shared is None
        or plugin.imports != shared.imports
        or imported_sources(plugin) != imported_sources(shared)
    }


def _inside(folder: str, names: Iterable[str]) -> list[str]:
    return [name for name in names if name.startswith(f"{folder}/")]

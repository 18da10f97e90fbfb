"""Copies a scenario, with the files that it uses, so that it runs the same from anywhere."""

import contextlib
import functools
import logging
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

from orchestrator.node_names import split_name
from orchestrator.record.files import Copy, with_mode
from orchestrator.record.folder import INPUTS, SCENARIO
from orchestrator.scenario import yaml_file
from orchestrator.scenario.keys import settings_in
from orchestrator.scenario.loading import CONFIGS, find_config, named_files, names_folder, overridden
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.plugins import named_plugins, plugins_by_node
from orchestrator.worlds.sumo.configuration import read_configuration
from platoonbase.errors import InputError
from platoonbase.plugins.notebook import is_transient
from platoonbase.plugins.settings import AnyCode, CodeSettings, CommandSettings
from platoonbase.plugins.sources import imported_sources
from platoonbase.text import printable, sha256_of

_CONFIG = "world.config"
_CONFIG_FOLDER = f"{INPUTS}/{_CONFIG}"

_FIRST_KEYS = ("format", "name", "description", "seed", "strategy", "world", "route", "laps", "max_time_s")

_log = logging.getLogger(__name__)


def input_files(scenario: Scenario) -> dict[str, Path]:
    """Return the files that a run of a scenario uses, by the names of their copies."""
    files = {copy_name(key, path): path for key, path in _used_files(scenario).items()}
    for key, plugin in _with_own_imports(scenario).items():
        files |= imported_files(key, plugin)
    if config := scenario.world.config:
        files |= {f"{_CONFIG_FOLDER}/{name}": path for name, path in read_configuration(config).files.items()}
    return files


def imported_files(key: str, plugin: AnyCode) -> dict[str, Path]:
    """Return the user's files that a plug-in imports or a command needs, by the names of their copies."""
    if isinstance(plugin, CommandSettings):
        return {f"{imports_folder(key)}/{name}": Path(plugin.folder or "", name) for name in plugin.files}
    folder, sources = imports_folder(key), imported_sources(plugin).items()
    return {f"{folder}/{source.path_for(name)}": source.file for name, source in sources if source.file}


def imports_folder(key: str) -> str:
    return f"{INPUTS}/{_folder_key(key)}"


def _folder_key(key: str) -> str:
    return f"{key}.folder" if key.endswith("external.command") else f"{key}.imports"


def copy_name(key: str, path: Path) -> str:
    return f"{INPUTS}/{key}/{path.name}"


def scenario_text(scenario: Scenario, inputs: Collection[str]) -> bytes:
    return yaml_file.dump(scenario_data(scenario, inputs)).encode()


def scenario_data(scenario: Scenario, inputs: Collection[str]) -> dict[str, Any]:
    """Return the keys of scenario.yaml. They name the copies in `inputs`, and no file that stays unused."""
    used = _used_files(scenario)
    copies = {key: copy_name(key, path) if key in used else None for key, path in named_files(scenario)}
    for key, *_ in named_plugins(scenario):
        if any(name.startswith(f"{imports_folder(key)}/") for name in inputs):
            copies[_folder_key(key)] = imports_folder(key)
    data = overridden(scenario.model_dump(mode="json"), copies)
    for key in copies.keys() - used.keys():
        *sections, last = key.split(".")
        if sections[-1] == "files":  # where a name takes no null
            del functools.reduce(_section, sections, data)[last]
    data["faults"] = [fault.model_dump(mode="json", exclude_none=True) for fault in scenario.faults]
    return {key: data[key] for key in _FIRST_KEYS} | data


def scenario_files(scenario: Scenario) -> dict[str, bytes]:
    """Return scenario.yaml and its inputs, by their paths in the folder that will hold them."""
    inputs = {name: Copy.of(path) for name, path in input_files(scenario).items()}
    if config := scenario.world.config:
        name = copy_name(_CONFIG, config)
        inputs[name] = with_mode(read_configuration(config).text(), inputs[name].mode)
    return {SCENARIO: scenario_text(scenario, inputs), **inputs}


def own_files(scenario: Scenario) -> list[Path]:
    """Return all files that a scenario names or imports, used or not. They may lie in the run's folder."""
    imported = (imported_files(key, plugin) for key, plugin, _ in named_plugins(scenario))
    return [
        *(path for _, path in named_files(scenario)),
        *(path for each in imported for path in each.values()),
    ]


def data_file_digests(scenario: Scenario) -> dict[str, str]:
    """Return a digest for each of the `files` of the plug-ins that run, by the name of its copy."""
    files = {copy_name(key, path): path for key, path in _used_files(scenario).items() if ".files." in key}
    for key, plugin in _with_own_imports(scenario).items():
        files |= imported_files(key, plugin) if isinstance(plugin, CommandSettings) else {}
    return {name: sha256_of(path) for name, path in files.items()}


def home_of(name: object, otherwise: Path = Path()) -> Path:
    """Return the folder of the scenario that was loaded by this name. A ready or a piped one has none."""
    with contextlib.suppress(InputError):
        if isinstance(name, str | Path):
            path = find_config(name, CONFIGS, "scenario")
            return path.parent if path.parent != CONFIGS and path.is_file() else otherwise
    return otherwise


def name_outside_inputs(scenarios: Iterable[Scenario], name: object) -> None:
    """Tell the user of each input that lies outside the folder of the scenario called `name`."""
    with contextlib.suppress(InputError):  # planning tells what is wrong with a file
        name_outside_files([path for each in scenarios for path in input_files(each).values()], home_of(name))


def name_outside_files(files: Iterable[Path], home: Path) -> None:
    """Tell the user of each input that lies outside the scenario's folder, also by way of a link."""
    for path in sorted({path.resolve() for path in files if not is_transient(path)}):
        if not path.is_relative_to(home.resolve()) and not path.is_relative_to(CONFIGS):
            _log.warning(
                "%s lies outside the scenario's folder, and results will hold a copy of it.",
                printable(str(path)),
            )


def _used_files(scenario: Scenario) -> dict[str, Path]:
    """Return the named files by key, without those of plug-ins that no node runs, or an unread table."""
    named = {key: path for key, path in named_files(scenario) if not names_folder(key)}
    sections = tuple(f"{key}." for key, _ in settings_in(scenario, CodeSettings))
    used = {key for key in named if not key.startswith(sections)}
    if scenario.channel.model not in ("table", "custom"):
        used.discard("channel.table")
    for node, plugins in plugins_by_node(scenario).items() if len(used) < len(named) else ():
        for key, _ in settings_in(plugins, Path):
            own = f"fleet.cars.{split_name(node)[1]}.{key}"
            used.add(own if own in named else key)
    return {key: path for key, path in named.items() if key in used}


def _with_own_imports(scenario: Scenario) -> dict[str, AnyCode]:
    """Return the plug-ins that run, by the key that gets their imports. A car that tunes one shares them."""
    named = {key: (plugin, shared) for key, plugin, shared in named_plugins(scenario)}
    if not any(plugin.source for plugin, _ in named.values()):
        return {}
    found = {}
    for node, plugins in plugins_by_node(scenario).items():
        for node_key in plugins:
            key = f"fleet.cars.{split_name(node)[1]}.{node_key}"
            plugin, shared = named.get(key, (None, None))
            is_own = plugin and (
                not (isinstance(plugin, CodeSettings) and isinstance(shared, CodeSettings))
                or plugin.imports != shared.imports
                or imported_sources(plugin) != imported_sources(shared)
            )
            found[key if is_own else node_key] = named[key if is_own else node_key][0]
    return found


def _section(data: dict[Any, Any], name: str) -> Any:
    """Return a section of the settings. A car's number may be an integer or text."""
    return next(value for key, value in data.items() if str(key) == name)

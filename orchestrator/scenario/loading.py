"""Loads a scenario from a file or by its name, and changes it by dotted key, as `--set` and studies do."""

import contextlib
import copy
import difflib
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from orchestrator.scenario import yaml_file
from orchestrator.scenario.keys import (
    holds_own_names,
    is_mapping,
    is_within,
    key_parts,
    leaves,
    missing_space,
    needs_value,
    settings_in,
    tidy_key,
    validated,
)
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.sections import ROUTE_SOURCES
from platoonbase.errors import InputError, naming
from platoonbase.plugins.settings import CommandSettings
from platoonbase.plugins.sources import with_its_files

_PACKAGE = Path(__file__).resolve().parent.parent
CONFIGS = _PACKAGE / "_configs" if (_PACKAGE / "_configs").is_dir() else _PACKAGE.parent / "configs"
"""Inside the package when installed from a wheel; at the top of a checkout."""


def load_scenario(name: str | Path = "ring", overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Load and validate a scenario, or raise InputError.

    Paths in the file count from the file's folder, and paths in overrides from the current one.
    """
    path = find_config(name, CONFIGS, "scenario")
    data, source = read_named(path), str(name) if path.parent == CONFIGS else str(path)
    with naming(source):
        _undotted(data)
    return _build(data, overrides or {}, source, path.parent)


def with_overrides(scenario: Scenario, overrides: Mapping[str, Any]) -> Scenario:
    return _build(scenario.model_dump(mode="json"), overrides, scenario.name, Path.cwd())


def find_config(name: str | Path, folder: Path, kind: str) -> Path:
    """Find a scenario or study: a file, a ready one's name, or a folder that holds one, in that order."""
    ready = {path.stem: path for path in sorted(folder.glob("*.yaml"))}
    try:
        if Path(name).is_file() or Path(name).is_fifo():
            return Path(name)
        if path := ready.get(str(name).lower().removesuffix(".yaml")):
            return path
        if (saved := Path(name) / f"{kind}.yaml").is_file():
            return saved
    except OSError as error:
        raise InputError(f"{name}: cannot be read ({error.strerror}). Check the path.") from None
    nearest = difflib.get_close_matches(str(name), ready, n=1)
    guess = f"Did you mean '{nearest[0]}'? " if nearest else ""
    raise InputError(f"{name}: no such file or ready {kind}. {guess}The ready ones are: {', '.join(ready)}.")


def read_named(path: Path) -> dict[str, Any]:
    """Read a file's keys. If it gives no `name`, the file's name is used."""
    data = yaml_file.read_mapping(path)
    key = next((key for key in data if tidy_key(key) == "name"), "name")
    return data if data.get(key) is not None else data | {key: path.stem}


def named_files(scenario: Scenario) -> Iterator[tuple[str, Path]]:
    """Yield the dotted key and the path of every input file in a scenario."""
    return settings_in(scenario, Path)


def names_folder(key: str) -> bool:
    """Return whether a key's path is a folder. Only a plug-in's `imports` and a command's are."""
    return bool(re.search(r"((custom|^scoring\.measures\.\w+)\.imports|external\.command\.folder)$", key))


def _build(data: dict[str, Any], overrides: Mapping[str, Any], source: str, folder: Path) -> Scenario:
    def is_override(key: str) -> bool:
        return any(is_within(key, changed) or is_within(changed, key) for changed in map(tidy_key, overrides))

    def source_of(key: str) -> str:
        return f"{source} (as overridden)" if is_override(key) else source

    scenario = validated(Scenario, overridden(data, overrides), source_of)
    found: dict[str, Any] = {}
    for key, path in named_files(scenario):
        found[key] = _existing(Path.cwd() if is_override(key) else folder, path, key, source_of(key))
    if not found:
        return scenario
    for key, command in settings_in(scenario, CommandSettings):
        if folder_of_command := found.pop(f"{key}.folder", None):
            found[key] = with_its_files(command.model_copy(update={"folder": folder_of_command})).model_dump()
    return validated(Scenario, overridden(scenario.model_dump(mode="json"), found), source_of)


def _existing(folder: Path, path: Path, key: str, source: str) -> Path:
    kind, exists = ("folder", Path.is_dir) if names_folder(key) else ("file", Path.is_file)
    with contextlib.suppress(OSError, RuntimeError):  # a name too long, or the home of no user
        path = (folder / path.expanduser()).absolute()
        if exists(path):
            return path
    raise InputError(f"{source}: {key} names {path}, which is not a {kind}. Correct the path.")


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """Parse `KEY=VALUE` words. Each value is read as YAML."""
    overrides = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {assignment}: write KEY=VALUE, such as --set channel.loss=0.3.")
        key = tidy_key(key)
        is_prose = key in ("name", "description")
        # An unset shell variable must not pass for the default.
        if not is_prose and not text.strip() and needs_value(Scenario, key):
            raise InputError(f"--set {key}: the value is empty. Write one after the =.")
        overrides[key] = text if is_prose else yaml_file.parse(text, f"--set {key}", key)
    return overrides


def overridden(data: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Return a copy of the data with these keys changed. A new source of the route clears the others."""
    result = copy.deepcopy(dict(data))
    for key, value in overrides.items():
        parts = key_parts(key)
        if parts[0] == "route" and parts[-1] in ROUTE_SOURCES and value is not None:
            for source in ROUTE_SOURCES:
                _assign(result, f"route.{source}", None)
        _assign(result, key, copy.deepcopy(value))
    return _undotted(result)


def _undotted(data: dict[str, Any]) -> dict[str, Any]:
    """Change `channel.loss: 0.3` into `channel: {loss: 0.3}`, in place and at any depth."""
    while dotted := sorted(_take_dotted(data, ""), key=lambda entry: entry[0].count(".")):
        taken = {key for name, value in data.items() for key in _given(value, name)}
        for key, value in dotted:
            if twice := taken.intersection(given := list(_given(value, key))):
                raise InputError(f"the key '{min(twice)}' is given twice. Keep one.")
            if isinstance(value, dict) and any(is_within(other, key) for other in taken):
                for name, item in value.items():
                    _assign(data, f"{key}.{name}", item)
            elif value is not None or not any(is_within(other, key) for other in taken):
                _assign(data, key, value)
            taken.update(given)
    return data


def _given(value: Any, key: str) -> Iterator[str]:
    return (leaf for leaf, item in leaves(value, key) if item is not None)


def _take_dotted(section: Any, prefix: str) -> list[tuple[str, Any]]:
    """Remove the entries that have dotted keys, and return them with their full keys."""
    if not isinstance(section, dict | list) or holds_own_names(key_parts(prefix)):
        return []
    found = []
    names: list[Any] = list(section if isinstance(section, dict) else range(len(section)))
    for name in names:
        if len(parts := key_parts(name)) > 1 and any(part.isidentifier() for part in parts):
            found.append((tidy_key(f"{prefix}{name}"), section.pop(name)))
        else:
            found += _take_dotted(section[name], f"{prefix}{name}.")
    return found


def _assign(data: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key, and create the sections and list items on the way to it."""
    parts = key_parts(key)
    if len(parts) > yaml_file.MAX_DEPTH:
        raise InputError(f"{key[:60]}...: nested deeper than the limit of {yaml_file.MAX_DEPTH} levels.")
    if value is None and (cure := missing_space(key)):
        raise InputError(f"unknown key '{key}'. {cure}.")
    if parts[0] == "signals" and len(parts) > 1 and _slot(data, parts[:1], key) not in data:
        data["signals"] = Scenario().model_dump(mode="json")["signals"]
    container: Any = data
    for depth in range(1, len(parts) + 1):
        slot = _slot(container, parts[:depth], key)
        if isinstance(container, list) and slot == len(container):
            container.append(None)
        if depth == len(parts):
            container[slot] = value
        elif (container[slot] if isinstance(container, list) else container.get(slot)) is None:
            is_list = parts[depth].isdecimal() and not is_mapping(Scenario, parts[:depth])
            container[slot] = [] if is_list else {}
        container = container[slot]


def _slot(container: Any, parts: list[str], key: str) -> Any:
    """Return the key or index in a container that the last of `parts` names."""
    *parents, part = parts
    if isinstance(container, dict):
        names = () if holds_own_names(parents) else container
        return next((name for name in names if str(name).strip().lower() == part), part)
    if not isinstance(container, list):
        raise InputError(f"{key}: '{part}' lies inside a plain value. Drop it from the key.")
    if not part.isdecimal() or len(part) > 9 or int(part) > len(container):
        raise InputError(f"{key}: this list has {len(container)} items. Name one by its number, from 0.")
    return int(part)

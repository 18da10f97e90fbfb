"""Loads a scenario from a file or by the name of a ready one, and applies overrides."""

import contextlib
import difflib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from orchestrator.scenario import yaml_file
from orchestrator.scenario.keys import is_within, settings_in, tidy_key, validated
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.overrides import overridden, undotted
from platoonbase.errors import InputError

_PACKAGE = Path(__file__).resolve().parent.parent
CONFIGS = _PACKAGE / "_configs" if (_PACKAGE / "_configs").is_dir() else _PACKAGE.parent / "configs"
"""Inside the package when installed from a wheel; at the top of a checkout."""


def load_scenario(name: str | Path = "ring", overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Load and validate a scenario, or raise InputError.

    Paths in the file count from the file's folder, and paths in overrides from the current one.
    """
    path = find_config(name, CONFIGS, "scenario")
    data, source = read_named(path), str(name) if path.parent == CONFIGS else str(path)
    try:
        undotted(data)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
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
    """Return whether a key's path is a folder. Only a plug-in's `imports` is."""
    return key.endswith("custom.imports")


def _build(data: dict[str, Any], overrides: Mapping[str, Any], source: str, folder: Path) -> Scenario:
    def is_override(key: str) -> bool:
        return any(is_within(key, changed) or is_within(changed, key) for changed in map(tidy_key, overrides))

    def source_of(key: str) -> str:
        return f"{source} (as overridden)" if is_override(key) else source

    scenario = validated(Scenario, overridden(data, overrides), source_of)
    found = {}
    for key, path in named_files(scenario):
        found[key] = _existing(Path.cwd() if is_override(key) else folder, path, key, source_of(key))
    if not found:
        return scenario
    return validated(Scenario, overridden(scenario.model_dump(mode="json"), found), source_of)


def _existing(folder: Path, path: Path, key: str, source: str) -> Path:
    kind, exists = ("folder", Path.is_dir) if names_folder(key) else ("file", Path.is_file)
    with contextlib.suppress(OSError, RuntimeError):  # a name too long, or the home of no user
        path = (folder / path.expanduser()).absolute()
        if exists(path):
            return path
    raise InputError(f"{source}: {key} names {path}, which is not a {kind}. Correct the path.")

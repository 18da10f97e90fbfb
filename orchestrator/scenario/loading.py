"""From a file or a ready name, plus overrides, to a validated scenario."""

import contextlib
import difflib
import functools
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePath
from typing import Any

from orchestrator.scenario import yaml_file
from orchestrator.scenario.keys import holds_own_names, is_within, key_parts, settings_in, tidy_key, validated
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.plugins import used_plugins
from orchestrator.scenario.yaml_file import overridden, undotted
from platoonbase.errors import InputError
from platoonbase.plugins.notebook import keys_for, why_no_source
from platoonbase.plugins.settings import PluginSettings

# JOINED orchestrator/scenario/loading.py: Classes among a script's or a notebook's settings, turned into the keys that name a plug-in.


def is_class(value: object) -> bool:
    """`functools.partial` gives a class its parameters."""
    return isinstance(value.func if isinstance(value, functools.partial) else value, type)


def label_of(given: Any) -> str:
    if isinstance(given, type):
        return given.__name__
    shown = {
        name: value.name if isinstance(value, PurePath) else value for name, value in given.keywords.items()
    }
    return f"{given.func.__name__}({', '.join(f'{name}={value}' for name, value in shown.items())})"


def with_classes_named(overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A class replaces its whole section. Other keys inside that section then apply, in whichever order."""
    named, others = {}, {}
    for key, value in overrides.items():
        if is_class(value):
            named[tidy_key(key)] = section_for(value, key)
        else:
            others[key] = nested_classes_named(value, key)
    inside = {
        key: value
        for key, value in others.items()
        if tidy_key(key).startswith(tuple(f"{each}." for each in named))
    }
    result = {key: value for key, value in others.items() if key not in inside}
    for key, section in named.items():
        result |= {f"{key}.{name}": value for name, value in section.items()}
    return result | {tidy_key(key): value for key, value in inside.items()}


def nested_classes_named(value: Any, key: str) -> Any:
    if is_class(value):
        return section_for(value, key)
    if isinstance(value, Mapping):
        return {name: nested_classes_named(item, f"{key}.{name}") for name, item in value.items()}
    return value


def section_for(given: Any, key: str) -> dict[str, Any]:
    parts = key_parts(key)
    if parts[-1] != "custom" or parts[0] == "messages" or holds_own_names(parts):
        raise InputError(
            f"{key} takes no class. Give it as custom, follower.custom, robust.trust.custom or "
            "channel.custom, and set strategy, follower.law, robust.trust.detector or "
            "channel.model to 'custom'."
        )
    given = functools.partial(given)
    if given.args:
        raise InputError(f"{key}: give the parameters of {given.func.__name__} by name, as name=value.")
    files = {name: str(value) for name, value in given.keywords.items() if isinstance(value, PurePath)}
    parameters = {name: value for name, value in given.keywords.items() if name not in files}
    own_class: Any = given.func
    return PluginSettings().model_dump() | keys_for(own_class) | {"parameters": parameters, "files": files}


def missing_sources(scenario: Scenario) -> Iterator[str]:
    """For each class that runs and whose source cannot be had: its key, the reason and the cure."""
    for plugin in used_plugins(scenario):
        if problem := why_no_source(plugin.settings.file):
            yield f"{plugin.key}: {problem}"


def require_sources(scenario: Scenario, needer: str) -> None:
    for problem in missing_sources(scenario):
        raise InputError(f"{problem} {needer} needs it; run() with in_process=True does not.")


# JOINED orchestrator/scenario/loading.py:


_PACKAGE = Path(__file__).resolve().parent.parent
CONFIGS = _PACKAGE / "_configs" if (_PACKAGE / "_configs").is_dir() else _PACKAGE.parent / "configs"
"""Inside the package when installed from a wheel; at the top of a checkout."""


def find_config(name: str | Path, folder: Path, kind: str) -> Path:
    """A user's own file wins over a ready one of the same name."""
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


def load_scenario(name: str | Path = "ring", overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Files that it names are found from the scenario's folder; those in overrides from the current one."""
    path = find_config(name, CONFIGS, "scenario")
    data, source = read_named(path), str(name) if path.parent == CONFIGS else str(path)
    try:
        undotted(data)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    return _build(data, overrides or {}, source, path.parent)


def read_named(path: Path) -> dict[str, Any]:
    """A file that gives no name has its own."""
    data = yaml_file.read_mapping(path)
    key = next((key for key in data if tidy_key(key) == "name"), "name")
    return data if data.get(key) is not None else data | {key: path.stem}


def with_overrides(scenario: Scenario, overrides: Mapping[str, Any]) -> Scenario:
    return _build(scenario.model_dump(mode="json"), overrides, scenario.name, Path.cwd())


def named_files(scenario: Scenario) -> Iterator[tuple[str, Path]]:
    """The dotted key and the path of every input file in a scenario."""
    return settings_in(scenario, Path)


def names_folder(key: str) -> bool:
    """Only a plug-in's `imports` does."""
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

"""Classes among a script's or a notebook's settings, turned into the keys that name a plug-in."""

import functools
from collections.abc import Iterator, Mapping
from pathlib import PurePath
from typing import Any

from orchestrator.scenario.keys import holds_own_names, key_parts, tidy_key
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.plugins import used_plugins
from platoonbase.errors import InputError
from platoonbase.plugins.classes.naming import keys_for, why_no_source
from platoonbase.plugins.settings import PluginSettings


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

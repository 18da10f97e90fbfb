"""A scenario's plug-ins: those that it names, those that its nodes run, and classes given in Python."""

import functools
from collections.abc import Iterator, Mapping
from operator import attrgetter
from pathlib import PurePath
from typing import Any, NamedTuple

from netem.settings import channel_plugins
from orchestrator.node_names import NETEM, VEHICLE
from orchestrator.scenario.keys import holds_own_names, key_parts, settings_in, tidy_key
from orchestrator.scenario.model import Scenario
from platoonbase.errors import InputError
from platoonbase.plugins.notebook import keys_for, why_no_source
from platoonbase.plugins.settings import PluginSettings


class UsedPlugin(NamedTuple):
    key: str
    """The section of the scenario that gives it, such as `fleet.cars.2.follower.custom`."""
    node_key: str
    """That key as its node knows it, such as `follower.custom`."""
    settings: PluginSettings
    vehicle: int | None
    """The first car that runs it. None for netem."""


def plugins_by_node(scenario: Scenario) -> dict[str, dict[str, PluginSettings]]:
    """Return the plug-ins of netem and of each vehicle, by node name and then by `node_key`."""
    cars = {f"{VEHICLE}-{n}": scenario.of_car(n).plugins() for n in range(scenario.fleet.size)}
    return cars | {NETEM: channel_plugins(scenario.channel)}


def used_plugins(scenario: Scenario) -> list[UsedPlugin]:
    """Return each plug-in that runs, once, however many cars run it."""
    used: dict[tuple[str, str], UsedPlugin] = {}
    for vehicle in range(scenario.fleet.size):
        for node_key, settings in scenario.of_car(vehicle).plugins().items():
            is_own = settings != attrgetter(node_key)(scenario) or (
                settings.source is None and _selects(scenario, vehicle)
            )
            key = f"fleet.cars.{vehicle}.{node_key}" if is_own else node_key
            used.setdefault(
                (node_key, settings.model_dump_json()), UsedPlugin(key, node_key, settings, vehicle)
            )
    of_netem = channel_plugins(scenario.channel).items()
    return [
        *used.values(),
        *(UsedPlugin(node_key, node_key, settings, None) for node_key, settings in of_netem),
    ]


def named_plugins(scenario: Scenario) -> Iterator[tuple[str, PluginSettings, PluginSettings | None]]:
    """Yield every plug-in section, whether it runs or not.

    Each comes as its key, its settings in full, and the fleet's settings if it builds on those.
    """
    for key, given in settings_in(scenario, PluginSettings):
        match key.split(".", 3):
            case ["fleet", "cars", number, node_key] if given.model_fields_set:
                shared = None if given.source else attrgetter(node_key)(scenario)
                yield key, attrgetter(node_key)(scenario.of_car(int(number))), shared
            case ["fleet", "cars", *_]:
                pass
            case _:
                yield key, given, None


def _selects(scenario: Scenario, vehicle: int) -> bool:
    """Return whether this car runs a plug-in by its own choice, and not by the fleet's."""
    return scenario.of_car(vehicle).plugins().keys() != scenario.plugins().keys()


def missing_sources(scenario: Scenario) -> Iterator[str]:
    """Yield a message for each class that runs and whose source code cannot be found."""
    for plugin in used_plugins(scenario):
        if problem := why_no_source(plugin.settings.file):
            yield f"{plugin.key}: {problem}"


def require_sources(scenario: Scenario, needer: str) -> None:
    for problem in missing_sources(scenario):
        raise InputError(f"{problem} {needer} needs it; run() with in_process=True does not.")


def is_class(value: object) -> bool:
    """Return whether a value is a class, or a `functools.partial` that gives a class its parameters."""
    return isinstance(value.func if isinstance(value, functools.partial) else value, type)


def label_of(given: Any) -> str:
    """Return a class's name, with its parameters if it has any."""
    if isinstance(given, type):
        return given.__name__
    shown = {
        name: value.name if isinstance(value, PurePath) else value for name, value in given.keywords.items()
    }
    return f"{given.func.__name__}({', '.join(f'{name}={value}' for name, value in shown.items())})"


def with_classes_named(overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Replace each class among overrides with the keys that name it as a plug-in.

    A class replaces its whole section. Other keys inside that section then apply, in whichever order they
    stand.
    """
    named, others = {}, {}
    for key, value in overrides.items():
        if is_class(value):
            named[tidy_key(key)] = _section_for(value, key)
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
    """Replace each class inside a value with the section that names it."""
    if is_class(value):
        return _section_for(value, key)
    if isinstance(value, Mapping):
        return {name: nested_classes_named(item, f"{key}.{name}") for name, item in value.items()}
    return value


def _section_for(given: Any, key: str) -> dict[str, Any]:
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

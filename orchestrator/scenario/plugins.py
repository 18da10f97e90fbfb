"""A scenario's plug-ins: those that it names, those that its nodes run, and those given as Python objects."""

import functools
import inspect
from collections.abc import Iterator, Mapping
from operator import attrgetter
from pathlib import PurePath
from typing import Any, NamedTuple

from netem.settings import channel_plugins
from orchestrator.node_names import NETEM, ORCHESTRATOR, VEHICLE
from orchestrator.scenario.keys import holds_own_names, key_parts, settings_in, tidy_key
from orchestrator.scenario.model import Scenario
from platoonbase.errors import InputError
from platoonbase.plugins.notebook import keys_for, why_no_source
from platoonbase.plugins.settings import (
    AnyCode,
    CodeSettings,
    CommandSettings,
    FunctionSettings,
    PluginSettings,
)

MEASURES = "scoring.measures"


class UsedPlugin(NamedTuple):
    key: str
    """The section of the scenario that gives it, such as `fleet.cars.2.follower.custom`."""
    node_key: str
    """That key as its node knows it, such as `follower.custom`."""
    settings: AnyCode
    node: str
    """The first node that runs it."""


def plugins_by_node(scenario: Scenario) -> dict[str, Mapping[str, AnyCode]]:
    """Return the plug-ins of each vehicle, netem and the orchestrator, by node and then by `node_key`."""
    cars = {f"{VEHICLE}-{n}": scenario.of_car(n).plugins() for n in range(scenario.fleet.size)}
    measures = {f"{MEASURES}.{name}": each for name, each in scenario.scoring.measures.items()}
    return {**cars, NETEM: channel_plugins(scenario.channel), ORCHESTRATOR: measures}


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
                (node_key, settings.model_dump_json()),
                UsedPlugin(key, node_key, settings, f"{VEHICLE}-{vehicle}"),
            )
    by_node = plugins_by_node(scenario)
    of_others = (
        UsedPlugin(key, key, settings, node)
        for node in (NETEM, ORCHESTRATOR)
        for key, settings in by_node[node].items()
    )
    return [*used.values(), *of_others]


def named_plugins(scenario: Scenario) -> Iterator[tuple[str, AnyCode, AnyCode | None]]:
    """Yield every plug-in section, whether it runs or not.

    Each comes as its key, its settings in full, and the fleet's settings if it builds on those.
    """
    sections: list[tuple[str, AnyCode]] = [
        *settings_in(scenario, CodeSettings),
        *settings_in(scenario, CommandSettings),
    ]
    for key, given in sections:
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
    """Yield a message for each plug-in that runs and whose source code cannot be found."""
    for plugin in used_plugins(scenario):
        if isinstance(plugin.settings, CodeSettings) and (problem := why_no_source(plugin.settings.file)):
            yield f"{plugin.key}: {problem}"


def require_sources(scenario: Scenario, needer: str) -> None:
    for problem in missing_sources(scenario):
        raise InputError(f"{problem} {needer} needs it; run() with in_process=True does not.")


def is_code(value: object) -> bool:
    """Return whether a value is a class or a function, perhaps with parameters from `functools.partial`."""
    code = value.func if isinstance(value, functools.partial) else value
    return isinstance(code, type) or inspect.isfunction(code)


def label_of(given: Any) -> str:
    """Return the name of a class or a function, with its parameters if it has any."""
    if not isinstance(given, functools.partial):
        return str(given.__name__)
    shown = {
        name: value.name if isinstance(value, PurePath) else value for name, value in given.keywords.items()
    }
    return f"{given.func.__name__}({', '.join(f'{name}={value}' for name, value in shown.items())})"


def with_code_named(overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Replace each class or function among overrides with the keys that name it as a plug-in.

    It replaces the code and the arguments of its section. Other keys inside that section then apply, in
    whichever order they stand.
    """
    named, others = {}, {}
    for key, value in overrides.items():
        if is_code(value):
            named[tidy_key(key)] = _section_for(value, key)
        else:
            others[key] = nested_code_named(value, key)
    inside = {
        key: value
        for key, value in others.items()
        if tidy_key(key).startswith(tuple(f"{each}." for each in named))
    }
    result = {key: value for key, value in others.items() if key not in inside}
    for key, section in named.items():
        result |= {f"{key}.{name}": value for name, value in section.items()}
    return result | {tidy_key(key): value for key, value in inside.items()}


def nested_code_named(value: Any, key: str) -> Any:
    """Replace each class or function inside a value with the section that names it."""
    if is_code(value):
        return _section_for(value, key)
    if isinstance(value, Mapping):
        return {name: nested_code_named(item, f"{key}.{name}") for name, item in value.items()}
    return value


def _section_for(given: Any, key: str) -> dict[str, Any]:
    parts, given = key_parts(key), functools.partial(given)
    code: Any = given.func
    if not isinstance(code, type):
        if ".".join(parts[:-1]) != MEASURES:
            raise InputError(f"{key} takes no function. Give a measure as {MEASURES}.NAME, and else a class.")
    elif parts[-1] != "custom" or parts[0] in ("messages", "scoring") or holds_own_names(parts):
        raise InputError(
            f"{key} takes no class. Give it as custom, follower.custom, robust.trust.custom or "
            "channel.custom, and set strategy, follower.law, robust.trust.detector or "
            "channel.model to 'custom'. A measure is a function."
        )
    if given.args:
        raise InputError(f"{key}: give the parameters of {given.func.__name__} by name, as name=value.")
    files = {name: str(value) for name, value in given.keywords.items() if isinstance(value, PurePath)}
    parameters = {name: value for name, value in given.keywords.items() if name not in files}
    blank = PluginSettings() if isinstance(code, type) else FunctionSettings()
    return blank.model_dump() | keys_for(code) | {"parameters": parameters, "files": files}

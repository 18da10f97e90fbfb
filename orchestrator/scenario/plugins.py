"""A scenario's plug-ins: those that it names, and those that its nodes run."""

from collections.abc import Iterator
from functools import reduce
from typing import Any, NamedTuple

from netem.settings import channel_plugins
from orchestrator.node_names import NETEM, VEHICLE
from orchestrator.scenario.keys import settings_in
from orchestrator.scenario.model import Scenario
from platoonbase.plugins.settings import PluginSettings


class UsedPlugin(NamedTuple):
    key: str
    """The section of the scenario that gives it, such as `fleet.cars.2.follower.custom`."""
    door: str
    """That key as its node knows it, such as `follower.custom`."""
    settings: PluginSettings
    vehicle: int | None
    """The first car that runs it. None for netem."""


def plugins_by_node(scenario: Scenario) -> dict[str, dict[str, PluginSettings]]:
    """For netem and each vehicle, by its name: what it runs, by door."""
    cars = {f"{VEHICLE}-{n}": scenario.of_car(n).plugins() for n in range(scenario.fleet.size)}
    return cars | {NETEM: channel_plugins(scenario.channel)}


def used_plugins(scenario: Scenario) -> list[UsedPlugin]:
    """Each once, however many cars run it."""
    used: dict[tuple[str, str], UsedPlugin] = {}
    for vehicle in range(scenario.fleet.size):
        for door, settings in scenario.of_car(vehicle).plugins().items():
            is_own = settings != _at(scenario, door) or (
                settings.source is None and _selects(scenario, vehicle)
            )
            key = f"fleet.cars.{vehicle}.{door}" if is_own else door
            used.setdefault((door, settings.model_dump_json()), UsedPlugin(key, door, settings, vehicle))
    of_netem = channel_plugins(scenario.channel).items()
    return [*used.values(), *(UsedPlugin(door, door, settings, None) for door, settings in of_netem)]


def named_plugins(scenario: Scenario) -> Iterator[tuple[str, PluginSettings, PluginSettings | None]]:
    """Selected or not: a section's key, its settings in full, and the fleet's if it builds on those."""
    for key, given in settings_in(scenario, PluginSettings):
        match key.split(".", 3):
            case ["fleet", "cars", number, door] if given.model_fields_set:
                shared = None if given.source else _at(scenario, door)
                yield key, _at(scenario.of_car(int(number)), door), shared
            case ["fleet", "cars", *_]:
                pass
            case _:
                yield key, given, None


def _selects(scenario: Scenario, vehicle: int) -> bool:
    """Whether it is this car's own choice, and not the fleet's, to run a plug-in."""
    return scenario.of_car(vehicle).plugins().keys() != scenario.plugins().keys()


def _at(settings: Any, key: str) -> PluginSettings:
    found: PluginSettings = reduce(getattr, key.split("."), settings)
    return found

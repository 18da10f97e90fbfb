"""The table of worlds. Other code asks what a world is like, and does not compare its name.

To add a world, write its `World` and its `WorldFactory` (worlds/interface.py), and give it an entry here.
Put its keys in `WorldSettings`, marked with `Needs`.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Literal, NamedTuple

from orchestrator.extras import sumo_version


class WorldKind(NamedTuple):
    factory: str
    """`module:name` of its `WorldFactory`. A run imports only the world that it drives in."""
    can_fork: bool = False
    """Whether all of its state is in our process, so that a deep copy goes on by itself."""
    repeats_exactly: bool = True
    """Whether the same scenario and seed give the same bytes."""
    is_seeded: bool = True
    """Whether the seed can change how it moves cars."""
    needs_server: bool = False
    """Whether it connects to `world.host`. That server takes one run at a time."""
    has_lanes: bool = False
    """Whether its road can have several lanes, of which `route.lane` chooses one."""
    has_strangers: bool = False
    """Whether it can drive other road users beside the fleet."""
    versions: Callable[[], dict[str, str]] = dict
    """Returns the versions of the installed simulators that its results depend on."""


DEFAULT_WORLD = "builtin"

WORLDS = {
    DEFAULT_WORLD: WorldKind(
        "orchestrator.worlds.builtin:BuiltinFactory", can_fork=True, is_seeded=False, has_lanes=True
    ),
    "carla": WorldKind(
        "orchestrator.worlds.carla.factory:CarlaFactory", repeats_exactly=False, needs_server=True
    ),
    "sumo": WorldKind(
        "orchestrator.worlds.sumo.factory:SumoFactory",
        has_lanes=True,
        has_strangers=True,
        versions=lambda: {"sumo": sumo_version()},
    ),
}

if TYPE_CHECKING:
    WorldName = str
else:
    WorldName = Literal[*WORLDS]

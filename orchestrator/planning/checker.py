"""Every plug-in that a run needs is loaded and tried first, so that a broken one is bad input."""

import contextlib
from collections.abc import Sequence

from agents.following.laws import try_law
from agents.settings.driving import VehicleSetup
from netem.settings.setup import ChannelSetup
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.plugins import UsedPlugin, used_plugins
from platoonbase.errors import InputError, RunError
from platoonbase.plugins.deadline import Deadline


def check_plugins(scenario: Scenario, vehicles: Sequence[VehicleSetup], channel: ChannelSetup) -> None:
    """Raises InputError, naming the key, unless each can be built and answers in time."""
    for plugin in used_plugins(scenario):
        try:
            with (
                contextlib.closing(Deadline(scenario.nodes.deadline_s)) as deadline,
                deadline.for_new_plugins(),
            ):
                _try(plugin, vehicles, channel)
        except RunError as error:
            raise InputError(f"{plugin.key}, in a trial call before the run: {error}") from None
        except InputError as error:
            raise InputError(_under_its_key(plugin, str(error))) from None


def _try(plugin: UsedPlugin, vehicles: Sequence[VehicleSetup], channel: ChannelSetup) -> None:
    # Imported here, so that an orchestrator of processes loads no driver and no channel without need.
    if plugin.vehicle is None:
        from netem.trial import try_model

        try_model(channel)
    elif plugin.door == "custom":
        from agents.stations.trial import try_strategy

        try_strategy(vehicles[plugin.vehicle])
    elif plugin.door == "robust.trust.custom":
        from agents.stations.trial import try_detector

        try_detector(vehicles[plugin.vehicle])
    else:
        try_law(vehicles[plugin.vehicle].settings)


def _under_its_key(plugin: UsedPlugin, problem: str) -> str:
    """A node names the door, and does not know that the scenario gave it for one car."""
    if problem.startswith((f"{plugin.door}.", f"{plugin.door}:")):
        return plugin.key + problem.removeprefix(plugin.door)
    return f"{plugin.key}: {problem}"

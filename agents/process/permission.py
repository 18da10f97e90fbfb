"""Which plug-ins a vehicle runs, and so needs its operator's permission for."""

from agents.settings.driving import DrivingSettings
from platoonbase.plugins.settings import PluginSettings


def vehicle_plugins(car: DrivingSettings) -> dict[str, PluginSettings]:
    """By dotted key. The law comes first, since a strategy may build it."""
    plugins = {}
    if car.follower.law == "custom" and car.strategy != "baseline":
        plugins["follower.custom"] = car.follower.custom
    if car.robust.trust.detector == "custom" and car.strategy in ("robust", "custom"):
        plugins["robust.trust.custom"] = car.robust.trust.custom
    if car.strategy == "custom":
        plugins["custom"] = car.custom
    return plugins

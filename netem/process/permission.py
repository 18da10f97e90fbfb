"""Which plug-ins netem runs, and so needs its operator's permission for."""

from netem.settings.channel import ChannelSettings
from platoonbase.plugins.settings import PluginSettings


def channel_plugins(channel: ChannelSettings) -> dict[str, PluginSettings]:
    """By dotted key."""
    return {"channel.custom": channel.custom} if channel.model == "custom" else {}

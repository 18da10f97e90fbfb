"""What the orchestrator and a station's process tell each other, besides observations and controls."""

from typing import NamedTuple

from platoonbase.plugins.permission import Digests
from v2x.link.messages import RadioAccess


class StationWelcome(NamedTuple):
    setup_json: str
    radio: RadioAccess
    plugins: dict[str, Digests]
    """Of those that this station runs, by dotted key."""
    is_recorded: bool = False


class Counters(NamedTuple):
    counts: dict[str, int]

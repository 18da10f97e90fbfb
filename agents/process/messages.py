"""What the orchestrator and a station's process tell each other, besides observations and controls."""

from typing import NamedTuple

from v2x.link.messages import RadioAccess


class StationWelcome(NamedTuple):
    setup_json: str
    radio: RadioAccess
    listens: bool
    """If not, netem sends no inbox."""
    controller_sha256: str | None
    """Of the plug-in controller's files. The code itself is never sent."""


class Broadcast(NamedTuple):
    """A roadside unit's answer to a tick: it commands nothing."""


class Counters(NamedTuple):
    counts: dict[str, int]

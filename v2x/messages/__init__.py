"""The table of message types. Each has a module here, which ends with its entry.

To add a type, put its ASN.1 in asn1/, write its module, and list its entry in MESSAGE_TYPES. The codec, the
scenario's `messages` keys, faults, statistics, records, studies and `platoonlab decode` all read this table.
"""

from functools import lru_cache

from v2x.frame import Sender
from v2x.message_type import AnyMessageType, Message
from v2x.messages.cam import CAM, Cam
from v2x.messages.custom import CustomMessage, CustomType
from v2x.messages.denm import DENM, Denm
from v2x.messages.intersection_map import MAP, IntersectionMap, Lane
from v2x.messages.lhm import LHM, MAX_RELAYED_CARS, LastHeard, Lhm
from v2x.messages.pam import (
    MAX_KNOWN_SIGNALS,
    MAX_PLATOON_SIZE,
    PAM,
    REVISIONS,
    KnownSignal,
    Lengths,
    Pam,
    Split,
)
from v2x.messages.pcm import MAX_LANE, PCM, Pcm
from v2x.messages.spat import SPAT, Spat
from v2x.signal_timing import Colour, Phase

__all__ = [
    "CAM",
    "DENM",
    "FIRST_GHOST_STATION",
    "FIRST_RSU_STATION",
    "FIRST_TRAFFIC_STATION",
    "LHM",
    "MAP",
    "MAX_KNOWN_SIGNALS",
    "MAX_LANE",
    "MAX_PLATOON_SIZE",
    "MAX_RELAYED_CARS",
    "MESSAGE_NAMES",
    "MESSAGE_SPELLINGS",
    "MESSAGE_TYPES",
    "MOST_SIGNALS",
    "PAM",
    "PCM",
    "REVISIONS",
    "SPAT",
    "AnyMessageType",
    "Cam",
    "Colour",
    "CustomMessage",
    "CustomType",
    "Denm",
    "IntersectionMap",
    "KnownSignal",
    "Lane",
    "LastHeard",
    "Lengths",
    "Lhm",
    "Message",
    "Pam",
    "Pcm",
    "Phase",
    "Sender",
    "Spat",
    "Split",
    "message_types",
]
"""For short imports. A new type need not be added here."""

MESSAGE_TYPES: tuple[AnyMessageType, ...] = (PAM, PCM, SPAT, MAP, LHM, CAM, DENM)
"""The types that every run has. Those of our own design have ports and ids far from any that ETSI assigns."""

MESSAGE_NAMES = tuple(kind.name for kind in MESSAGE_TYPES)
MESSAGE_SPELLINGS = {
    name.lower(): kind.name for kind in MESSAGE_TYPES for name in (kind.name, kind.asn1.name)
}
"""The name of each type, by the lower-case words that users may call it."""

FIRST_RSU_STATION = 1000
"""Vehicle n is station n, and the roadside unit of signal n is station 1000 + n."""
MOST_SIGNALS = 500
FIRST_GHOST_STATION = 10_000
"""The car that fault n makes up is station 10,000 + n."""
FIRST_TRAFFIC_STATION = 100_000
"""SUMO's equipped cars are numbered from here, as they appear."""


@lru_cache(maxsize=16)
def message_types(custom_types: tuple[CustomType, ...]) -> tuple[AnyMessageType, ...]:
    """Return the table of one run: our types, then the user's, which may take the name of one of ours."""
    taken = {own.name.lower() for own in custom_types}
    ours = (kind for kind in MESSAGE_TYPES if kind.name.lower() not in taken)
    return (*ours, *(own.message_type(place) for place, own in enumerate(custom_types)))

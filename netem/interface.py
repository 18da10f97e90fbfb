"""The data that the orchestrator and the channel exchange, and the check of a fault against a run."""

from collections.abc import Sequence
from typing import NamedTuple

from netem.faults import Fault
from netem.settings import ChannelSettings, read_delivery_table
from platoonbase.errors import InputError
from platoonbase.settings import Settings
from v2x.messages import CustomType, message_types
from v2x.reference import Reference
from v2x.settings import MessageSettings, read_custom_types

DELIVERED, IN_FLIGHT = "delivered", "in_flight"
"""The fates in the fate log that are no cause of a drop."""

OUTSIDE, TRAFFIC = "outside", "traffic"
"""The kinds of visitor: a station of another stack, such as `outside-0`, and any of SUMO's equipped cars."""
MOST_VISITORS = {OUTSIDE: 64, TRAFFIC: 1000}
_FIRST_VISITOR_ID = {OUTSIDE: 2000, TRAFFIC: 3000}
_TO_GET = {OUTSIDE: " Outside stations need --bridge.", TRAFFIC: " That name needs world.equipped_share."}


class Station(NamedTuple):
    station_id: int
    name: str
    """`vehicle-3`, `rsu-0`, `outside-0` or `traffic`: how faults, figures and messages name it."""
    listens: bool
    """False for unequipped cars, and roadside units that do not relay: no frame is offered to them."""
    backhaul_ms: float | None = None
    """The delay of the wire that brings it what other wired stations hear. None without a wire."""
    is_visitor: bool = False
    """Whether it is no node of ours, but a place that stations take while they are on the air."""


class Antenna(NamedTuple):
    x_m: float
    y_m: float
    s_m: float
    """Along the route, not necessarily wrapped. NaN for a visitor that is off the route."""


class Visitor(NamedTuple):
    """A station that is on the air in one tick, and is no node of ours."""

    place: int
    """Among the channel's stations."""
    antenna: Antenna
    frames: list[bytes]


class Heard(NamedTuple):
    """The visitors' inboxes. Many hold the same frames, so each frame travels to the orchestrator once."""

    frames: Sequence[bytes] = ()
    inboxes: Sequence[tuple[int, list[int]]] = ()
    """A visitor's place, and the indices of its frames."""


def visitor_stations(kind: str) -> list[Station]:
    """Return the places for one kind of visitor. They follow the nodes in the channel's list."""
    return [
        Station(
            _FIRST_VISITOR_ID[kind] + n,
            f"{kind}-{n}" if kind == OUTSIDE else kind,
            kind == OUTSIDE,
            None,
            True,
        )
        for n in range(MOST_VISITORS[kind])
    ]


class SentFrame(NamedTuple):
    sent_s: float
    data: bytes


class FatePage(NamedTuple):
    """One compressed block of the fate log."""

    first_tick: int
    block: bytes


class ChannelSetup(Settings):
    """All that the channel needs to start, as plain data that can travel to another host."""

    settings: ChannelSettings
    faults: tuple[Fault, ...]
    seed: int
    step_s: float
    stations: tuple[Station, ...]
    lap_m: float | None
    """None on an open route."""
    delivery_table: tuple[tuple[float, float], ...]
    """The user's (distance, delivery) by rising distance. The file itself is not read again."""
    intervals_s: dict[str, float]
    custom_types: tuple[CustomType, ...]
    reference: Reference = Reference()
    """The origin of places and times, which is needed to rewrite a liar's frames."""

    @property
    def node_count(self) -> int:
        return sum(not station.is_visitor for station in self.stations)

    @property
    def message_types(self) -> tuple[str, ...]:
        return tuple(kind.name for kind in message_types(self.custom_types))


def channel_setup(
    settings: ChannelSettings,
    faults: Sequence[Fault],
    *,
    seed: int,
    step_s: float,
    stations: Sequence[Station],
    lap_m: float | None,
    messages: MessageSettings | None = None,
    reference: Reference | None = None,
) -> ChannelSetup:
    """Read the channel's input files and check the faults. Raises InputError."""
    messages = messages or MessageSettings()
    setup = ChannelSetup(
        settings=settings,
        faults=(),
        seed=seed,
        step_s=step_s,
        stations=tuple(stations),
        lap_m=lap_m,
        delivery_table=read_delivery_table(settings.table) if settings.table else (),
        intervals_s=messages.intervals_s(),
        custom_types=read_custom_types(messages),
        reference=reference or Reference(),
    )
    checked = tuple(checked_fault(fault, setup, f"faults.{number}.") for number, fault in enumerate(faults))
    return setup.model_copy(update={"faults": checked})


def checked_fault(fault: Fault, setup: ChannelSetup, key_prefix: str = "") -> Fault:
    """Return the fault with its message types spelt as the run spells them.

    Raises InputError for a station or a message type that the run does not have.
    """
    _check_stations(fault, setup.stations, key_prefix)
    if not fault.messages:
        return fault
    known = {name.lower(): name for name in setup.message_types}
    for name in fault.messages:
        if name.lower() not in known:
            raise InputError(
                f"{key_prefix}messages: there is no {name}; the message types are "
                f"{', '.join(known.values())}. Name one of them, or add yours to messages.custom."
            )
    return fault.model_copy(update={"messages": tuple(known[name.lower()] for name in fault.messages)})


def _check_stations(fault: Fault, stations: Sequence[Station], key_prefix: str) -> None:
    names = [station.name for station in stations]
    named = {
        "sender": (fault.sender,),
        "receiver": (fault.receiver,),
        "link": fault.link or (),
        "dead": fault.dead or (),
    }
    for key, wanted in named.items():
        for name in wanted:
            if name is not None and name not in names:
                cure = (
                    _TO_GET.get(name.partition("-")[0], "")
                    if f"{OUTSIDE}-0" not in names or name == TRAFFIC
                    else ""
                )
                raise InputError(
                    f"{key_prefix}{key}: there is no {name}. This run has {_list_names(names)}.{cure}"
                )
    if fault.receiver == TRAFFIC:
        raise InputError(
            f"{key_prefix}receiver: SUMO's cars only send. Name {TRAFFIC} as the sender instead."
        )
    is_deaf = any(station.name == fault.receiver and not station.listens for station in stations)
    if fault.receiver and fault.receiver.startswith("rsu") and is_deaf:
        raise InputError(
            f"{key_prefix}receiver: roadside units only send. Name {fault.receiver} as the sender instead, "
            "or set roadside.relay=true."
        )


def _list_names(names: Sequence[str]) -> str:
    kinds = (
        [name for name in names if name.startswith(kind)] for kind in ("vehicle", "rsu", OUTSIDE, TRAFFIC)
    )
    spans = [kind[0] if kind[0] == kind[-1] else f"{kind[0]} to {kind[-1]}" for kind in kinds if kind]
    return " and ".join(spans) or "no station"

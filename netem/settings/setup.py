"""All that the channel needs to start, as plain data that can travel to another host."""

from collections.abc import Sequence

from netem.interface import Station
from netem.settings.channel import ChannelSettings
from netem.settings.delivery_table import read_delivery_table
from netem.settings.faults import Fault
from platoonbase.errors import InputError
from platoonbase.inputs.settings import Settings
from v2x.settings import MessageSettings


class ChannelSetup(Settings):
    settings: ChannelSettings
    faults: tuple[Fault, ...]
    seed: int
    step_s: float
    stations: tuple[Station, ...]
    lap_m: float | None
    """None on an open route."""
    delivery_table: tuple[tuple[float, float], ...]
    """The user's (distance, delivery) by rising distance. The file itself is not read again."""


def channel_setup(
    settings: ChannelSettings,
    faults: Sequence[Fault],
    *,
    seed: int,
    step_s: float,
    stations: Sequence[Station],
    lap_m: float | None,
    messages: MessageSettings | None = None,
) -> ChannelSetup:
    for number, fault in enumerate(faults):
        check_fault(fault, stations, f"faults.{number}.")
    return ChannelSetup(
        settings=settings,
        faults=tuple(faults),
        seed=seed,
        step_s=step_s,
        stations=tuple(stations),
        lap_m=lap_m,
        delivery_table=read_delivery_table(settings.table) if settings.table else (),
    )


def check_fault(fault: Fault, stations: Sequence[Station], key_prefix: str = "") -> None:
    """Refuse a fault that names a station which this run does not have."""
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
                raise InputError(f"{key_prefix}{key}: there is no {name}. This run has {_list_names(names)}.")
    if fault.receiver and fault.receiver.startswith("rsu"):
        raise InputError(
            f"{key_prefix}receiver: roadside units only send. Name {fault.receiver} as the sender instead."
        )


def _list_names(names: Sequence[str]) -> str:
    kinds = ([name for name in names if name.startswith(kind)] for kind in ("vehicle", "rsu"))
    spans = [kind[0] if len(kind) == 1 else f"{kind[0]} to {kind[-1]}" for kind in kinds if kind]
    return " and ".join(spans) or "no station"

"""What an entry of the table of message types says. The table is `v2x.messages.MESSAGE_TYPES`."""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, Protocol, Self, TypeVar

from platoonbase.settings import Needs
from v2x.wire import uper
from v2x.wire.modules import VERSION_1
from v2x.wire.units import Units, iso_time, utc_of_its_ms
from v2x.wire.uper import Value

PROTOCOL_VERSION = 2
PDU_HEADER_BYTES = 6
"""ETSI's ItsPduHeader, with which every message begins: the version, the message id and the station id."""

Record = dict[str, Any]
"""A message as plain data, for `platoonlab decode`.

Keys in the standard's spelling hold the standard's raw values. Keys that end in a unit are worked out.
"""


class Message(Protocol):
    """A message as programs see it: SI units, seconds since the run began, and metres east and north."""

    @property
    def station_id(self) -> int: ...
    @property
    def generated_s(self) -> float: ...


Content = TypeVar("Content", bound=Message)


class Syntax(Protocol):
    """The ASN.1 type of a whole message, which is ETSI's header and a body."""

    @property
    def name(self) -> str: ...
    def pack(self, header: Value, body: Any) -> bytes: ...
    def unpack(self, pdu: bytes) -> tuple[Value, Any]: ...


class Asn1Type(NamedTuple):
    """A type in asn1/ of the form `name ::= SEQUENCE {header ItsPduHeader, body_field ...}`."""

    name: str
    body_field: str
    has_version_1: bool = False
    """Whether protocol version 1 has other bits. See `v2x.wire.modules.compiled_type`."""

    def pack(self, header: Value, body: Value) -> bytes:
        return uper.encode(self.name, {"header": header, self.body_field: body})

    def unpack(self, pdu: bytes) -> tuple[Value, Value]:
        value = uper.decode(self.name + VERSION_1 * (self.has_version_1 and pdu.startswith(b"\1")), pdu)
        return value["header"], value[self.body_field]


class Rate(NamedTuple):
    """The scenario key `messages.NAME_hz`, for a type that is sent at a fixed rate."""

    default_hz: float
    description: str
    should_be_even: bool = True
    """Whether to warn if the period is no whole number of ticks."""
    needs: tuple[Needs, ...] = ()
    """What a scenario must have for the type to be sent at all."""


class Switch(NamedTuple):
    """The scenario key `messages.NAME`, off by default, for a type that has its own rules for sending."""

    description: str


def _as_json(record: Record) -> Iterator[str]:
    yield json.dumps(record["message"])


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class MessageType(Generic[Content]):
    """All that the rest of platoonlab knows about one type of message."""

    name: str
    """As faults, statistics and `platoonlab decode` spell it."""
    message_class: type[Content]
    setting: Rate | Switch | None = None

    # On the air
    port: int
    message_id: int
    from_roadside: bool = False
    """Whether roadside units send it. Otherwise cars do."""
    is_from_any_stack: bool = False
    """Whether it is read however it is framed or signed. Otherwise only as we frame it."""
    traffic_class: int = 2
    area_radius_m: int | None = None
    """With this, it goes by GeoBroadcast to a circle around its sender. Otherwise by single-hop broadcast."""

    # To and from ASN.1
    asn1: Syntax
    encode: Callable[[Content, Units], bytes]
    decode: Callable[[bytes, int, Units], Content]
    """Takes the UPER bytes and the frame's time, in ms since the run began. Raises FrameError."""

    # At a receiver
    is_event: bool = False
    """Whether each one is handed over as it arrives. Otherwise the newest from each sender is kept."""
    subject: Callable[[bytes], int] | None = None
    """For a sender that reports on several things: reads from the UPER bytes which one, as a 16-bit id."""

    # In `platoonlab decode`
    j2735: tuple[int, str] | None = None
    """The message id and the ASN.1 type of the body, where J2735 has the same message."""
    summarise: Callable[[Value, Any], Record] | None = None
    """What most users look for, from the header (empty in J2735) and the body."""
    rows: Callable[[Record], Iterator[str]] = _as_json
    """The lines that show a record in the table."""

    def __repr__(self) -> str:
        return self.name

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self

    def pack(self, station_id: int, body: Value) -> bytes:
        """Return the UPER bytes of a message with this body. Raises RangeError."""
        return self.asn1.pack(pdu_header(self.message_id, station_id), body)


AnyMessageType = MessageType[Any]


def pdu_header(message_id: int, station_id: int) -> Value:
    return {"protocolVersion": PROTOCOL_VERSION, "messageID": message_id, "stationID": station_id}


@dataclass(frozen=True)
class TimedBody(Generic[Content]):
    """Reads the types of our own design, whose body has its `generationTime` in ITS time."""

    asn1: Asn1Type
    read: Callable[[int, Value, int], Content]
    """Takes the station id, the body, and the ITS time from which seconds count."""

    def decode(self, pdu: bytes, generated_ms: int, units: Units) -> Content:
        header, body = self.asn1.unpack(pdu)
        return self.read(header["stationID"], body, units.clock.start_its_ms)

    def summarise(self, header: Value, body: Value) -> Record:
        """Return the fields, with a date for `generated_s`: a recording does not say when its run began."""
        its_ms = body["generationTime"]
        fields: Record = _as_plain_data(self.read(header["stationID"], body, its_ms))
        del fields["generated_s"]
        return {"generated": iso_time(utc_of_its_ms(its_ms), "milliseconds")} | fields


def _as_plain_data(value: Any) -> Any:
    if hasattr(value, "_asdict"):
        return {name: _as_plain_data(field) for name, field in value._asdict().items()}
    return list(map(_as_plain_data, value)) if isinstance(value, tuple) else value

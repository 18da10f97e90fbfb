"""Decodes a bare message, ETSI's or J2735's, as what its first bytes say it is."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from v2x.custom_types import CustomType
from v2x.messages import MessageType
from v2x.recordings import other_types
from v2x.wire import custom_value, uper
from v2x.wire.errors import FrameError
from v2x.wire.frame import MESSAGE_ID, PDU_HEADER_BYTES, PROTOCOL_VERSION
from v2x.wire.uper import Value

_ETSI_KINDS = {message_id: kind for kind, message_id in MESSAGE_ID.items() if isinstance(kind, MessageType)}
_ETSI_TYPE_AND_BODY = {
    MessageType.SPAT: ("SPATEM", "spat"),
    MessageType.MAP: ("MAPEM", "map"),
    MessageType.PAM: ("PAM", "pam"),
    MessageType.PCM: ("PCM", "pcm"),
    MessageType.LHM: ("LHM", "lhm"),
}

_J2735_KIND_AND_TYPE = {18: (MessageType.MAP, "MapData"), 19: (MessageType.SPAT, "SPAT")}

_LARGEST_MESSAGE_BYTES = 2**18


class Pdu(NamedTuple):
    kind: str
    """A MessageType, or the name of a user's own."""
    header: Value | None
    """None in J2735."""
    body: Any
    ignored_bytes: int = 0
    """After a MessageFrame, which gives its own length. Logs often leave a signature there."""


class Identified(NamedTuple):
    """One of the standard messages or of ours, not yet decoded."""

    kind: MessageType
    type_name: str
    data: bytes
    ignored_bytes: int = 0


def decode(data: bytes, custom_types: Sequence[CustomType] = ()) -> Pdu:
    _check_length(data)
    place = other_types.CUSTOM_PLACES.get(data[1]) if 0 < data[0] <= PROTOCOL_VERSION else None
    if place is not None and place < len(custom_types):
        own, header = custom_types[place], uper.decode("ItsPduHeader", data[:PDU_HEADER_BYTES])
        return Pdu(own.name, header, custom_value.decode(own.name, own.compiled(), data[PDU_HEADER_BYTES:]))
    found = identify(data)
    value = uper.decode(found.type_name, found.data)
    if "header" in value:
        return Pdu(found.kind, value["header"], value[_ETSI_TYPE_AND_BODY[found.kind][1]])
    if found.kind is MessageType.MAP:
        _raise_longitudes(value)
    return Pdu(found.kind, None, value, found.ignored_bytes)


def identify(data: bytes) -> Identified:
    _check_length(data)
    if data[0] > PROTOCOL_VERSION:
        raise FrameError(f"{data[:2].hex()} starts neither an ETSI message nor a J2735 MessageFrame")
    if data[1] not in (_ETSI_KINDS if data[0] else _J2735_KIND_AND_TYPE):
        raise other_types.refusal(data)
    if data[0]:
        kind = _ETSI_KINDS[data[1]]
        return Identified(kind, _ETSI_TYPE_AND_BODY[kind][0], data)
    envelope, rest = uper.decode_start("MessageFrame", data)
    return Identified(*_J2735_KIND_AND_TYPE[data[1]], envelope["value"], len(rest) if any(rest) else 0)


def warning_of(ignored_bytes: int) -> dict[str, str]:
    return {"warning": f"{ignored_bytes} bytes after the MessageFrame were ignored"} if ignored_bytes else {}


def _check_length(data: bytes) -> None:
    if len(data) < 3:
        raise FrameError("too short for a message")
    if len(data) > _LARGEST_MESSAGE_BYTES:
        raise FrameError(f"longer than the limit of {_LARGEST_MESSAGE_BYTES // 1024} KiB for a message")


def _raise_longitudes(value: Any) -> None:
    """J2735's lower bound for a longitude lies one unit above ETSI's, with which we decoded."""
    if isinstance(value, dict):
        for name in value.keys() & {"long", "lon"}:
            value[name] += 1
        value = list(value.values())
    if isinstance(value, list | tuple):
        for part in value:
            _raise_longitudes(part)

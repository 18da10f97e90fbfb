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


def decode(data: bytes, custom_types: Sequence[CustomType] = ()) -> Pdu:
    if len(data) < 3:
        raise FrameError("too short for a message")
    if len(data) > _LARGEST_MESSAGE_BYTES:
        raise FrameError(f"longer than the limit of {_LARGEST_MESSAGE_BYTES // 1024} KiB for a message")
    if data[0] == 0:
        return _j2735(data)
    if data[0] <= PROTOCOL_VERSION:
        return _etsi(data, custom_types)
    raise FrameError(f"{data[:2].hex()} starts neither an ETSI message nor a J2735 MessageFrame")


def _etsi(data: bytes, custom_types: Sequence[CustomType]) -> Pdu:
    if (place := other_types.CUSTOM_PLACES.get(data[1])) is not None and place < len(custom_types):
        own, header = custom_types[place], uper.decode("ItsPduHeader", data[:PDU_HEADER_BYTES])
        return Pdu(own.name, header, custom_value.decode(own.name, own.compiled(), data[PDU_HEADER_BYTES:]))
    if data[1] not in _ETSI_KINDS:
        raise other_types.refusal(data)
    kind = _ETSI_KINDS[data[1]]
    type_name, body_name = _ETSI_TYPE_AND_BODY[kind]
    value = uper.decode(type_name, data)
    return Pdu(kind, value["header"], value[body_name])


def _j2735(data: bytes) -> Pdu:
    if data[1] not in _J2735_KIND_AND_TYPE:
        raise other_types.refusal(data)
    kind, type_name = _J2735_KIND_AND_TYPE[data[1]]
    envelope, rest = uper.decode_start("MessageFrame", data)
    body = uper.decode(type_name, envelope["value"])
    if kind is MessageType.MAP:
        _raise_longitudes(body)
    return Pdu(kind, None, body, len(rest) if any(rest) else 0)


def _raise_longitudes(value: Any) -> None:
    """J2735's lower bound for a longitude lies one unit above ETSI's, with which we decoded."""
    if isinstance(value, dict):
        for name in value.keys() & {"long", "lon"}:
            value[name] += 1
        value = list(value.values())
    if isinstance(value, list | tuple):
        for part in value:
            _raise_longitudes(part)

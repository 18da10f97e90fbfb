"""Decodes a bare message, ETSI's or J2735's, as the type that its first two bytes name."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from v2x.message_type import PDU_HEADER_BYTES, PROTOCOL_VERSION, AnyMessageType
from v2x.messages.custom import CUSTOM_MESSAGE_IDS
from v2x.wire import uper
from v2x.wire.errors import FrameError
from v2x.wire.uper import Value

CUSTOM = "custom"
"""What a user's own message is called while its ASN.1 type is not at hand."""

# The standards' other messages. Unless the table has them, they are only told from damaged bytes.
_ETSI_NAMES = {
    **{3: "POI", 6: "IVIM", 7: "EV-RSR", 9: "SREM", 10: "SSEM", 11: "EVCSN"},
    **{12: "SAEM", 13: "RTCMEM", 14: "CPM", 15: "IMZM", 16: "VAM", 20: "MCM"},
    **dict.fromkeys(CUSTOM_MESSAGE_IDS, CUSTOM),
}
_J2735_NAMES = {
    **{20: "BSM", 21: "CSR", 22: "EVA", 23: "ICA", 24: "NMEA", 25: "PDM", 26: "PVD", 27: "RSA"},
    **{28: "RTCM", 29: "SRM", 30: "SSM", 31: "TIM", 32: "PSM", 33: "RSM", 41: "SDSM"},
}
_LARGEST_MESSAGE_BYTES = 2**18


class OtherTypeError(FrameError):
    """A message that looks sound, and is of a type that we do not decode."""

    def __init__(self, message: str, other_type: str) -> None:
        super().__init__(message)
        self.other_type = other_type


class Pdu(NamedTuple):
    """A message whose type is known, and which is not decoded yet."""

    kind: AnyMessageType
    is_j2735: bool
    asn1_name: str
    data: bytes
    """A value of that ASN.1 type: ETSI's whole message, or the body of J2735's MessageFrame."""
    ignored_bytes: int = 0
    """What follows a MessageFrame, which gives its own length. Logs often leave a signature there."""

    def decode(self) -> tuple[Value, Any]:
        """Return the header, which is empty in J2735, and the body. Raises FrameError."""
        if not self.is_j2735:
            return self.kind.asn1.unpack(self.data)
        body = uper.decode(self.asn1_name, self.data)
        _raise_longitudes(body)
        return {}, body

    def warning(self) -> dict[str, str]:
        text = f"{self.ignored_bytes} bytes after the MessageFrame were ignored"
        return {"warning": text} if self.ignored_bytes else {}


def identify(data: bytes, types: Sequence[AnyMessageType]) -> Pdu:
    """Find which of the types a message is of. Raises FrameError, or OtherTypeError."""
    if len(data) < 3:
        raise FrameError("too short for a message")
    if len(data) > _LARGEST_MESSAGE_BYTES:
        raise FrameError(f"longer than the limit of {_LARGEST_MESSAGE_BYTES // 1024} KiB for a message")
    version, message_id = data[:2]  # where ETSI has its version, J2735 has a zero
    if version > PROTOCOL_VERSION:
        raise FrameError(f"{data[:2].hex()} starts neither an ETSI message nor a J2735 MessageFrame")
    for kind in types:
        if version and message_id == kind.message_id:
            return Pdu(kind, False, kind.asn1.name, data)
        if not version and kind.j2735 and message_id == kind.j2735[0]:
            envelope, rest = uper.decode_start("MessageFrame", data)
            return Pdu(kind, True, kind.j2735[1], envelope["value"], len(rest) if any(rest) else 0)
    raise _refusal(data)


def other_type_of(data: bytes) -> str | None:
    """Return the name of a type that we do not decode, going by the first two bytes alone."""
    if len(data) < 2 or data[0] > PROTOCOL_VERSION:
        return None
    return (_ETSI_NAMES if data[0] else _J2735_NAMES).get(data[1])


def _refusal(data: bytes) -> FrameError:
    """Return the error for a message of no known type: OtherTypeError if header and length are sound."""
    message_id = f"{'ETSI' if data[0] else 'J2735'} message id {data[1]}"
    if (name := other_type_of(data)) is None:
        return FrameError(f"{message_id} is not supported")
    try:
        body = data[PDU_HEADER_BYTES:] if data[0] else uper.decode_start("MessageFrame", data)[0]["value"]
    except FrameError:
        body = b""
    if not body:
        return FrameError(f"{message_id} ({name}) is cut short")
    if name == CUSTOM:
        key = f"messages.custom.{CUSTOM_MESSAGE_IDS.index(data[1])}"
        return OtherTypeError(f"a run's own message, {key}; name its type with --asn FILE:TYPE", name)
    return OtherTypeError(f"{message_id} ({name}) is not supported", name)


def _raise_longitudes(value: Any) -> None:
    """Add one to each longitude: J2735's lower bound lies one unit above ETSI's, with which we decoded."""
    if isinstance(value, dict):
        for name in value.keys() & {"long", "lon"}:
            value[name] += 1
        value = list(value.values())
    if isinstance(value, list | tuple):
        for part in value:
            _raise_longitudes(part)

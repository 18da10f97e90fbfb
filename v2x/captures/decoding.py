"""Decodes a bare message, ETSI's or J2735's, as what its first bytes say it is."""

from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from v2x.custom_types import CustomType
from v2x.messages import MessageType
from v2x.wire import custom_value, uper
from v2x.wire.errors import FrameError
from v2x.wire.frame import MESSAGE_ID, PDU_HEADER_BYTES, PROTOCOL_VERSION
from v2x.wire.modules import compiled_types
from v2x.wire.uper import Value

# JOINED v2x/captures/decoding.py: The standards' other messages, such as CAM and BSM: told from damaged bytes, and not decoded.


CUSTOM = "custom"
"""What a user's own message is called while its ASN.1 type is not at hand."""
CUSTOM_PLACES = {message_id: kind for kind, message_id in MESSAGE_ID.items() if isinstance(kind, int)}

_ETSI = {
    **{1: "DENM", 2: "CAM", 3: "POI", 6: "IVIM", 7: "EV-RSR", 9: "SREM", 10: "SSEM", 11: "EVCSN"},
    **{12: "SAEM", 13: "RTCMEM", 14: "CPM", 15: "IMZM", 16: "VAM", 20: "MCM"},
    **dict.fromkeys(CUSTOM_PLACES, CUSTOM),
}
_J2735 = {
    **{20: "BSM", 21: "CSR", 22: "EVA", 23: "ICA", 24: "NMEA", 25: "PDM", 26: "PVD", 27: "RSA"},
    **{28: "RTCM", 29: "SRM", 30: "SSM", 31: "TIM", 32: "PSM", 33: "RSM", 41: "SDSM"},
}
# ETSI's messages do not give their length, but their mandatory fields need at least this.
_LEAST_BODY_BYTES = {"CAM": 20, "DENM": 32}


class OtherTypeError(FrameError):
    def __init__(self, message: str, other_type: str) -> None:
        super().__init__(message)
        self.other_type = other_type


def type_of(data: bytes) -> str | None:
    """By the first two bytes alone."""
    if len(data) < 2 or data[0] > PROTOCOL_VERSION:
        return None
    return (_ETSI if data[0] else _J2735).get(data[1])


def refusal(data: bytes) -> FrameError:
    """An OtherTypeError if the message is sound as far as its header and its length tell."""
    message_id = f"{'ETSI' if data[0] else 'J2735'} message id {data[1]}"
    if (name := type_of(data)) is None:
        return FrameError(f"{message_id} is not supported")
    try:
        body = data[PDU_HEADER_BYTES:] if data[0] else uper.decode_start("MessageFrame", data)[0]["value"]
    except FrameError:
        body = b""
    if len(body) < _LEAST_BODY_BYTES.get(name, 1):
        return FrameError(f"{message_id} ({name}) is cut short")
    if name == CUSTOM:
        key = f"messages.custom.{CUSTOM_PLACES[data[1]]}"
        return OtherTypeError(f"a run's own message, {key}; name its type with --asn FILE:TYPE", name)
    return OtherTypeError(f"{message_id} ({name}) is not supported", name)


# JOINED v2x/captures/decoding.py: Decodes long series of SPaT quickly.
#
# A controller repeats a few layouts, in which only the times and counters change, and UPER gives those a fixed
# place. So each layout is decoded in full once, and its later messages are read off by shifting.


_HIGHEST = {
    **dict.fromkeys(("startTime", "minEndTime", "maxEndTime", "likelyTime", "nextTime"), 36_111),
    **{"moy": 527_040, "timeStamp": 527_040, "revision": 127},
}
"""The fields that change from one message to the next, with the most that is in range."""

_LAYOUTS_OF_A_LENGTH = 64


class _Field(int):
    """A decoded number that knows where its bits were."""

    shift: int
    mask: int

    def __add__(self, lower_bound: int) -> int:
        return self if lower_bound == 0 else int(self) + lower_bound

    __radd__ = __add__


class _PlacingBits(uper.Bits):
    def read_non_negative_binary_integer(self, width: int) -> int:
        field = _Field(super().read_non_negative_binary_integer(width))
        field.shift, field.mask = self.number_of_bits, (1 << width) - 1
        return field


class Skimmed(NamedTuple):
    layout: Value
    """The first message that was laid out like this one. Its ids, states and status are this one's too."""
    bits: int

    def own(self, part: Value) -> Value:
        """The plain fields of a part of the layout, with this message's values."""
        return {
            name: self.bits >> value.shift & value.mask if type(value) is _Field else value
            for name, value in part.items()
        }


class _Layout(NamedTuple):
    fixed_mask: int
    fixed_bits: int
    limits: list[tuple[int, int]]
    """The mask of each changing field, and its highest value in that place."""
    value: Value


class Skimmer:
    def __init__(self) -> None:
        self._layouts: dict[tuple[str, int], deque[_Layout]] = defaultdict(
            lambda: deque(maxlen=_LAYOUTS_OF_A_LENGTH)
        )

    def skim(self, type_name: str, data: bytes) -> Skimmed:
        """Raises FrameError for just what `uper.decode` refuses."""
        bits, layouts = int.from_bytes(data), self._layouts[type_name, len(data)]
        for fixed_mask, fixed_bits, limits, value in layouts:
            if bits & fixed_mask == fixed_bits and all(bits & mask <= most for mask, most in limits):
                return Skimmed(value, bits)
        uper.decode(type_name, data)
        value = compiled_types()[type_name].type.decode(_PlacingBits(data))
        limits = list(_limits(value))
        fixed_mask = ~sum(mask for mask, _ in limits)
        layouts.appendleft(_Layout(fixed_mask, bits & fixed_mask, limits, value))
        return Skimmed(value, bits)


def _limits(value: Any) -> Iterator[tuple[int, int]]:
    if isinstance(value, list):
        for item in value:
            yield from _limits(item)
    elif isinstance(value, dict):
        for name, item in value.items():
            if name in _HIGHEST and isinstance(item, _Field):
                yield item.mask << item.shift, _HIGHEST[name] << item.shift
            else:
                yield from _limits(item)


# JOINED v2x/captures/decoding.py:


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
    place = CUSTOM_PLACES.get(data[1]) if 0 < data[0] <= PROTOCOL_VERSION else None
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
        raise refusal(data)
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

"""The message in a WAVE short message (IEEE 1609.3), versions 2 and 3."""

from v2x.recordings import security
from v2x.recordings.cursor import Cursor
from v2x.wire.errors import FrameError

ETHERTYPE = 0x88DC

_HAS_OPTIONS = 0x08
_LAST_PSID_TRANSPORT, _LAST_PORT_TRANSPORT = 1, 3
_FIRST_DATA_ELEMENT, _SAFETY_SUPPLEMENT = 0x80, 0x81


def payload(packet: bytes) -> bytes:
    cursor = Cursor(packet, "WSMP packet")
    first = cursor.number()
    subtype, version = first >> 4, first & 0x07
    if subtype or version not in (2, 3):
        raise FrameError(f"WSMP version {version} with subtype {subtype} is not supported")
    data = _version_2_data(cursor) if version == 2 else _version_3_data(cursor, bool(first & _HAS_OPTIONS))
    return security.opened(data) if security.is_envelope(data) else data


def _version_3_data(cursor: Cursor, has_options: bool) -> bytes:
    if has_options:
        _skip_options(cursor)
    transport = cursor.number()
    if transport <= _LAST_PSID_TRANSPORT:
        cursor.prefixed_number()
    elif transport <= _LAST_PORT_TRANSPORT:
        cursor.take(4)
    else:
        raise FrameError(f"WSMP transport {transport} is not supported")
    if transport % 2:
        _skip_options(cursor)
    return cursor.take(cursor.prefixed_number())


def _skip_options(cursor: Cursor) -> None:
    for _ in range(cursor.prefixed_number()):
        cursor.take(1)
        cursor.take(cursor.prefixed_number())


def _version_2_data(cursor: Cursor) -> bytes:
    cursor.prefixed_number()  # the PSID
    while (element := cursor.number()) < _FIRST_DATA_ELEMENT:
        cursor.take(cursor.number())
    data = Cursor(cursor.take(cursor.number(2) & 0x0FFF), "WSMP packet")
    # The supplement's control bytes go on while their top bit is set.
    while element == _SAFETY_SUPPLEMENT and data.number() & 0x80:
        pass
    return data.rest()

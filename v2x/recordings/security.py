"""Opens the security envelopes of IEEE 1609.2 and ETSI TS 103 097. Signatures are not checked."""

from v2x.recordings.cursor import Cursor
from v2x.wire.errors import FrameError

_IEEE_VERSION = 3
_UNSECURED, _SIGNED, _ENCRYPTED = 0x80, 0x81, 0x82
_HOLDS_ITS_DATA = 0x40

_OLD_ETSI_VERSION = 2
_OLD_UNSECURED, _OLD_SIGNED = 0, 1


def is_envelope(data: bytes) -> bool:
    return len(data) > 1 and data[0] == _IEEE_VERSION and data[1] >= _UNSECURED


def opened(envelope: bytes) -> bytes:
    cursor = Cursor(envelope, "security envelope")
    version = cursor.number()
    if version == _OLD_ETSI_VERSION:
        return _opened_old_etsi(cursor)
    while version == _IEEE_VERSION:
        content = cursor.number()
        if content == _UNSECURED:
            length = cursor.number()
            return cursor.take(length if length < 0x80 else cursor.number(length - 0x80))
        if content == _ENCRYPTED:
            raise FrameError("the IEEE 1609.2 payload is encrypted")
        if content != _SIGNED:
            raise FrameError(f"the IEEE 1609.2 content of type {content:#04x} holds no message")
        cursor.take(1)  # the hash algorithm
        if not cursor.number() & _HOLDS_ITS_DATA:
            raise FrameError("the IEEE 1609.2 signature covers data that is not in the frame")
        version = cursor.number()
    raise FrameError(f"a security envelope of version {version} is not supported")


def _opened_old_etsi(cursor: Cursor) -> bytes:
    cursor.take(cursor.prefixed_number())  # the header fields
    if cursor.number() not in (_OLD_UNSECURED, _OLD_SIGNED):
        raise FrameError("the secured payload is encrypted or not in the frame")
    return cursor.take(cursor.prefixed_number())

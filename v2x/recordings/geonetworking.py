"""The message in anyone's GeoNetworking packet (ETSI EN 302 636-4-1) with BTP."""

from v2x.recordings import security
from v2x.recordings.cursor import Cursor
from v2x.wire.errors import FrameError

_LAYER = "GeoNetworking packet"
_NEWEST_VERSION = 1
_COMMON_HEADER, _SECURED_PACKET = 1, 2
_BTP_A, _BTP_B = 1, 2

# By header type: unicast, anycast, geographic broadcast, and single-hop or multi-hop broadcast.
_EXTENDED_HEADER_BYTES = {2: 48, 3: 44, 4: 44, 5: 28}
_WITHOUT_PAYLOAD = {1: "beacon", 6: "location service packet"}


def payload(packet: bytes) -> bytes:
    cursor = Cursor(packet, _LAYER)
    version, next_header = divmod(cursor.take(4)[0], 16)
    if version > _NEWEST_VERSION:
        raise FrameError(f"GeoNetworking version {version} is not supported")
    if next_header == _SECURED_PACKET:
        cursor = Cursor(security.opened(cursor.rest()), _LAYER)
    elif next_header != _COMMON_HEADER:
        raise FrameError(f"GeoNetworking next header {next_header} is not supported")

    common = cursor.take(8)
    transport, header_type, length = common[0] >> 4, common[1] >> 4, int.from_bytes(common[4:6])
    if header_type in _WITHOUT_PAYLOAD:
        raise FrameError(f"a GeoNetworking {_WITHOUT_PAYLOAD[header_type]} holds no message")
    if header_type not in _EXTENDED_HEADER_BYTES:
        raise FrameError(f"GeoNetworking header type {header_type} is not supported")
    if transport not in (_BTP_A, _BTP_B):
        raise FrameError(f"GeoNetworking transport {transport} is not BTP")
    cursor.take(_EXTENDED_HEADER_BYTES[header_type])

    btp = Cursor(cursor.take(length), "BTP packet")
    btp.take(4)  # the ports; the message's own header says what it is
    return btp.rest()

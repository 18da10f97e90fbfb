"""Reads a GeoNetworking packet (ETSI EN 302 636-4-1) as any stack may send it, signed or not.

Every function raises FrameError for what it cannot read.
"""

import struct
from functools import lru_cache
from typing import NamedTuple

from v2x.wire.errors import FrameError

GEONETWORKING_ETHERTYPE = 0x8947
ETHERNET_HEADER_BYTES = 14
BTP_HEADER_BYTES = 4
ETSI_PORTS = range(2001, 2023)
POSITION_VECTOR = struct.Struct(">H6sIiiHH")

_IEEE_VERSION = 3
_UNSECURED, _SIGNED, _ENCRYPTED = 0x80, 0x81, 0x82
_HOLDS_ITS_DATA = 0x40
_OLD_ETSI_VERSION = 2
_OLD_UNSECURED, _OLD_SIGNED = 0, 1
_LAYER = "GeoNetworking packet"
_NEWEST_VERSION = 1
_COMMON_HEADER, _SECURED_PACKET = 1, 2
_BTP_A, _BTP_B = 1, 2
_BEACON, _LOCATION_SERVICE, _SINGLE_HOP = 1, 6, 0x50
# By header type: beacon, unicast, anycast, geographic broadcast, single-hop or multi-hop broadcast, and the
# location service.
_EXTENDED_HEADER_BYTES = {_BEACON: 24, 2: 48, 3: 44, 4: 44, 5: 28, _LOCATION_SERVICE: 36}
_WITHOUT_PAYLOAD = {_BEACON: "beacon", _LOCATION_SERVICE: "location service packet"}
_SEQUENCE_NUMBER_BYTES = 4


class PositionVector(NamedTuple):
    """The station that made a packet, in the header's own units."""

    type_bits: int
    address: bytes
    its_ms: int
    latitude: int
    longitude: int
    speed_bits: int
    bearing: int

    @property
    def speed_mps(self) -> float:
        """The highest of the 16 bits tells of accuracy, and the next is the sign."""
        return ((self.speed_bits + 2**14) % 2**15 - 2**14) / 100


class Packet(NamedTuple):
    source: PositionVector
    is_forwarded: bool
    """Whether the station that sent it is another than its source."""
    port: int | None = None
    """The BTP port. None for a packet without a message, such as a beacon."""
    pdu: bytes = b""
    why_no_message: str = ""


class Cursor:
    """Reads one layer's header from the front of some bytes."""

    def __init__(self, data: bytes, layer: str) -> None:
        self._data = data
        self._layer = layer
        self._offset = 0

    def take(self, count: int) -> bytes:
        end = self._offset + count
        if end > len(self._data):
            raise FrameError(
                f"the {self._layer} is cut short: it needs {end} bytes and has {len(self._data)}"
            )
        taken, self._offset = self._data[self._offset : end], end
        return taken

    def number(self, size_bytes: int = 1) -> int:
        return int.from_bytes(self.take(size_bytes))

    def little_endian(self, size_bytes: int) -> int:
        return int.from_bytes(self.take(size_bytes), "little")

    def prefixed_number(self) -> int:
        """Read a number that has one more byte for each 1 bit that it starts with."""
        first = self.number()
        more_bytes = 8 - (first ^ 0xFF).bit_length()
        return (first & (0x7F >> more_bytes)) << (8 * more_bytes) | self.number(more_bytes)

    def rest(self) -> bytes:
        return self._data[self._offset :]


# Every car that hears a frame reads it, and so does netem.
@lru_cache(maxsize=1024)
def packet_in(frame: bytes) -> Packet:
    """Return the packet in an Ethernet frame."""
    cursor = Cursor(frame, "Ethernet frame")
    if (ethertype := int.from_bytes(cursor.take(ETHERNET_HEADER_BYTES)[-2:])) != GEONETWORKING_ETHERTYPE:
        raise FrameError(f"ethertype {ethertype:#06x} is not GeoNetworking")
    return read_packet(cursor.rest())


def read_packet(data: bytes) -> Packet:
    cursor = Cursor(data, _LAYER)
    first, _, _, hops_left = cursor.take(4)
    version, next_header = divmod(first, 16)
    if version > _NEWEST_VERSION:
        raise FrameError(f"GeoNetworking version {version} is not supported")
    if next_header == _SECURED_PACKET:
        cursor = Cursor(opened(cursor.rest()), _LAYER)
    elif next_header != _COMMON_HEADER:
        raise FrameError(f"GeoNetworking next header {next_header} is not supported")
    common = cursor.take(8)
    transport, header_type, length = common[0] >> 4, common[1] >> 4, int.from_bytes(common[4:6])
    if header_type not in _EXTENDED_HEADER_BYTES:
        raise FrameError(f"GeoNetworking header type {header_type} is not supported")
    extended = cursor.take(_EXTENDED_HEADER_BYTES[header_type])
    is_one_hop = header_type == _BEACON or common[1] == _SINGLE_HOP
    fields = POSITION_VECTOR.unpack_from(extended, 0 if is_one_hop else _SEQUENCE_NUMBER_BYTES)
    packet = Packet(PositionVector(*fields), not is_one_hop and hops_left < common[6])
    if name := _WITHOUT_PAYLOAD.get(header_type):
        return packet._replace(why_no_message=f"a GeoNetworking {name} holds no message")
    payload = Cursor(cursor.take(length), "BTP packet")
    if transport not in (_BTP_A, _BTP_B):
        return packet._replace(why_no_message=f"GeoNetworking transport {transport} is not BTP")
    return packet._replace(port=int.from_bytes(payload.take(BTP_HEADER_BYTES)[:2]), pdu=payload.rest())


def is_envelope(data: bytes) -> bool:
    return len(data) > 1 and data[0] == _IEEE_VERSION and data[1] >= _UNSECURED


def opened(envelope: bytes) -> bytes:
    """Open a security envelope of IEEE 1609.2 or ETSI TS 103 097. The signature is not checked."""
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

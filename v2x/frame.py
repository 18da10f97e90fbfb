"""The frame around every message that we send: Ethernet, GeoNetworking and BTP-B."""

import struct
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from platoonbase.compiled import Copyable
from v2x.geonetworking import (
    BTP_HEADER_BYTES,
    GEONETWORKING_ETHERTYPE,
    POSITION_VECTOR,
    PositionVector,
    packet_in,
)
from v2x.message_type import PDU_HEADER_BYTES, AnyMessageType
from v2x.wire.errors import FrameError, RangeError
from v2x.wire.units import POLE, Plane, bearing, heading_rad

HEADER_BYTES = 58
"""What comes before the UPER bytes in a single-hop broadcast."""

PASSENGER_CAR, HEAVY_TRUCK, _ROADSIDE_UNIT = 5, 8, 15
"""ETSI's station types."""
_MOBILE = 0x80
_BROADCAST = b"\xff" * 6
_LOCAL_MAC_PREFIX = b"\x02\x00"
_MAX_SPEED_CMPS = 2**14 - 1
_SOURCE_ADDRESS = slice(6, 12)
_LENGTH_FIELD = slice(22, 24)

# The ethertype, the basic header (version 1, 1 s to live, one hop), and BTP-B as the next header.
_PREAMBLE = GEONETWORKING_ETHERTYPE.to_bytes(2) + bytes.fromhex("11000501 20")
_SINGLE_HOP, _GEO_BROADCAST_CIRCLE = 0x50, 0x40
_FIRST_HEADERS = struct.Struct(">6s6s7sBBBHBx")
_SEQUENCE_NUMBER, _CIRCLE = struct.Struct(">H2x"), struct.Struct(">iiH6x")
"""A GeoBroadcast has these before and after the position vector. A single hop has 4 empty bytes after it."""
_GEO_BROADCAST_HEADER_BYTES = HEADER_BYTES - 4 + _SEQUENCE_NUMBER.size + _CIRCLE.size
_BTP_HEADER = struct.Struct(">H2x")
_PEEKS = (struct.Struct(">12x9s13xI16xH3xBI"), struct.Struct(">12x9s17xI28xH3xBI"))
"""The signature, time, port, message id and station id: of a single hop, and of a GeoBroadcast."""


class Sender(NamedTuple):
    """The position vector in a frame's GeoNetworking header. The heading counts anticlockwise from east."""

    x_m: float
    y_m: float
    speed_mps: float = 0.0
    heading_rad: float = 0.0
    station_type: int = PASSENGER_CAR


class FrameReader(Copyable):
    """Tells the frames of some message types apart by their headers, without decoding them."""

    def __init__(self, types: Iterable[AnyMessageType]) -> None:
        self._types = {
            (_PREAMBLE + bytes([_header_type(kind), kind.traffic_class]), kind.port, kind.message_id): kind
            for kind in types
        }
        self._from_any_stack = {
            (kind.port, kind.message_id): kind for kind in self._types.values() if kind.is_from_any_stack
        }

    def header(self, frame: bytes) -> tuple[AnyMessageType, int, int] | None:
        """Return the type, the station id and the 32-bit ITS time.

        None if the frame is of none of the types.
        """
        for layout in _PEEKS:
            try:
                signature, its_ms, port, message_id, station_id = layout.unpack_from(frame)
            except struct.error:
                break
            if (kind := self._types.get((signature, port, message_id))) is not None:
                return kind, station_id, its_ms
        return self._header_of_other_stack(frame)

    def _header_of_other_stack(self, frame: bytes) -> tuple[AnyMessageType, int, int] | None:
        try:
            packet = packet_in(frame)
        except FrameError:
            return None
        if packet.port is None or len(packet.pdu) < PDU_HEADER_BYTES:
            return None
        kind = self._from_any_stack.get((packet.port, packet.pdu[1]))
        return None if kind is None else (kind, station_id_in(packet.pdu), packet.source.its_ms)


def wrap(
    pdu: bytes, kind: AnyMessageType, station_id: int, its_ms: int, sender: Sender, plane: Plane
) -> bytes:
    """Return the whole frame for a message's UPER bytes."""
    latitude, longitude = plane.latitude_longitude(sender.x_m, sender.y_m)
    speed_cmps = round(sender.speed_mps * 100)
    if abs(latitude) > POLE:
        raise RangeError(f"the sender's y of {sender.y_m} m lies beyond the pole")
    if abs(speed_cmps) > _MAX_SPEED_CMPS:
        raise RangeError(f"the sender's speed of {sender.speed_mps} m/s is over {_MAX_SPEED_CMPS / 100} m/s")
    first, type_bits, mac = _first_headers(kind, station_id, sender.station_type, len(pdu))
    position = POSITION_VECTOR.pack(
        type_bits, mac, its_ms % 2**32, latitude, longitude, speed_cmps % 2**15, bearing(sender.heading_rad)
    )
    if kind.area_radius_m is None:
        extended = position + bytes(4)
    else:
        area = _CIRCLE.pack(latitude, longitude, kind.area_radius_m)
        extended = _SEQUENCE_NUMBER.pack(its_ms % 2**16) + position + area
    return first + extended + _BTP_HEADER.pack(kind.port) + pdu


@lru_cache(maxsize=1024, typed=True)
def _first_headers(
    kind: AnyMessageType, station_id: int, station_type: int, pdu_bytes: int
) -> tuple[bytes, int, bytes]:
    """Return what comes before the position vector, and that vector's type bits and address."""
    mac = address_of(station_id)
    station_type, flags = (_ROADSIDE_UNIT, 0) if kind.from_roadside else (station_type, _MOBILE)
    length, hop_limit = BTP_HEADER_BYTES + pdu_bytes, 1
    first = _FIRST_HEADERS.pack(
        _BROADCAST, mac, _PREAMBLE, _header_type(kind), kind.traffic_class, flags, length, hop_limit
    )
    return first, station_type << 10, mac


def unwrap(frame: bytes, kind: AnyMessageType) -> bytes:
    """Return the UPER bytes of a frame of this type. Raises FrameError if it announces another length."""
    if kind.is_from_any_stack:
        return packet_in(frame).pdu
    pdu = frame[_header_bytes(kind) :]
    announced_bytes = int.from_bytes(frame[_LENGTH_FIELD]) - BTP_HEADER_BYTES
    if announced_bytes != len(pdu):
        raise FrameError(f"the frame announces a message of {announced_bytes} bytes and holds {len(pdu)}")
    return pdu


def sender_of(source: PositionVector, plane: Plane) -> Sender:
    x_m, y_m = plane.metres(source.latitude, source.longitude)
    return Sender(x_m, y_m, source.speed_mps, heading_rad(source.bearing), source.type_bits >> 10 & 31)


def read_subject(frame: bytes, kind: AnyMessageType) -> int:
    """Return what a frame of this type reports on, such as a SPaT's intersection.

    0 if the type has no subjects.
    """
    return kind.subject(frame[_header_bytes(kind) :]) if kind.subject else 0


def is_addressed_from(frame: bytes, station_id: int) -> bool:
    """Whether the frame's source address is that station's. A flipped bit changes only one of the two."""
    return frame[_SOURCE_ADDRESS] == address_of(station_id)


def address_of(station_id: int) -> bytes:
    """Return the Ethernet and GeoNetworking address of one of our stations."""
    return _LOCAL_MAC_PREFIX + station_id.to_bytes(4)


def station_at(address: bytes) -> int | None:
    """Return the station id that has this address, if it is of the form of ours."""
    return int.from_bytes(address[2:]) if address.startswith(_LOCAL_MAC_PREFIX) else None


def source_address(frame: bytes) -> bytes:
    return frame[_SOURCE_ADDRESS]


def station_id_in(pdu: bytes) -> int:
    """Read the station id from the ETSI header with which a message begins."""
    return int.from_bytes(pdu[2:PDU_HEADER_BYTES])


def _header_type(kind: AnyMessageType) -> int:
    return _SINGLE_HOP if kind.area_radius_m is None else _GEO_BROADCAST_CIRCLE


def _header_bytes(kind: AnyMessageType) -> int:
    return HEADER_BYTES if kind.area_radius_m is None else _GEO_BROADCAST_HEADER_BYTES

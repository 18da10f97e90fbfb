"""The frame around every message that we send: Ethernet, GeoNetworking and BTP-B."""

import math
import struct
from collections.abc import Iterable
from typing import NamedTuple

from platoonbase.compiled import Copyable
from v2x.message_type import AnyMessageType
from v2x.wire.errors import FrameError, RangeError
from v2x.wire.units import POLE, Plane

GEONETWORKING_ETHERTYPE = 0x8947
BTP_HEADER_BYTES = 4
HEADER_BYTES = 58
"""What comes before the UPER bytes in a single-hop broadcast."""

_ROADSIDE_UNIT, _PASSENGER_CAR = 15, 5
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
_POSITION_VECTOR = struct.Struct(">H6sIiiHH")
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


class FrameReader(Copyable):
    """Tells the frames of some message types apart by their headers, without decoding them."""

    def __init__(self, types: Iterable[AnyMessageType]) -> None:
        self._types = {
            (_PREAMBLE + bytes([_header_type(kind), kind.traffic_class]), kind.port, kind.message_id): kind
            for kind in types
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
        return None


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
    mac = _LOCAL_MAC_PREFIX + station_id.to_bytes(4)
    station_type, flags = (_ROADSIDE_UNIT, 0) if kind.from_roadside else (_PASSENGER_CAR, _MOBILE)
    length, hop_limit = BTP_HEADER_BYTES + len(pdu), 1
    first = _FIRST_HEADERS.pack(
        _BROADCAST, mac, _PREAMBLE, _header_type(kind), kind.traffic_class, flags, length, hop_limit
    )
    heading = round(900 - 10 * math.degrees(sender.heading_rad)) % 3600  # clockwise from north
    position = _POSITION_VECTOR.pack(
        station_type << 10, mac, its_ms % 2**32, latitude, longitude, speed_cmps % 2**15, heading
    )
    if kind.area_radius_m is None:
        extended = position + bytes(4)
    else:
        area = _CIRCLE.pack(latitude, longitude, kind.area_radius_m)
        extended = _SEQUENCE_NUMBER.pack(its_ms % 2**16) + position + area
    return first + extended + _BTP_HEADER.pack(kind.port) + pdu


def unwrap(frame: bytes, kind: AnyMessageType) -> bytes:
    """Return the UPER bytes of a frame of this type. Raises FrameError if it announces another length."""
    pdu = frame[_header_bytes(kind) :]
    announced_bytes = int.from_bytes(frame[_LENGTH_FIELD]) - BTP_HEADER_BYTES
    if announced_bytes != len(pdu):
        raise FrameError(f"the frame announces a message of {announced_bytes} bytes and holds {len(pdu)}")
    return pdu


def read_sender(frame: bytes, kind: AnyMessageType, plane: Plane) -> Sender:
    """Return the position vector in a frame of this type."""
    start = _FIRST_HEADERS.size + (0 if kind.area_radius_m is None else _SEQUENCE_NUMBER.size)
    *_, latitude, longitude, speed_cmps, heading = _POSITION_VECTOR.unpack_from(frame, start)
    return Sender(*plane.metres(latitude, longitude), speed_cmps / 100, math.radians(90 - heading / 10))


def read_subject(frame: bytes, kind: AnyMessageType) -> int:
    """Return what a frame of this type reports on, such as a SPaT's intersection.

    0 if the type has no subjects.
    """
    return kind.subject(frame[_header_bytes(kind) :]) if kind.subject else 0


def is_addressed_from(frame: bytes, station_id: int) -> bool:
    """Whether the frame's source address is that station's. A flipped bit changes only one of the two."""
    return frame[_SOURCE_ADDRESS] == _LOCAL_MAC_PREFIX + station_id.to_bytes(4)


def _header_type(kind: AnyMessageType) -> int:
    return _SINGLE_HOP if kind.area_radius_m is None else _GEO_BROADCAST_CIRCLE


def _header_bytes(kind: AnyMessageType) -> int:
    return HEADER_BYTES if kind.area_radius_m is None else _GEO_BROADCAST_HEADER_BYTES

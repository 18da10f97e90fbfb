"""The frame around every message we send: Ethernet, GeoNetworking single-hop broadcast, BTP-B."""

import math
import struct

from v2x.messages import MAX_CUSTOM_TYPES, MessageType, Sender
from v2x.wire.errors import FrameError, RangeError
from v2x.wire.plane import POLE, Plane

GEONETWORKING_ETHERTYPE = 0x8947
PROTOCOL_VERSION = 2

Kind = MessageType | int
"""One of our messages, or the place of a user's own in `messages.custom`."""

# SPaT and MAP are ETSI's. The rest are our own, so their message ids lie far from any that ETSI assigns.
_PORT_AND_ID: dict[Kind, tuple[int, int]] = {
    MessageType.SPAT: (2004, 4),
    MessageType.MAP: (2003, 5),
    MessageType.PAM: (3005, 240),
    MessageType.PCM: (3006, 241),
    MessageType.LHM: (3004, 239),
    **{place: (3007 + place, 242 + place) for place in range(MAX_CUSTOM_TYPES)},
}
PORT = {kind: port for kind, (port, _) in _PORT_AND_ID.items()}
MESSAGE_ID = {kind: message_id for kind, (_, message_id) in _PORT_AND_ID.items()}
PDU_HEADER_BYTES = 6

_ROADSIDE_TYPES = (MessageType.SPAT, MessageType.MAP, MessageType.LHM)
_ROADSIDE_UNIT, _PASSENGER_CAR = 15, 5
_MOBILE = 0x80
_BROADCAST = b"\xff" * 6
_LOCAL_MAC_PREFIX = b"\x02\x00"
_BTP_HEADER_BYTES = 4
_MAX_SPEED_CMPS = 2**14 - 1

# The ethertype; the basic header (version 1, 1 s to live, one hop); BTP-B by single-hop broadcast in class 2.
_SIGNATURE = GEONETWORKING_ETHERTYPE.to_bytes(2) + bytes.fromhex("11000501 205002")
_HEADERS = struct.Struct(">6s6s9sBHBx H6sIiiHH4x H2x")
_SIGNATURE_TIME_PORT_ID_STATION = struct.Struct(">12x9s13xI16xH3xBI")
_TYPES = {(_SIGNATURE, PORT[kind], MESSAGE_ID[kind]): kind for kind in PORT}
_SOURCE_ADDRESS = slice(6, 12)
_LENGTH_FIELD = slice(22, 24)

HEADER_BYTES = _HEADERS.size
"""What comes before the UPER bytes."""
_BODY_START = slice(HEADER_BYTES + PDU_HEADER_BYTES, HEADER_BYTES + PDU_HEADER_BYTES + 6)
_BITS_AFTER_INTERSECTION = {MessageType.SPAT: 15, MessageType.MAP: 4}


def message_type(frame: bytes) -> Kind | None:
    header = read_header(frame)
    return None if header is None else header[0]


def read_header(frame: bytes) -> tuple[Kind, int, int] | None:
    """The type, the station and the 32-bit ITS time of one of our frames."""
    try:
        signature, its_ms, port, message_id, station_id = _SIGNATURE_TIME_PORT_ID_STATION.unpack_from(frame)
    except struct.error:
        return None
    kind = _TYPES.get((signature, port, message_id))
    return None if kind is None else (kind, station_id, its_ms)


def read_sender(frame: bytes, plane: Plane) -> Sender:
    """The position vector of a frame that `read_header` knows."""
    *_, latitude, longitude, speed_cmps, heading, _ = _HEADERS.unpack_from(frame)
    return Sender(*plane.metres(latitude, longitude), speed_cmps / 100, math.radians(90 - heading / 10))


def is_addressed_from(frame: bytes, station_id: int) -> bool:
    """Whether the frame's source address is that station's. A flipped bit changes only one of the two."""
    return frame[_SOURCE_ADDRESS] == _LOCAL_MAC_PREFIX + station_id.to_bytes(4)


def read_intersection(frame: bytes, kind: MessageType) -> int:
    """The id in a SPaT or a MAP that is laid out as ours are, without decoding it."""
    return int.from_bytes(frame[_BODY_START]) >> _BITS_AFTER_INTERSECTION[kind] & 0xFFFF


def pdu_header(kind: Kind, station_id: int) -> dict[str, int]:
    return {"protocolVersion": PROTOCOL_VERSION, "messageID": MESSAGE_ID[kind], "stationID": station_id}


def wrap(pdu: bytes, kind: Kind, station_id: int, its_ms: int, sender: Sender, plane: Plane) -> bytes:
    latitude, longitude = plane.latitude_longitude(sender.x_m, sender.y_m)
    speed_cmps = round(sender.speed_mps * 100)
    if abs(latitude) > POLE:
        raise RangeError(f"the sender's y of {sender.y_m} m lies beyond the pole")
    if abs(speed_cmps) > _MAX_SPEED_CMPS:
        raise RangeError(f"the sender's speed of {sender.speed_mps} m/s is over {_MAX_SPEED_CMPS / 100} m/s")
    roadside = kind in _ROADSIDE_TYPES
    mac = _LOCAL_MAC_PREFIX + station_id.to_bytes(4)
    headers = _HEADERS.pack(
        _BROADCAST,
        mac,
        _SIGNATURE,
        0 if roadside else _MOBILE,
        _BTP_HEADER_BYTES + len(pdu),
        1,  # hop limit
        (_ROADSIDE_UNIT if roadside else _PASSENGER_CAR) << 10,
        mac,
        its_ms % 2**32,
        latitude,
        longitude,
        speed_cmps % 2**15,
        round(900 - 10 * math.degrees(sender.heading_rad)) % 3600,  # clockwise from north
        PORT[kind],
    )
    return headers + pdu


def unwrap(frame: bytes) -> bytes:
    """The UPER bytes of a frame that `read_header` knows."""
    pdu = frame[HEADER_BYTES:]
    announced_bytes = int.from_bytes(frame[_LENGTH_FIELD]) - _BTP_HEADER_BYTES
    if announced_bytes != len(pdu):
        raise FrameError(f"the frame announces a message of {announced_bytes} bytes and holds {len(pdu)}")
    return pdu

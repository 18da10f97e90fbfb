"""Unwraps a captured frame, or bytes of unknown origin, layer by layer down to the message inside.

It reads the usual link layers, GeoNetworking, WSMP, their security envelopes, and what roadside units forward
by UDP. Every function raises FrameError for what it cannot read.
"""

import re
from collections.abc import Callable, Iterable

from v2x.captures.decoding import other_type_of
from v2x.geonetworking import (
    BTP_HEADER_BYTES,
    ETSI_PORTS,
    GEONETWORKING_ETHERTYPE,
    Cursor,
    is_envelope,
    opened,
    read_packet,
)
from v2x.messages import MESSAGE_NAMES, MESSAGE_TYPES
from v2x.messages.custom import CUSTOM_PORTS
from v2x.wire.errors import FrameError

PAYLOAD_KEY = re.compile(r"^[ \t]*payload\d*[ \t]*=", re.IGNORECASE | re.MULTILINE)
OTHER_KEY = re.compile(
    r"\s*(?:version|type|psid|priority|tx[a-z]+|delivery[a-z]+|signature|encryption)\s*=[^=]*", re.IGNORECASE
)
_ONLY_HEX = re.compile(r"\s*(?:0x)?[0-9a-f]{8}[0-9a-f\s]*", re.IGNORECASE)
_IPV4, _IPV6 = 0x0800, 0x86DD
_VLAN_TAGS = (0x8100, 0x88A8, 0x9100)
_LARGEST_LENGTH = 1500
_SNAP = b"\xaa\xaa\x03"
_WLAN_DATA, _WLAN_QOS, _WLAN_NO_BODY = 0x08, 0x80, 0x40
_WLAN_FOUR_ADDRESSES, _WLAN_PROTECTED, _WLAN_HT_CONTROL = 0x03, 0x40, 0x80
_RADIOTAP_TIMER, _RADIOTAP_FLAGS, _RADIOTAP_MORE = 1, 2, 2**31
_RADIOTAP_PADDED, _RADIOTAP_BAD_CHECKSUM = 0x20, 0x40
_COOKED_RADIOTAP = 803
_WSMP_ETHERTYPE = 0x88DC
_HAS_OPTIONS = 0x08
_LAST_PSID_TRANSPORT, _LAST_PORT_TRANSPORT = 1, 3
_FIRST_DATA_ELEMENT, _SAFETY_SUPPLEMENT = 0x80, 0x81
_UDP = 17
_FRAGMENT_BITS = 0x3FFF


_Packet = tuple[int, bytes]


def in_frame(link_type: int, frame: bytes) -> bytes:
    """Return the message in a captured frame of this link type."""
    ethertype, packet = _link_packet(link_type, frame)
    if ethertype not in (_IPV4, _IPV6):
        return _in_packet(ethertype, packet)
    # Roadside units forward what they send and hear by UDP, each make from a layer of its own choice.
    datagram = _udp_payload(ethertype, packet)
    if not may_hold_a_message(datagram):
        datagram = _forwarded_payload(datagram) or b""
    if not may_hold_a_message(datagram):
        raise FrameError(f"this UDP datagram holds no message of the types {', '.join(MESSAGE_NAMES)}")
    return in_anything(datagram)


def in_anything(data: bytes) -> bytes:
    """Return the message in bytes that may be bare, or may begin at any layer around it."""
    return next((unwrap(data) for start, unwrap in _STARTS if start.match(data)), data)


def looks_like_a_start(data: bytes) -> bool:
    return any(start.match(data) for start, _ in _STARTS)


def may_hold_a_message(data: bytes) -> bool:
    """Whether bytes may hold a message of any type. This is too loose to tell where a wrapped line begins."""
    return looks_like_a_start(data) or other_type_of(data) is not None


def _in_packet(ethertype: int, packet: bytes) -> bytes:
    if ethertype == GEONETWORKING_ETHERTYPE:
        return _geonetworking_payload(packet)
    if ethertype == _WSMP_ETHERTYPE:
        return _wsmp_payload(packet)
    raise FrameError(f"ethertype {ethertype:#06x} is neither GeoNetworking nor WSMP")


def _udp_payload(ethertype: int, packet: bytes) -> bytes:
    cursor = Cursor(packet, "IP packet")
    if ethertype == _IPV6:
        protocol = cursor.take(40)[6]
    else:
        header = cursor.take(20)
        cursor.take(max(0, 4 * (header[0] & 0x0F) - 20))
        protocol = header[9]
        if int.from_bytes(header[6:8]) & _FRAGMENT_BITS:
            raise FrameError("fragments of IP packets are not put together")
    if protocol != _UDP:
        raise FrameError(f"IP protocol {protocol} is not UDP, so this is not V2X")
    length = int.from_bytes(cursor.take(8)[4:6])
    return cursor.take(max(0, length - 8))


def _forwarded_payload(datagram: bytes) -> bytes | None:
    """Read the `Key=value` lines of the US RSU 4.1 specification. Return None for any other datagram.

    Some senders leave out all but the hex.
    """
    text = datagram.rstrip(b"\0").decode("latin-1").replace("\r", "\n")
    if key := PAYLOAD_KEY.search(text):
        text = text[key.end() :].partition("\n")[0]
    elif not _ONLY_HEX.fullmatch(text):
        return None
    try:
        return bytes.fromhex(text.strip().lower().removeprefix("0x"))
    except ValueError:
        raise FrameError("the payload of this forwarded text is not whole bytes in hex") from None


def _link_packet(link_type: int, frame: bytes) -> _Packet:
    """Read a link layer. Return the ethertype and the packet that follows it."""
    if link_type not in _BY_LINK_TYPE:
        raise FrameError(f"link type {link_type} is not supported")
    return _BY_LINK_TYPE[link_type](frame)


def _ethernet(frame: bytes) -> _Packet:
    cursor = Cursor(frame, "Ethernet frame")
    cursor.take(12)
    return _typed(cursor.number(2), cursor)


def _radiotap(frame: bytes) -> _Packet:
    cursor = Cursor(frame, "radiotap header")
    cursor.take(2)
    length = cursor.little_endian(2)
    present = word = cursor.little_endian(4)
    words = 1
    while word & _RADIOTAP_MORE:
        word = cursor.little_endian(4)
        words += 1
    if present & _RADIOTAP_TIMER:
        cursor.take(8 if words % 2 else 12)  # it is aligned to 8 bytes
    flags = cursor.number() if present & _RADIOTAP_FLAGS else 0
    if flags & _RADIOTAP_BAD_CHECKSUM:
        raise FrameError("the radio received this frame with a bad checksum")
    return _wlan(frame[length:], padded=bool(flags & _RADIOTAP_PADDED))


def _wlan(frame: bytes, padded: bool = False) -> _Packet:
    cursor = Cursor(frame, "802.11 frame")
    kind, flags = cursor.take(2)
    if kind & 0x0F != _WLAN_DATA or kind & _WLAN_NO_BODY:
        raise FrameError("this 802.11 frame carries no data")
    if flags & _WLAN_PROTECTED:
        raise FrameError("this 802.11 frame is encrypted")
    header_bytes = 30 if flags & _WLAN_FOUR_ADDRESSES == _WLAN_FOUR_ADDRESSES else 24
    if kind & _WLAN_QOS:
        header_bytes += 6 if flags & _WLAN_HT_CONTROL else 2
    cursor.take(header_bytes - 2 + (-header_bytes % 4 if padded else 0))
    # At 5.9 GHz the ethertype may come at once, with no LLC header.
    return _typed(0 if cursor.rest().startswith(_SNAP) else cursor.number(2), cursor)


def _typed(ethertype: int, cursor: Cursor) -> _Packet:
    while ethertype in _VLAN_TAGS:
        ethertype = cursor.number(4) & 0xFFFF
    if ethertype <= _LARGEST_LENGTH:
        if not cursor.take(6).startswith(_SNAP):
            raise FrameError("an LLC frame without an ethertype is not V2X")
        ethertype = cursor.number(2)
    return ethertype, cursor.rest()


def _linux_cooked(frame: bytes) -> _Packet:
    cursor = Cursor(frame, "Linux cooked header")
    device = int.from_bytes(cursor.take(14)[2:4])
    return _after_cooked(device, cursor.number(2), cursor)


def _linux_cooked_2(frame: bytes) -> _Packet:
    cursor = Cursor(frame, "Linux cooked header")
    ethertype = cursor.number(2)
    return _after_cooked(int.from_bytes(cursor.take(18)[6:8]), ethertype, cursor)


def _after_cooked(device: int, ethertype: int, cursor: Cursor) -> _Packet:
    return _radiotap(cursor.rest()) if device == _COOKED_RADIOTAP else _typed(ethertype, cursor)


def _raw_ip(frame: bytes) -> _Packet:
    return _IPV6 if Cursor(frame, "IP packet").number() >> 4 == 6 else _IPV4, frame


def _loopback(frame: bytes) -> _Packet:
    return _raw_ip(frame[4:])


# The numbers are those of tcpdump.org's list of link types.
_BY_LINK_TYPE: dict[int, Callable[[bytes], _Packet]] = {
    0: _loopback,
    1: _ethernet,
    101: _raw_ip,
    105: _wlan,
    113: _linux_cooked,
    127: _radiotap,
    228: _raw_ip,
    229: _raw_ip,
    276: _linux_cooked_2,
}


def _geonetworking_payload(data: bytes) -> bytes:
    packet = read_packet(data)
    if packet.port is None:
        raise FrameError(packet.why_no_message)
    return packet.pdu


def _wsmp_payload(packet: bytes) -> bytes:
    """Return the message in a WAVE short message (IEEE 1609.3) of version 2 or 3."""
    cursor = Cursor(packet, "WSMP packet")
    first = cursor.number()
    subtype, version = first >> 4, first & 0x07
    if subtype or version not in (2, 3):
        raise FrameError(f"WSMP version {version} with subtype {subtype} is not supported")
    data = _version_2_data(cursor) if version == 2 else _version_3_data(cursor, bool(first & _HAS_OPTIONS))
    return opened(data) if is_envelope(data) else data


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


def _one_of(numbers: Iterable[int], size_bytes: int = 1) -> bytes:
    return b"(%b)" % b"|".join(re.escape(number.to_bytes(size_bytes)) for number in numbers)


_ETSI_IDS = _one_of(kind.message_id for kind in MESSAGE_TYPES)
_J2735_IDS = _one_of(kind.j2735[0] for kind in MESSAGE_TYPES if kind.j2735)
_PORTS = _one_of([*ETSI_PORTS, *(kind.port for kind in MESSAGE_TYPES), *CUSTOM_PORTS], 2)
_UNWRAPPERS: dict[bytes, Callable[[bytes], bytes]] = {
    # An ETSI header or a J2735 MessageFrame, with a message id of the table.
    rb"[\x01\x02]%b|\x00%b" % (_ETSI_IDS, _J2735_IDS): bytes,
    rb"\xff{6}|.{12}(\x81\x00..)?(\x89\x47|\x88\xdc)": lambda frame: _in_packet(*_ethernet(frame)),
    rb"[\x08\x88]\x00..\xff{6}": lambda frame: _in_packet(*_wlan(frame)),
    rb"\x00\x00[\x08-\xff]\x00": lambda frame: _in_packet(*_radiotap(frame)),
    rb"[\x11\x12]\x00": _geonetworking_payload,
    # A bare BTP header with one of ETSI's ports, or one of ours.
    rb"%b..[\x00-\x02]" % _PORTS: lambda packet: packet[BTP_HEADER_BYTES:],
    rb"\x03[\x80-\x82]": opened,
    rb"\x03[\x00-\x03]|\x0b[\x01-\x04]": _wsmp_payload,
}
_STARTS = [(re.compile(start, re.DOTALL), unwrap) for start, unwrap in _UNWRAPPERS.items()]

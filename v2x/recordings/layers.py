"""From a frame, or from bytes of unknown origin, down to the message inside."""

import re
from collections.abc import Callable

from v2x.recordings import forwarded, geonetworking, links, other_types, security, wsmp
from v2x.recordings.cursor import Cursor
from v2x.wire.errors import FrameError
from v2x.wire.frame import GEONETWORKING_ETHERTYPE

_UDP = 17
_BTP_HEADER_BYTES = 4
_FRAGMENT_BITS = 0x3FFF


def in_frame(link_type: int, frame: bytes) -> bytes:
    ethertype, packet = links.packet(link_type, frame)
    if ethertype not in (links.IPV4, links.IPV6):
        return _in_packet(ethertype, packet)
    # Roadside units forward what they send and hear by UDP, each make from a layer of its own choice.
    datagram = _udp_payload(ethertype, packet)
    if not may_hold_a_message(datagram):
        datagram = forwarded.payload(datagram) or b""
    if not may_hold_a_message(datagram):
        raise FrameError("this UDP datagram holds no SPaT, MAP, PAM or PCM")
    return in_anything(datagram)


def in_anything(data: bytes) -> bytes:
    """For bytes that may be a bare message or begin at any layer around one."""
    return next((unwrap(data) for start, unwrap in _STARTS if start.match(data)), data)


def looks_like_a_start(data: bytes) -> bool:
    return any(start.match(data) for start, _ in _STARTS)


def may_hold_a_message(data: bytes) -> bool:
    """Of any type. Too many bytes pass this to tell where a wrapped line begins."""
    return looks_like_a_start(data) or other_types.type_of(data) is not None


def _in_packet(ethertype: int, packet: bytes) -> bytes:
    if ethertype == GEONETWORKING_ETHERTYPE:
        return geonetworking.payload(packet)
    if ethertype == wsmp.ETHERTYPE:
        return wsmp.payload(packet)
    raise FrameError(f"ethertype {ethertype:#06x} is neither GeoNetworking nor WSMP")


def _udp_payload(ethertype: int, packet: bytes) -> bytes:
    cursor = Cursor(packet, "IP packet")
    if ethertype == links.IPV6:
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


_UNWRAPPERS: dict[bytes, Callable[[bytes], bytes]] = {
    # An ETSI header with one of the four message ids, or a J2735 MessageFrame with a MAP or a SPaT.
    rb"[\x01\x02][\x04\x05\xf0\xf1]|\x00[\x12\x13]": bytes,
    rb"\xff{6}|.{12}(\x81\x00..)?(\x89\x47|\x88\xdc)": lambda frame: _in_packet(*links.ethernet(frame)),
    rb"[\x08\x88]\x00..\xff{6}": lambda frame: _in_packet(*links.wlan(frame)),
    rb"\x00\x00[\x08-\xff]\x00": lambda frame: _in_packet(*links.radiotap(frame)),
    rb"[\x11\x12]\x00": geonetworking.payload,
    # A bare BTP header with one of ETSI's ports, from 2001 on, or one of ours.
    rb"(\x07[\xd1-\xe6]|\x0b[\xbd-\xc6])..[\x00-\x02]": lambda packet: packet[_BTP_HEADER_BYTES:],
    rb"\x03[\x80-\x82]": security.opened,
    rb"\x03[\x00-\x03]|\x0b[\x01-\x04]": wsmp.payload,
}
_STARTS = [(re.compile(start, re.DOTALL), unwrap) for start, unwrap in _UNWRAPPERS.items()]

"""The link layers of a capture, each read down to an ethertype and the packet that follows it."""

from collections.abc import Callable

from v2x.recordings.cursor import Cursor
from v2x.wire.errors import FrameError

IPV4, IPV6 = 0x0800, 0x86DD
_VLAN_TAGS = (0x8100, 0x88A8, 0x9100)

_LARGEST_LENGTH = 1500
_SNAP = b"\xaa\xaa\x03"
_WLAN_DATA, _WLAN_QOS, _WLAN_NO_BODY = 0x08, 0x80, 0x40
_WLAN_FOUR_ADDRESSES, _WLAN_PROTECTED, _WLAN_HT_CONTROL = 0x03, 0x40, 0x80
_RADIOTAP_TIMER, _RADIOTAP_FLAGS, _RADIOTAP_MORE = 1, 2, 2**31
_RADIOTAP_PADDED, _RADIOTAP_BAD_CHECKSUM = 0x20, 0x40
_COOKED_RADIOTAP = 803

Packet = tuple[int, bytes]


def packet(link_type: int, frame: bytes) -> Packet:
    if link_type not in _BY_LINK_TYPE:
        raise FrameError(f"link type {link_type} is not supported")
    return _BY_LINK_TYPE[link_type](frame)


def ethernet(frame: bytes) -> Packet:
    cursor = Cursor(frame, "Ethernet frame")
    cursor.take(12)
    return _typed(cursor.number(2), cursor)


def radiotap(frame: bytes) -> Packet:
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
    return wlan(frame[length:], padded=bool(flags & _RADIOTAP_PADDED))


def wlan(frame: bytes, padded: bool = False) -> Packet:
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


def _typed(ethertype: int, cursor: Cursor) -> Packet:
    while ethertype in _VLAN_TAGS:
        ethertype = cursor.number(4) & 0xFFFF
    if ethertype <= _LARGEST_LENGTH:
        if not cursor.take(6).startswith(_SNAP):
            raise FrameError("an LLC frame without an ethertype is not V2X")
        ethertype = cursor.number(2)
    return ethertype, cursor.rest()


def _linux_cooked(frame: bytes) -> Packet:
    cursor = Cursor(frame, "Linux cooked header")
    device = int.from_bytes(cursor.take(14)[2:4])
    return _after_cooked(device, cursor.number(2), cursor)


def _linux_cooked_2(frame: bytes) -> Packet:
    cursor = Cursor(frame, "Linux cooked header")
    ethertype = cursor.number(2)
    return _after_cooked(int.from_bytes(cursor.take(18)[6:8]), ethertype, cursor)


def _after_cooked(device: int, ethertype: int, cursor: Cursor) -> Packet:
    return radiotap(cursor.rest()) if device == _COOKED_RADIOTAP else _typed(ethertype, cursor)


def _raw_ip(frame: bytes) -> Packet:
    return IPV6 if Cursor(frame, "IP packet").number() >> 4 == 6 else IPV4, frame


def _loopback(frame: bytes) -> Packet:
    return _raw_ip(frame[4:])


# The numbers are those of tcpdump.org's list of link types.
_BY_LINK_TYPE: dict[int, Callable[[bytes], Packet]] = {
    0: _loopback,
    1: ethernet,
    101: _raw_ip,
    105: wlan,
    113: _linux_cooked,
    127: radiotap,
    228: _raw_ip,
    229: _raw_ip,
    276: _linux_cooked_2,
}

"""Capture files: writes a run's frames as pcap, and streams the frames of any pcap or pcapng."""

import struct
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import BinaryIO, NamedTuple

from v2x.reference import Reference
from v2x.wire.errors import FrameError
from v2x.wire.units import unix_ms

MAGIC_BYTES = 4
_LARGEST_RECORD_BYTES = 2**24

_MAGIC_MICROSECONDS = 0xA1B2C3D4
_VERSION, _LONGEST_FRAME_BYTES, _ETHERNET = (2, 4), 262_144, 1
_FILE_HEADER, _RECORD_HEADER = struct.Struct("<IHH8xII"), struct.Struct("<IIII")

_PCAP_TICKS_A_SECOND = {_MAGIC_MICROSECONDS: 10**6, 0xA1B23C4D: 10**9}
_PCAP_FORMS = {
    struct.pack(f"{order}I", magic): (order, ticks)
    for order in "<>"
    for magic, ticks in _PCAP_TICKS_A_SECOND.items()
}

_SECTION = b"\x0a\x0d\x0d\x0a"
_SECTION_ORDERS = {struct.pack(f"{order}I", 0x1A2B3C4D): order for order in "<>"}
_INTERFACE_BLOCK, _SIMPLE_PACKET_BLOCK = 1, 3
_TIMED_PACKET_LAYOUTS = {2: "H2xIII4x", 6: "IIII4x"}
_TIME_RESOLUTION_OPTION, _TIME_OFFSET_OPTION = 9, 14


class PcapWriter:
    """Writes frames to `file`, which the caller closes. Time stamps are the run's simulated time, in UTC."""

    def __init__(self, file: BinaryIO, reference: Reference) -> None:
        self._file = file
        self._start_us = 1000 * unix_ms(reference.start_time)
        file.write(_FILE_HEADER.pack(_MAGIC_MICROSECONDS, *_VERSION, _LONGEST_FRAME_BYTES, _ETHERNET))

    def write(self, sent_s: float, frame: bytes) -> None:
        seconds, microseconds = divmod(self._start_us + round(sent_s * 1_000_000), 1_000_000)
        self._file.write(_RECORD_HEADER.pack(seconds, microseconds, len(frame), len(frame)) + frame)


class CapturedFrame(NamedTuple):
    link_type: int
    time: datetime | None
    data: bytes


class _CaptureInterface(NamedTuple):
    link_type: int
    ticks_a_second: int
    offset_s: int = 0

    def frame(self, ticks: int, data: bytes) -> CapturedFrame:
        microseconds = self.offset_s * 10**6 + ticks * 10**6 // self.ticks_a_second
        try:
            time = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=microseconds)
        except OverflowError:
            time = None
        return CapturedFrame(self.link_type, time, data)


def is_capture(magic: bytes) -> bool:
    return magic == _SECTION or magic in _PCAP_FORMS


def frames(magic: bytes, file: BinaryIO) -> Iterator[CapturedFrame | FrameError]:
    """Read a capture from just after its magic number. Damage that hides the next frame ends the file."""
    try:
        yield from _pcapng_frames(file) if magic == _SECTION else _pcap_frames(file, *_PCAP_FORMS[magic])
    except FrameError as error:
        yield error


def _pcap_frames(file: BinaryIO, order: str, ticks_a_second: int) -> Iterator[CapturedFrame]:
    (link_field,) = struct.unpack(f"{order}16xI", _read(file, 20))
    interface = _CaptureInterface(link_field & 0xFFFF, ticks_a_second)
    while start := file.read(1):
        seconds, ticks, length = struct.unpack(f"{order}III4x", start + _read(file, 15))
        yield interface.frame(seconds * ticks_a_second + ticks, _read(file, length))


def _pcapng_frames(file: BinaryIO) -> Iterator[CapturedFrame | FrameError]:
    interfaces: list[_CaptureInterface] = []
    for order, block_type, body in _pcapng_blocks(file):
        try:
            if block_type == int.from_bytes(_SECTION):
                interfaces = []
            elif block_type == _INTERFACE_BLOCK:
                interfaces.append(_interface(order, body))
            elif block_type == _SIMPLE_PACKET_BLOCK:
                (length,) = struct.unpack_from(f"{order}I", body)
                yield CapturedFrame(interfaces[0].link_type, None, body[4 : 4 + length])
            elif block_type in _TIMED_PACKET_LAYOUTS:
                index, high, low, length = struct.unpack_from(order + _TIMED_PACKET_LAYOUTS[block_type], body)
                yield interfaces[index].frame(high << 32 | low, body[20 : 20 + length])
        except (struct.error, IndexError):
            yield FrameError("this pcapng block is too short, or names an interface that the file lacks")


def _pcapng_blocks(file: BinaryIO) -> Iterator[tuple[str, int, bytes]]:
    order = "<"
    start = _SECTION
    while start:
        # Type, length, and four more bytes, which in a section header give the byte order.
        head = start + _read(file, 12 - len(start))
        if head.startswith(_SECTION):
            if head[8:] not in _SECTION_ORDERS:
                raise FrameError("the capture is damaged: a pcapng section has no byte order")
            order = _SECTION_ORDERS[head[8:]]
        block_type, length = struct.unpack(f"{order}II4x", head)
        block = head + _read(file, length - len(head))
        if block[-4:] != head[4:8]:
            raise FrameError("the capture is damaged: a pcapng block gives two different lengths")
        yield order, block_type, block[8:-4]
        start = file.read(1)


def _interface(order: str, body: bytes) -> _CaptureInterface:
    (link_type,) = struct.unpack_from(f"{order}H6x", body)
    interface = _CaptureInterface(link_type, 10**6)
    offset = 8
    while offset + 4 < len(body):
        code, length = struct.unpack_from(f"{order}HH", body, offset)
        offset += 4
        if code == _TIME_RESOLUTION_OPTION:
            is_binary, exponent = divmod(body[offset], 0x80)
            interface = interface._replace(ticks_a_second=(2 if is_binary else 10) ** exponent)
        elif code == _TIME_OFFSET_OPTION:
            interface = interface._replace(offset_s=struct.unpack_from(f"{order}q", body, offset)[0])
        offset += length + -length % 4
    return interface


def _read(file: BinaryIO, count: int) -> bytes:
    if not 0 <= count <= _LARGEST_RECORD_BYTES:
        raise FrameError(
            "the capture is damaged: a record has an impossible length, so the rest is unreadable"
        )
    data = file.read(count)
    if len(data) < count:
        raise FrameError("the capture is cut short in the middle of a record")
    return data

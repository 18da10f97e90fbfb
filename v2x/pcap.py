"""Writes a run's frames as a classic pcap file."""

import struct
from typing import BinaryIO

from v2x.reference import Reference
from v2x.wire.clock import unix_ms

_MAGIC_MICROSECONDS = 0xA1B2C3D4
_VERSION = (2, 4)
_LONGEST_FRAME_BYTES = 262_144
_ETHERNET = 1
_FILE_HEADER = struct.Struct("<IHH8xII")
_RECORD_HEADER = struct.Struct("<IIII")


class PcapWriter:
    """Streams to `file`, which the caller closes. Time stamps are the run's simulated time, in UTC."""

    def __init__(self, file: BinaryIO, reference: Reference) -> None:
        self._file = file
        self._start_us = 1000 * unix_ms(reference.start_time)
        file.write(_FILE_HEADER.pack(_MAGIC_MICROSECONDS, *_VERSION, _LONGEST_FRAME_BYTES, _ETHERNET))

    def write(self, sent_s: float, frame: bytes) -> None:
        seconds, microseconds = divmod(self._start_us + round(sent_s * 1_000_000), 1_000_000)
        self._file.write(_RECORD_HEADER.pack(seconds, microseconds, len(frame), len(frame)) + frame)

"""A record for every message in a recording, whatever its form. A bad frame gets a record with its error."""

from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import BinaryIO

from platoonbase.errors import InputError
from platoonbase.inputs.text import decode_text
from v2x.custom_types import CustomType
from v2x.recordings import capture, hex_lines, layers, pdu
from v2x.recordings.other_types import OtherTypeError
from v2x.recordings.summary import Record, iso_time, message_type, summarise
from v2x.wire.errors import FrameError

_LARGEST_TEXT_BYTES = 2**28
_COMPRESSED = (b"\x1f\x8b", b"PK\x03\x04", b"\x28\xb5\x2f\xfd", b"\xfd7zX", b"BZh")

CustomTypes = tuple[CustomType, ...]


def read_file(file: BinaryIO, name: str, own: CustomTypes = ()) -> Iterator[Record]:
    return map(_for_json, Reader(partial(_read_message, own=own)).read_file(file, name))


def read_hex(text: str, own: CustomTypes = ()) -> Iterator[Record]:
    return Reader(partial(_read_message, own=own)).read_hex(text)


class Reader:
    def __init__(self, read_message: Callable[[bytes], Record]) -> None:
        """`read_message` gives a bare message's record, with its `type`, or raises FrameError."""
        self._read_message = read_message

    def read_file(self, file: BinaryIO, name: str) -> Iterator[Record]:
        magic = file.read(capture.MAGIC_BYTES)
        if capture.is_capture(magic):
            return self._read_capture(magic, file)
        if magic.startswith(_COMPRESSED):
            raise InputError(f"{name}: the file is compressed. Unpack it first.")
        data = magic + file.read(_LARGEST_TEXT_BYTES)
        if len(data) > _LARGEST_TEXT_BYTES:
            raise InputError(
                f"{name}: over the limit of {_LARGEST_TEXT_BYTES // 2**20} MiB for hex. Split the file."
            )
        if message_type(raw_message := self._read(layers.in_anything, data)):
            return iter([{"frame": 1} | raw_message])
        try:
            return self.read_hex(decode_text(data, name))
        except InputError:
            raise InputError(f"{name}: neither hex nor a capture. Give hex text, pcap or pcapng.") from None

    def read_hex(self, text: str) -> Iterator[Record]:
        for passage in hex_lines.passages(text):
            first = self._read_line(passage[0])
            if not message_type(first) and len(passage) > 1:
                joined = b"".join(line.content for line in passage if isinstance(line.content, bytes))
                unwrapped = self._read_line(hex_lines.Line(passage[0].number, joined))
                if message_type(unwrapped) and "warning" not in unwrapped:
                    yield unwrapped
                    continue
            yield first
            yield from map(self._read_line, passage[1:])

    def _read_line(self, line: hex_lines.Line) -> Record:
        if isinstance(line.content, bytes):
            return {"frame": line.number} | self._read(layers.in_anything, line.content)
        return {"frame": line.number, "error": str(line.content)}

    def _read_capture(self, magic: bytes, file: BinaryIO) -> Iterator[Record]:
        for number, frame in enumerate(capture.frames(magic, file), start=1):
            if isinstance(frame, FrameError):
                yield {"frame": number, "error": str(frame)}
            else:
                record = self._read(partial(layers.in_frame, frame.link_type), frame.data)
                yield {"frame": number, "captured": frame.time} | record

    def _read(self, unwrap: Callable[[bytes], bytes], data: bytes) -> Record:
        try:
            return self._read_message(unwrap(data))
        except OtherTypeError as error:
            return {"error": str(error), "other_type": error.other_type}
        except FrameError as error:
            return {"error": str(error)}


def _for_json(record: Record) -> Record:
    captured = record.get("captured")
    return record | {"captured": iso_time(captured, "microseconds")} if captured else record


# A real MAP is slow to decode and comes again every second.
@lru_cache(maxsize=256)
def _read_message(message: bytes, own: CustomTypes) -> Record:
    return summarise(pdu.decode(message, own))

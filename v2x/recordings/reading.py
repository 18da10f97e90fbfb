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
    magic = file.read(capture.MAGIC_BYTES)
    if capture.is_capture(magic):
        return _read_capture(magic, file, own)
    if magic.startswith(_COMPRESSED):
        raise InputError(f"{name}: the file is compressed. Unpack it first.")
    data = magic + file.read(_LARGEST_TEXT_BYTES)
    if len(data) > _LARGEST_TEXT_BYTES:
        raise InputError(
            f"{name}: over the limit of {_LARGEST_TEXT_BYTES // 2**20} MiB for hex. Split the file."
        )
    if message_type(raw_message := _read_anything(data, own)):
        return iter([{"frame": 1} | raw_message])
    try:
        return read_hex(decode_text(data, name), own)
    except InputError:
        raise InputError(f"{name}: neither hex nor a capture. Give hex text, pcap or pcapng.") from None


def read_hex(text: str, own: CustomTypes = ()) -> Iterator[Record]:
    for passage in hex_lines.passages(text):
        first = _read_line(passage[0], own)
        if not message_type(first) and len(passage) > 1:
            joined = b"".join(line.content for line in passage if isinstance(line.content, bytes))
            unwrapped = _read_line(hex_lines.Line(passage[0].number, joined), own)
            if message_type(unwrapped) and "warning" not in unwrapped:
                yield unwrapped
                continue
        yield first
        yield from (_read_line(line, own) for line in passage[1:])


def _read_line(line: hex_lines.Line, own: CustomTypes) -> Record:
    record = (
        _read_anything(line.content, own) if isinstance(line.content, bytes) else {"error": str(line.content)}
    )
    return {"frame": line.number} | record


def _read_capture(magic: bytes, file: BinaryIO, own: CustomTypes) -> Iterator[Record]:
    for number, frame in enumerate(capture.frames(magic, file), start=1):
        if isinstance(frame, FrameError):
            yield {"frame": number, "error": str(frame)}
        else:
            captured = None if frame.time is None else iso_time(frame.time, "microseconds")
            record = _read(partial(layers.in_frame, frame.link_type), frame.data, own)
            yield {"frame": number, "captured": captured} | record


def _read_anything(data: bytes, own: CustomTypes) -> Record:
    return _read(layers.in_anything, data, own)


def _read(unwrap: Callable[[bytes], bytes], data: bytes, own: CustomTypes) -> Record:
    try:
        return _read_message(unwrap(data), own)
    except OtherTypeError as error:
        return {"error": str(error), "other_type": error.other_type}
    except FrameError as error:
        return {"error": str(error)}


# A real MAP is slow to decode and comes again every second.
@lru_cache(maxsize=256)
def _read_message(message: bytes, own: CustomTypes) -> Record:
    return summarise(pdu.decode(message, own))

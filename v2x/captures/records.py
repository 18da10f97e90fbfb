"""A record for every message in a recording, whatever its form. A bad frame gets a record with its error."""

import math
from collections.abc import Callable, Iterator
from datetime import date, time
from functools import lru_cache, partial
from typing import Any, BinaryIO

from platoonbase.errors import InputError
from platoonbase.text import decode_text
from v2x.captures import hex_lines, layers, pcap
from v2x.captures.decoding import CUSTOM, OtherTypeError, identify
from v2x.message_type import Record
from v2x.messages import CustomType, message_types
from v2x.wire.errors import FrameError
from v2x.wire.units import iso_time

_ROW = "{:>6}  {:<12}  {:<6}  {:>10}  {}"
HEADING = _ROW.format("frame", "captured UTC", "type", "station", "content")

_TIME_OF_DAY = slice(11, 23)
_LARGEST_TEXT_BYTES = 2**28
_COMPRESSED = (b"\x1f\x8b", b"PK\x03\x04", b"\x28\xb5\x2f\xfd", b"\xfd7zX", b"BZh")

CustomTypes = tuple[CustomType, ...]


def read_file(file: BinaryIO, name: str, own: CustomTypes = ()) -> Iterator[Record]:
    return map(_for_json, RecordingReader(partial(_read_message, own=own)).read_file(file, name))


def read_hex(text: str, own: CustomTypes = ()) -> Iterator[Record]:
    return RecordingReader(partial(_read_message, own=own)).read_hex(text)


def type_name(record: Record) -> str | None:
    """Return the type of a record's message, decoded or not.

    None for a damaged frame, or one that is not V2X.
    """
    return record.get("type") or record.get("other_type")


def rows(record: Record, own: CustomTypes = ()) -> Iterator[str]:
    """Return the lines under HEADING that show one record."""
    name = type_name(record) or "error"
    if "type" in record:
        first, *others = next(kind for kind in message_types(own) if kind.name == name).rows(record)
    else:
        first, others = record["error"] if name in ("error", CUSTOM) else "skipped", []
    captured = (record.get("captured") or "")[_TIME_OF_DAY]
    yield _ROW.format(record["frame"], captured, name, record.get("header", {}).get("stationID", ""), first)
    if "warning" in record:
        others.append(f"warning: {record['warning']}")
    for content in others:
        yield _ROW.format("", "", "", "", content)


class RecordingReader:
    """Finds the messages in a capture, in hex text or in raw bytes."""

    def __init__(self, read_message: Callable[[bytes], Record]) -> None:
        """`read_message` gives a bare message's record, with its `type`, or raises FrameError."""
        self._read_message = read_message

    def read_file(self, file: BinaryIO, name: str) -> Iterator[Record]:
        magic = file.read(pcap.MAGIC_BYTES)
        if pcap.is_capture(magic):
            return self._read_capture(magic, file)
        if magic.startswith(_COMPRESSED):
            raise InputError(f"{name}: the file is compressed. Unpack it first.")
        data = magic + file.read(_LARGEST_TEXT_BYTES)
        if len(data) > _LARGEST_TEXT_BYTES:
            raise InputError(
                f"{name}: over the limit of {_LARGEST_TEXT_BYTES // 2**20} MiB for hex. Split the file."
            )
        if type_name(raw_message := self._read(layers.in_anything, data)):
            return iter([{"frame": 1} | raw_message])
        try:
            return self.read_hex(decode_text(data, name))
        except InputError:
            raise InputError(f"{name}: neither hex nor a capture. Give hex text, pcap or pcapng.") from None

    def read_hex(self, text: str) -> Iterator[Record]:
        for passage in hex_lines.passages(text):
            first = self._read_line(passage[0])
            if not type_name(first) and len(passage) > 1:
                joined = b"".join(line.content for line in passage if isinstance(line.content, bytes))
                unwrapped = self._read_line(hex_lines.HexLine(passage[0].number, joined))
                if type_name(unwrapped) and "warning" not in unwrapped:
                    yield unwrapped
                    continue
            yield first
            yield from map(self._read_line, passage[1:])

    def _read_line(self, line: hex_lines.HexLine) -> Record:
        if isinstance(line.content, bytes):
            return {"frame": line.number} | self._read(layers.in_anything, line.content)
        return {"frame": line.number, "error": str(line.content)}

    def _read_capture(self, magic: bytes, file: BinaryIO) -> Iterator[Record]:
        for number, frame in enumerate(pcap.frames(magic, file), start=1):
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
    """Return the record of a bare message: what most users look for, then every field."""
    pdu = identify(message, message_types(own))
    header, body = pdu.decode()
    framing = {"framing": "j2735"} if pdu.is_j2735 else {"framing": "etsi", "header": header}
    summary = pdu.kind.summarise(header, body) if pdu.kind.summarise else {}
    return {"type": pdu.kind.name, **framing, **pdu.warning(), **summary, "message": _plain(body)}


def _plain(value: Any) -> Any:
    """Return an ASN.1 value as JSON holds it: bits and bytes as hex, a choice as an object with one key."""
    match value:
        case dict():
            return {name: _plain(field) for name, field in value.items()}
        case list():
            return [_plain(element) for element in value]
        case bytes() | bytearray():
            return value.hex()
        case float() if not math.isfinite(value):
            return str(value)
        case date() | time():
            return value.isoformat()
        case (bytes() | bytearray() as bits, int()):
            return bits.hex()
        case ("root" | "extended", (bytes(), int()) as bits):  # asn1/mapem.asn's extensible BIT STRING
            return _plain(bits)
        case (str() as alternative, chosen):
            return {alternative: _plain(chosen)}
        case (None, None):  # an alternative from a later edition of the standard
            return None
    return value

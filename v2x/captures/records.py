"""A record for every message in a recording, whatever its form. A bad frame gets a record with its error."""

import json
import math
from collections.abc import Callable, Iterator
from datetime import date, datetime, time
from functools import lru_cache, partial
from typing import Any, BinaryIO

from platoonbase.errors import InputError
from platoonbase.text import decode_text
from v2x.captures import decoding as pdu, files as capture, hex_lines, layers
from v2x.captures.decoding import CUSTOM, OtherTypeError, Pdu, warning_of
from v2x.custom_types import CustomType
from v2x.green_windows import Outlook, outlook_of_phases
from v2x.messages import MessageType
from v2x.wire import mapem, platooning, relay, signal_timing
from v2x.wire.clock import MARKS_AN_HOUR, utc_of_its_ms
from v2x.wire.errors import FrameError
from v2x.wire.plane import UNITS_A_DEGREE
from v2x.wire.uper import Value

# JOINED v2x/captures/records.py: A decoded message as plain data: what most users look for, then every field.
#
# Keys in the standard's spelling hold the standard's raw values. Keys that end in a unit are worked out.


Record = dict[str, Any]

_MARKS = ("startTime", "minEndTime", "maxEndTime", "likelyTime")
_ENDS = ("min_end_s", "max_end_s", "likely_end_s")


def summarise(pdu: Pdu) -> Record:
    record: Record = {"type": str(pdu.kind), "framing": "j2735" if pdu.header is None else "etsi"}
    if pdu.header is not None:
        record["header"] = pdu.header
    record |= warning_of(pdu.ignored_bytes)
    summary = _SUMMARIES[pdu.kind](pdu) if pdu.kind in _SUMMARIES else {}
    return record | summary | {"message": _plain(pdu.body)}


def message_type(record: Record) -> str | None:
    """Also of a sound message that is not decoded. None for a damaged frame, or one that is not V2X."""
    return record.get("type") or record.get("other_type")


def iso_time(moment: datetime, precision: str) -> str:
    return moment.isoformat(timespec=precision).replace("+00:00", "Z")


def _spat(pdu: Pdu) -> Record:
    return {
        "timeStamp": pdu.body.get("timeStamp"),
        "intersections": [_signals(pdu.body, intersection) for intersection in pdu.body["intersections"]],
    }


def _signals(spat: Value, intersection: Value) -> Record:
    now_ms = signal_timing.ms_of_the_year(spat, intersection)
    off_plan = signal_timing.off_plan_reason(intersection)
    return _identity(intersection) | {
        "moy": intersection.get("moy"),
        "timeStamp": intersection.get("timeStamp"),
        "time_of_year_s": None if now_ms is None else now_ms / 1000,
        "status": _plain(intersection["status"]),
        "states": [_signal_group(movement, now_ms, off_plan) for movement in intersection["states"]],
    }


def _signal_group(movement: Value, now_ms: int | None, off_plan: str | None) -> Record:
    events = [
        {"eventState": event["eventState"]}
        | {mark: event.get("timing", {}).get(mark) for mark in _MARKS}
        | {"colour": signal_timing.COLOURS[event["eventState"]].value}
        | dict.fromkeys(_ENDS)
        for event in movement["state-time-speed"]
    ]
    if now_ms is None:
        outlook = Outlook((), "the message's own time is missing or unclear")
    else:
        phases = signal_timing.read_phases(movement, now_ms, zero_ms=now_ms)
        for event, phase in zip(events, phases, strict=True):
            event.update({end: getattr(phase, end) for end in _ENDS})
        if off_plan:
            outlook = Outlook((), f"the signal reports {off_plan}")
        else:
            outlook = outlook_of_phases(phases, 0.0, signal_timing.read_starts_s(movement, now_ms))
    return {
        "signalGroup": movement["signalGroup"],
        "events": events,
        "green_windows": [window._asdict() for window in outlook.windows],
        "unknown": outlook.unknown,
    }


def _map(pdu: Pdu) -> Record:
    return {
        "msgIssueRevision": pdu.body["msgIssueRevision"],
        "layerID": pdu.body.get("layerID"),
        "intersections": [_geometry(intersection) for intersection in pdu.body.get("intersections", ())],
    }


def _geometry(intersection: Value) -> Record:
    lanes = intersection["laneSet"]
    return _identity(intersection) | {
        "lat": intersection["refPoint"]["lat"],
        "long": intersection["refPoint"]["long"],
        "lanes": len(lanes),
        "signalGroups": sorted({group for lane in lanes for group in mapem.signal_groups(lane)}),
    }


def _identity(intersection: Value) -> Record:
    reference = intersection["id"]
    return {"id": reference["id"], "region": reference.get("region"), "revision": intersection["revision"]}


def _pam(pdu: Pdu) -> Record:
    pam = platooning.read_pam({"header": pdu.header, "pam": pdu.body}, pdu.body["generationTime"])
    split = None if pam.split is None else pam.split._asdict()
    signals = [_as_record(signal) for signal in pam.signals]
    return _dated(pdu, pam._asdict() | {"size": len(pam.members), "split": split, "signals": signals})


def _as_record(value: Any) -> Any:
    return (
        {key: _as_record(item) for key, item in value._asdict().items()}
        if isinstance(value, tuple) and hasattr(value, "_asdict")
        else value
    )


def _pcm(pdu: Pdu) -> Record:
    pcm = platooning.read_pcm({"header": pdu.header, "pcm": pdu.body}, pdu.body["generationTime"])
    return _dated(pdu, pcm._asdict())


def _lhm(pdu: Pdu) -> Record:
    lhm = relay.read_lhm({"header": pdu.header, "lhm": pdu.body}, pdu.body["generationTime"])
    return _dated(pdu, lhm._asdict() | {"cars": [car._asdict() for car in lhm.cars]})


def _dated(pdu: Pdu, fields: Record) -> Record:
    # A recording does not say when its run began, so seconds since then give way to a date.
    del fields["generated_s"]
    return {"generated": iso_time(utc_of_its_ms(pdu.body["generationTime"]), "milliseconds")} | fields


def _plain(value: Any) -> Any:
    """As JSON can hold it: bits and bytes as hex, a choice as an object with one key."""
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


_SUMMARIES: dict[str, Callable[[Pdu], Record]] = {
    MessageType.SPAT: _spat,
    MessageType.MAP: _map,
    MessageType.PAM: _pam,
    MessageType.PCM: _pcm,
    MessageType.LHM: _lhm,
}


# JOINED v2x/captures/records.py: Records as the rows of a table, one at a time, so that a long capture streams.


_ROW = "{:>6}  {:<12}  {:<6}  {:>10}  {}"
_TIME_OF_DAY = slice(11, 23)

HEADING = _ROW.format("frame", "captured UTC", "type", "station", "content")


def rows(record: Record) -> Iterator[str]:
    kind = message_type(record) or "error"
    first, *others = _CONTENTS.get(kind, _own_type if "type" in record else _other_type)(record)
    captured = (record.get("captured") or "")[_TIME_OF_DAY]
    yield _ROW.format(record["frame"], captured, kind, record.get("header", {}).get("stationID", ""), first)
    if "warning" in record:
        others.append(f"warning: {record['warning']}")
    for content in others:
        yield _ROW.format("", "", "", "", content)


def _error(record: Record) -> Iterator[str]:
    yield record["error"]


def _other_type(record: Record) -> Iterator[str]:
    yield "skipped"


def _own_type(record: Record) -> Iterator[str]:
    yield json.dumps(record["message"])


def _spat_rows(record: Record) -> Iterator[str]:
    for intersection in record["intersections"]:
        time_s = intersection["time_of_year_s"]
        when = "time unknown" if time_s is None else f"at {_time_of_day(time_s)} UTC"
        yield f"intersection {intersection['id']}, {when}"
        for state in intersection["states"]:
            now = state["events"][0]
            ending = _ending(now) + _likely_ending(now)
            yield f"  group {state['signalGroup']:<3} {now['colour']:<7} {ending:<26} {_greens(state)}"


def _time_of_day(time_s: float) -> str:
    minutes, seconds = divmod(time_s, 60)
    return f"{minutes // 60 % 24:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"


def _ending(event: Record) -> str:
    earliest_s, latest_s, mark = event["min_end_s"], event["max_end_s"], event["minEndTime"]
    if earliest_s is None:
        if mark is None or mark >= MARKS_AN_HOUR:
            return "end unknown"
        return f"until {_within_hour(mark)} at least"
    if latest_s is None:
        return f"ends in {earliest_s:z.1f} s or more"
    return f"ends in {earliest_s:z.1f}{'' if latest_s == earliest_s else f' to {latest_s:z.1f}'} s"


def _likely_ending(event: Record) -> str:
    if event["likely_end_s"] is not None:
        return f", likely in {event['likely_end_s']:z.1f} s"
    mark = event["likelyTime"]
    is_filler = mark == event["startTime"] == 0
    return "" if mark is None or mark >= MARKS_AN_HOUR or is_filler else f", likely at {_within_hour(mark)}"


def _within_hour(mark: int) -> str:
    return f"{mark // 600:02}:{mark % 600 / 10:04.1f}"


def _greens(state: Record) -> str:
    spans = ", ".join(
        f"{window['start_s']:.1f} to {window['end_s']:.1f} s" for window in state["green_windows"]
    )
    if not state["unknown"]:
        return f"green {spans}" if spans else "no green announced"
    return f"green {spans}, otherwise unknown" if spans else f"green unknown: {state['unknown']}"


def _map_rows(record: Record) -> Iterator[str]:
    if not record["intersections"]:
        yield f"no intersection, {len(record['message'].get('roadSegments', ()))} road segment(s)"
    for intersection in record["intersections"]:
        position = ", ".join(f"{intersection[axis] / UNITS_A_DEGREE:.7f}" for axis in ("lat", "long"))
        groups = _listed(intersection["signalGroups"]) or "none"
        lanes = intersection["lanes"]
        yield f"intersection {intersection['id']} at {position}; lanes: {lanes}; signal groups: {groups}"


def _pam_rows(record: Record) -> Iterator[str]:
    parts = [
        f"platoon {record['platoon_id']}, revision {record['revision']}",
        f"members {_listed(record['members'])}",
        f"{record['length_m']:.1f} m long",
        f"{record['speed_mps']:.2f} m/s",
    ]
    if record["arrival_s"] is not None:
        parts.append(f"arrives in {record['arrival_s']:.1f} s")
    if record["split"] is not None:
        parts.append(f"splits off {_listed(record['split']['rear'])}")
    if record["merge_into"] is not None:
        parts.append(f"asks to join {record['merge_into']}")
    yield ", ".join(parts)


def _pcm_rows(record: Record) -> Iterator[str]:
    gap = "no car ahead" if record["gap_m"] is None else f"gap {record['gap_m']:.2f} m"
    yield (
        f"leader {record['leader_id']}, place {record['place']}, at {record['route_offset_m']:.2f} m, "
        f"{record['speed_mps']:.2f} m/s, intends {record['intended_accel_mps2']:+.2f} m/s2, {gap}"
    )


def _lhm_rows(record: Record) -> Iterator[str]:
    for car in record["cars"]:
        yield f"car {car['station_id']}: rear at {car['rear_offset_m']:.2f} m, {-car['heard_s']:z.1f} s ago"


def _listed(numbers: list[int]) -> str:
    return " ".join(map(str, numbers))


_CONTENTS = {
    "error": _error,
    CUSTOM: _error,
    "SPaT": _spat_rows,
    "MAP": _map_rows,
    "PAM": _pam_rows,
    "PCM": _pcm_rows,
    "LHM": _lhm_rows,
}


# JOINED v2x/captures/records.py:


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

"""A decoded message as plain data: what most users look for, then every field.

Keys in the standard's spelling hold the standard's raw values. Keys that end in a unit are worked out.
"""

import math
from collections.abc import Callable
from datetime import date, datetime, time
from typing import Any

from v2x.green_windows import Outlook, outlook_of_phases
from v2x.messages import MessageType
from v2x.recordings.pdu import Pdu, warning_of
from v2x.wire import mapem, platooning, relay, signal_timing
from v2x.wire.clock import utc_of_its_ms
from v2x.wire.uper import Value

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

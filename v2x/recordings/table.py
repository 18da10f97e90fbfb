"""Records as the rows of a table, one at a time, so that a long capture streams."""

import json
from collections.abc import Iterator

from v2x.recordings.other_types import CUSTOM
from v2x.recordings.summary import Record, message_type
from v2x.wire.clock import MARKS_AN_HOUR
from v2x.wire.plane import UNITS_A_DEGREE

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


def _spat(record: Record) -> Iterator[str]:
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


def _map(record: Record) -> Iterator[str]:
    if not record["intersections"]:
        yield f"no intersection, {len(record['message'].get('roadSegments', ()))} road segment(s)"
    for intersection in record["intersections"]:
        position = ", ".join(f"{intersection[axis] / UNITS_A_DEGREE:.7f}" for axis in ("lat", "long"))
        groups = _listed(intersection["signalGroups"]) or "none"
        lanes = intersection["lanes"]
        yield f"intersection {intersection['id']} at {position}; lanes: {lanes}; signal groups: {groups}"


def _pam(record: Record) -> Iterator[str]:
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


def _pcm(record: Record) -> Iterator[str]:
    gap = "no car ahead" if record["gap_m"] is None else f"gap {record['gap_m']:.2f} m"
    yield (
        f"leader {record['leader_id']}, place {record['place']}, at {record['route_offset_m']:.2f} m, "
        f"{record['speed_mps']:.2f} m/s, intends {record['intended_accel_mps2']:+.2f} m/s2, {gap}"
    )


def _lhm(record: Record) -> Iterator[str]:
    for car in record["cars"]:
        yield f"car {car['station_id']}: rear at {car['rear_offset_m']:.2f} m, {-car['heard_s']:z.1f} s ago"


def _listed(numbers: list[int]) -> str:
    return " ".join(map(str, numbers))


_CONTENTS = {
    "error": _error,
    CUSTOM: _error,
    "SPaT": _spat,
    "MAP": _map,
    "PAM": _pam,
    "PCM": _pcm,
    "LHM": _lhm,
}

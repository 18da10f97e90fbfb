"""Reads a table's column of dates with times, or of times of day, as seconds from its first row."""

import re
from datetime import datetime
from itertools import accumulate, pairwise

from platoonbase.errors import InputError
from platoonbase.inputs.cells import Row, cell_at

_STAMP = re.compile(
    r"(?:(?P<date>\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4})(?:T|,? +|_))?"
    r"(?P<hour>\d{1,2})(?P<rest>:\d\d:\d\d(?:[.,]\d{1,9})?)"
    r" ?(?P<half>[AP]M)? ?(?P<zone>Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?",
    re.IGNORECASE | re.ASCII,
)
_HOUR_S, _DAY_S = 3600, 86_400


def is_stamp(cell: str) -> bool:
    return bool(_STAMP.fullmatch(cell))


def read_stamps(rows: list[Row], position: int) -> list[float]:
    """Where the year comes last, day and month may stand in either order, unless the order matters."""
    readings, failures = [], []
    for is_day_first in (True, False):
        try:
            readings.append(_seconds(rows, position, is_day_first))
        except InputError as error:
            failures.append(error)
    if not readings:
        raise failures[0]
    for row, one_s, other_s in zip(rows, readings[0], readings[-1], strict=True):
        if one_s != other_s:
            raise InputError(
                f"line {row.line}: {cell_at(row, position)!r} is ambiguous, as its day or its month may come "
                "first. Write dates as in 2024-01-31 10:00:00."
            )
    return readings[0]


def _seconds(rows: list[Row], position: int, is_day_first: bool) -> list[float]:
    seconds, first = [], None
    for row in rows:
        try:
            instant = _instant(cell_at(row, position), is_day_first)
            first = first or instant
            seconds.append((instant - first).total_seconds())
        except (ValueError, TypeError):  # TypeError: only some rows name a time zone
            raise InputError(
                f"line {row.line}: {cell_at(row, position)[:40]!r} is not a time like the other rows'. "
                "Write each as in 2024-01-31 10:00:00."
            ) from None
    if first and first.year > 1:
        return seconds
    # A time of day alone starts again at midnight.
    days = accumulate((after - before < _HOUR_S - _DAY_S for before, after in pairwise(seconds)), initial=0)
    return [t_s + day * _DAY_S for t_s, day in zip(seconds, days, strict=True)]


def _instant(cell: str, is_day_first: bool) -> datetime:
    if not (stamp := _STAMP.fullmatch(cell.upper())):
        raise ValueError(cell)
    year, month, day = re.split(r"\D", stamp["date"] or "0001-1-1")
    if len(year) < 4:
        year, month, day = (day, month, year) if is_day_first or "." in stamp["date"] else (day, year, month)
    hour = int(stamp["hour"])
    if stamp["half"]:
        hour = hour % 12 + 12 * (stamp["half"] == "PM")
    zone = "Z" if stamp["zone"] in ("UTC", "GMT") else stamp["zone"] or ""
    century = "20" if len(year) == 2 else ""
    return datetime.fromisoformat(f"{century}{year}-{month:0>2}-{day:0>2}T{hour:02}{stamp['rest']}{zone}")

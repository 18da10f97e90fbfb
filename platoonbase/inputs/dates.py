"""Reads a table's column of dates with times, or of times of day, as seconds from its first row."""

import re
from datetime import datetime
from itertools import accumulate, pairwise

from platoonbase.errors import InputError
from platoonbase.inputs.cells import Row, cell_at

_STAMP = re.compile(
    r"(?:(?P<date>\d{1,4}[-/. ](?:\d{1,2}|[A-Z]{3})[-/. ]\d{1,4}|\d{8})(?:T|,? +|_))?"
    # Alone, 10:30 may be minutes and seconds, and 103000 a count. After a date both are times of day.
    r"(?P<hour>\d{1,2})(?P<rest>:\d\d:\d\d(?:[.,]\d{1,9})?|(?(date)(?::\d\d|\d{4}(?:\.\d{1,9})?)|(?!)))"
    r" ?(?P<half>[AP]M)? ?(?P<zone>Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?",
    re.IGNORECASE | re.ASCII,
)
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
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
    date = stamp["date"] or "00010101"
    year, month, day = (date[:4], date[4:6], date[6:]) if date.isdigit() else re.split(r"\W", date)
    if month in _MONTHS:
        month, is_day_first = str(_MONTHS.index(month) + 1), True
    if len(year) < 4:
        year, month, day = (day, month, year) if is_day_first or "." in date else (day, year, month)
    hour = int(stamp["hour"])
    if stamp["half"]:
        hour = hour % 12 + 12 * (stamp["half"] == "PM")
    zone = "Z" if stamp["zone"] in ("UTC", "GMT") else stamp["zone"] or ""
    century = "20" if len(year) == 2 else ""
    return datetime.fromisoformat(f"{century}{year}-{month:0>2}-{day:0>2}T{hour:02}{stamp['rest']}{zone}")

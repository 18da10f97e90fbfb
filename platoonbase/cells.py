"""Reads the cells of a user's table: numbers in any locale's spelling, with units, and dates with times."""

import math
import re
from collections.abc import Mapping
from datetime import datetime
from decimal import Decimal
from itertools import accumulate, pairwise
from typing import NamedTuple

from platoonbase.errors import InputError

_PLAIN_NUMBER = re.compile(r"-?[0-9]{1,15}(?:\.[0-9]{1,30})?")
_NUMBER = re.compile(r"[+-]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][+-]?[0-9]{1,3})?")
_GROUPED_NUMBER = re.compile(
    r"[+-]?[1-9][0-9]{0,2}([., '\u2019])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)[.,][0-9]+)?"
)
_CELL_UNIT = re.compile(r"(.*?)\s*(%|[kcm]?m|ft|[°º]? ?[NSEW]|[°º]|)", re.DOTALL)
LONGEST_CELL = 100
_STAMP = re.compile(
    r"(?:(?P<date>\d{1,4}[-/. ](?:\d{1,2}|[A-Z]{3})[-/. ]\d{1,4}|\d{8})(?:T|,? +|_))?"
    # Alone, 10:30 may be minutes and seconds, and 103000 a count. After a date both are times of day.
    r"(?P<hour>\d{1,2})(?P<rest>:\d\d:\d\d(?:[.,]\d{1,9})?|(?(date)(?::\d\d|\d{4}(?:\.\d{1,9})?)|(?!)))"
    r" ?(?P<half>[AP]M)? ?(?P<zone>Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?",
    re.IGNORECASE | re.ASCII,
)
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_HOUR_S, _DAY_S = 3600, 86_400


class UnitScales(NamedTuple):
    """The units in which a quantity may be given."""

    scales: Mapping[str, str]
    """What each unit is multiplied by, as a decimal."""
    usual: str
    name_columns: bool = False
    """Whether a title may be a unit alone, as `mph` is."""
    takes_dates: bool = False
    """Whether the cells may be dates with times, which are read as seconds from the first row."""


class Row(NamedTuple):
    line: int
    cells: list[str]


class Column(NamedTuple):
    position: int
    units: UnitScales
    unit: str = ""


def cell_at(row: Row, position: int) -> str:
    return row.cells[position] if position < len(row.cells) else ""


def is_number(cell: str) -> bool:
    digits, _ = _digits_and_unit(cell)
    return len(cell) <= LONGEST_CELL and bool(_NUMBER.fullmatch(digits) or _GROUPED_NUMBER.fullmatch(digits))


def as_label(cell: str) -> str | float:
    """Return a form in which labels can be compared. A spreadsheet may save the label 2 as 2.0."""
    return float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else cell.strip().casefold()


def decimal_mark(rows: list[Row], columns: Mapping[str, Column], delimiter: str) -> str:
    """Find the file's one decimal mark. `1,234` alone does not tell: its comma may group thousands."""
    undecided = None
    for row in rows:
        for column in columns.values():
            cell = cell_at(row, column.position)
            marks = re.findall(r"[.,]", cell)
            if not marks or not is_number(cell):
                continue
            grouped = _GROUPED_NUMBER.fullmatch(_digits_and_unit(cell)[0])
            if not grouped or grouped[1] != marks[-1]:
                return str(marks[-1])
            # Semicolons come from locales in which a point groups thousands.
            if len(marks) > 1:
                return "," if marks[0] == "." else "."
            if marks == [","] or (marks == ["."] and delimiter == ";"):
                undecided = undecided or (row.line, cell)
    if undecided:
        raise InputError(
            f"line {undecided[0]}: {undecided[1]!r} is ambiguous, as its mark may set off decimals or "
            "thousands. Save the file with commas between the cells and points before the decimals."
        )
    return "."


def read_cell(row: Row, name: str, column: Column, mark: str) -> float:
    cell, units = cell_at(row, column.position), column.units
    if mark == "." and _PLAIN_NUMBER.fullmatch(cell):
        return float(Decimal(cell) * Decimal(units.scales[column.unit]))
    digits, unit = _digits_and_unit(cell)
    if not is_number(cell) or unit not in units.scales:
        shown = f"is {cell[:40]!r}, not a number" if cell else "is empty"
        raise InputError(f"line {row.line}: {name} {shown}. Correct the cell or remove the row.")
    if (grouped := _GROUPED_NUMBER.fullmatch(digits)) and grouped[1] != mark:
        digits = digits.replace(grouped[1], "")
    if digits.count(mark) > 1 or ("," if mark == "." else ".") in digits:
        raise InputError(
            f"line {row.line}: {cell!r} is ambiguous in a file whose decimal mark is {mark!r}. "
            "Use one decimal mark throughout."
        )
    # Scaling in decimal keeps 7% and 0.07 the very same float.
    scale = units.scales[unit or column.unit]
    value = float(Decimal(digits.replace(",", ".")) * Decimal(scale))
    if not math.isfinite(value):
        raise InputError(f"line {row.line}: {name} is {cell!r}, which is too large. Correct the cell.")
    return value


def _digits_and_unit(cell: str) -> tuple[str, str]:
    match = _CELL_UNIT.fullmatch(cell[:LONGEST_CELL])
    assert match
    return re.sub(r"\s", " ", match[1]).replace("−", "-"), match[2].replace(" ", "").lower()


def is_stamp(cell: str) -> bool:
    return bool(_STAMP.fullmatch(cell))


def read_stamps(rows: list[Row], position: int) -> list[float]:
    """Read a column of dates or times of day, as seconds from its first row.

    Where the year comes last, day and month may stand in either order, unless the order matters.
    """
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


METRES_AND_SHARES = UnitScales(
    {
        **dict.fromkeys(("", "-", "m", "metre", "metres", "meter", "meters"), "1"),
        **dict.fromkeys(("%", "pct", "percent"), "0.01"),
        **{"km": "1000", "cm": "0.01", "mm": "0.001", "ft": "0.3048"},
    },
    "m, km, ft or %",
)
DEGREES = UnitScales(
    {
        # The last three are the degree sign of the DOS and Mac code pages, and an unknown one.
        **dict.fromkeys(("", "deg", "degree", "degrees", "dd", "wgs84", "°", "º", "ø", "¡", "\ufffd"), "1"),
        **{f"{sign}{side}": "1" if side in "ne" else "-1" for sign in ("", "°", "º") for side in "nesw"},
        **{"rad": repr(math.degrees(1)), "semicircles": repr(180 / 2**31)},
    },
    "decimal degrees",
)

"""The one reader of users' numeric CSV files, as people and spreadsheets really save them."""

import csv
import io
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from decimal import Decimal
from itertools import accumulate, islice, pairwise, product
from pathlib import Path
from typing import NamedTuple

from platoonbase.errors import InputError
from platoonbase.text import decode_text, printable, read_bytes

# JOINED platoonbase/tables.py: The cells of a table, as numbers in any locale's spelling.


_PLAIN_NUMBER = re.compile(r"-?[0-9]{1,15}(?:\.[0-9]{1,30})?")
_NUMBER = re.compile(r"[+-]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][+-]?[0-9]{1,3})?")
_GROUPED_NUMBER = re.compile(
    r"[+-]?[1-9][0-9]{0,2}([., '\u2019])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)[.,][0-9]+)?"
)
_CELL_UNIT = re.compile(r"(.*?)\s*(%|[kcm]?m|ft|[°º]? ?[NSEW]|[°º]|)", re.DOTALL)
LONGEST_CELL = 100


class Units(NamedTuple):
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
    units: Units
    unit: str = ""


def cell_at(row: Row, position: int) -> str:
    return row.cells[position] if position < len(row.cells) else ""


def is_number(cell: str) -> bool:
    digits, _ = _digits_and_unit(cell)
    return len(cell) <= LONGEST_CELL and bool(_NUMBER.fullmatch(digits) or _GROUPED_NUMBER.fullmatch(digits))


def as_label(cell: str) -> str | float:
    """A spreadsheet may save the label 2 as 2.0."""
    return float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else cell.strip().casefold()


def decimal_mark(rows: list[Row], columns: Mapping[str, Column], delimiter: str) -> str:
    """The file's one decimal mark. `1,234` alone does not tell: its comma may group thousands."""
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


# JOINED platoonbase/tables.py: Reads a table's column of dates with times, or of times of day, as seconds from its first row.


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


# JOINED platoonbase/tables.py: Which column of a table is which, and in what unit.


_BRACKETED_UNIT = re.compile(r"(.*?)[(\[]([^(\[]*)[)\]]")
_CLOCK = re.compile(r"utc|gmt|local|.*h:mm.*")
"""What the brackets over a column of dates may hold, in place of a unit."""
_LAST_CAMEL_WORD = re.compile(r"(?<=[a-z])([A-Z][A-Za-z]+)$")
_TRAILING_UNITS = (
    re.compile(r"(.*?)(?:[ _/]in)?[ _/]([a-z]+(?:/|_per_|_)[a-z]+)()"),
    re.compile(r"(.*?)(?:[ _/]in)?(?:[ _/]([a-z]+)|(%))"),
)


class Wanted(NamedTuple):
    spellings: Sequence[str]
    units: Units
    title: str | None = None
    """The user's choice of a column, in place of its name and spellings."""
    unit: str | None = None
    """The user's word for its unit, where the file gives none that we know."""


def match_header(header: Row, names: Mapping[str, Wanted]) -> dict[str, Column] | None:
    cells = [cell[:LONGEST_CELL] for cell in header.cells]
    found = {}
    for name, (spellings, units, chosen, _) in names.items():
        titles = [_split_unit(cell, units) for cell in cells]
        accepted = {bare(chosen)} if chosen else {_split_unit(each, units)[0] for each in (name, *spellings)}
        places = [at for at, cell in enumerate(cells) if chosen and bare(cell) in accepted]
        places = places or [at for at, (title, _) in enumerate(titles) if title in accepted]
        found[name] = [Column(at, units, titles[at][1]) for at in places]
    if not all(found.values()):
        return None
    for name, (column, *others) in found.items():
        if others:
            raise InputError(
                f"line {header.line}: columns {column.position + 1} and {others[0].position + 1} could both "
                f"be {name}, which is ambiguous. Remove or rename one."
            )
        if column.unit not in column.units.scales and not names[name].unit:
            raise InputError(
                f"line {header.line}: {name} has the unknown unit {column.unit!r}. Use {column.units.usual}."
            )
    return {name: columns[0] for name, columns in found.items()}


def take_units_row(columns: dict[str, Column], rows: list[Row]) -> tuple[dict[str, Column], list[Row]]:
    first, *others = rows
    given = {name: cell_at(first, column.position).strip("()[]").lower() for name, column in columns.items()}
    are_units = all(unit in columns[name].units.scales for name, unit in given.items())
    if not others or not are_units or not any(given.values()):
        return columns, rows
    return {
        name: column._replace(unit=column.unit or given[name]) for name, column in columns.items()
    }, others


def with_given_unit(column: Column, name: str, unit: str | None) -> Column:
    """Apply the unit that the user gave. The file must not say another."""
    if unit is None:
        return column
    scales = column.units.scales
    if column.unit and scales.get(column.unit, scales[unit]) != scales[unit]:
        raise InputError(f"the file gives the {name} in {column.unit}, not in {unit}. Remove the unit's key.")
    return column._replace(unit=unit)


def bare(title: str) -> str:
    return re.sub(r"[\s_.,#\-\u200b]", "", title.lower())


def _split_unit(title: str, units: Units) -> tuple[str, str]:
    """`Distance (km)`, `distance_km` and `distanceKm` all give ("distance", "km")."""
    spaced = _LAST_CAMEL_WORD.sub(r"_\1", title).lower()
    title, unit = title.lower(), ""
    if match := _BRACKETED_UNIT.fullmatch(title):
        title, unit = match[1], "" if units.takes_dates and _CLOCK.fullmatch(match[2]) else match[2].strip()
    elif units.name_columns and title in units.scales:
        unit = title
    else:
        for text, pattern in product((title, spaced), _TRAILING_UNITS):
            if (match := pattern.fullmatch(text)) and (match[2] or match[3]) in units.scales:
                return bare(match[1]), match[2] or match[3]
    return bare(title), unit


# JOINED platoonbase/tables.py:


_DELIMITERS = ("\t", ";", ",", "|", " ")
_HEADER_WITHIN_ROWS = 50
_SEPARATOR_LINE = re.compile(r'\A"?sep=(.)"?[,;\t]*(?=\n)', re.IGNORECASE)
# A spreadsheet's errors, such as #N/A and #DIV/0!, begin like a comment but stand for a missing number.
_REMARK = re.compile(r"```|#(?!N/?[AVBD]$|[^\sa-z]+[!?]$|#+$)")
# A spreadsheet's last rows may sum up the others.
_TOTAL = re.compile(r"(?:grand |sub)?(?:totals?|sum|summe|gesamt|average|mean):?", re.IGNORECASE)
_FULL_WIDTH = str.maketrans({code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)})
_MOST_LISTED = 30
_GAPS = ("", "-", "nan", "na", "n/a", "#n/a", "null", "none")


METRES_AND_SHARES = Units(
    {
        **dict.fromkeys(("", "-", "m", "metre", "metres", "meter", "meters"), "1"),
        **dict.fromkeys(("%", "pct", "percent"), "0.01"),
        **{"km": "1000", "cm": "0.01", "mm": "0.001", "ft": "0.3048"},
    },
    "m, km, ft or %",
)
DEGREES = Units(
    {
        # The last three are the degree sign of the DOS and Mac code pages, and an unknown one.
        **dict.fromkeys(("", "deg", "degree", "degrees", "dd", "wgs84", "°", "º", "ø", "¡", "\ufffd"), "1"),
        **{f"{sign}{side}": "1" if side in "ne" else "-1" for sign in ("", "°", "º") for side in "nesw"},
        **{"rad": repr(math.degrees(1)), "semicircles": repr(180 / 2**31)},
    },
    "decimal degrees",
)


class MissingColumnsError(InputError):
    """No header names the wanted columns."""

    titles: Sequence[str] = ()
    """Of the row that looks most like a header."""


class Table(NamedTuple):
    values: dict[str, list[float]]
    units: dict[str, str]
    """As the file gives them."""
    lines: list[int]
    skipped_rows: int
    labels: Callable[[], dict[str, list[str]]]
    """The other columns that have only a few values, by which rows could be chosen."""


def read_columns(
    path: Path,
    names: Mapping[str, Sequence[str]],
    *,
    limit_bytes: int,
    units: Units = METRES_AND_SHARES,
    needs_header: bool = False,
    skip_gaps: bool = False,
) -> dict[str, list[float]]:
    """The wanted columns, each found under its own name or one of its other spellings.

    Values come back scaled by their `units`. A file with no header must hold just the wanted columns,
    in the order of `names`. `skip_gaps` leaves out the rows that have a value in none of them.
    """
    wanted = {name: Wanted(spellings, units) for name, spellings in names.items()}
    gap = all if skip_gaps else None
    return read_table(path, wanted, limit_bytes=limit_bytes, needs_header=needs_header, gap=gap).values


def read_table(
    path: Path,
    wanted: Mapping[str, Wanted],
    *,
    limit_bytes: int,
    needs_header: bool = False,
    gap: Callable[[Iterable[bool]], bool] | None = None,
    rows: Mapping[str, str] | None = None,
) -> Table:
    """`rows` chooses rows by title and value. `gap` skips those where `any` or `all` cells are empty."""
    text = decode_text(read_bytes(path, limit_bytes), str(path))
    delimiters: Sequence[str] = _DELIMITERS
    if declared := _SEPARATOR_LINE.match(text):
        delimiters, text = [declared[1]], text[declared.end() :]
    try:
        delimiter, titles, columns, body = _find_table(text, delimiters, wanted, needs_header)
        columns, body = take_units_row(columns, body)
        columns = {name: with_given_unit(each, name, wanted[name].unit) for name, each in columns.items()}
        for title, value in (rows or {}).items():
            body = _rows_with(body, titles, title, value)
        places = [column.position for column in columns.values()]
        kept = [row for row in body if not (gap and gap(cell_at(row, at).lower() in _GAPS for at in places))]
        mark = decimal_mark(kept, columns, delimiter)
        values, units = {}, {}
        for name, column in columns.items():
            if column.units.takes_dates and kept and is_stamp(cell_at(kept[0], column.position)):
                values[name], units[name] = read_stamps(kept, column.position), "s"
            else:
                values[name], units[name] = [read_cell(row, name, column, mark) for row in kept], column.unit
        lines = [row.line for row in kept]
        return Table(values, units, lines, len(body) - len(kept), lambda: _labels(kept, titles, places))
    except MissingColumnsError as error:
        missing = MissingColumnsError(f"{path}: {error}")
        missing.titles = _likely_titles(text, delimiters)
        raise missing from None
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None


def _rows_with(rows: list[Row], titles: Sequence[str], title: str, value: str) -> list[Row]:
    at = next((at for at, each in enumerate(titles) if bare(each) == bare(title)), None)
    if at is None:
        raise InputError(f"no column is headed {title!r}. Choose rows by one of {_listed(titles)}.")
    values = dict.fromkeys(cell_at(row, at) for row in rows)
    same = {each for each in values if as_label(each) == as_label(value)}
    if not same:
        raise InputError(f"no row has {value!r} under {title}. Choose one of {_listed(values)}.")
    return [row for row in rows if cell_at(row, at) in same]


def _labels(rows: list[Row], titles: Sequence[str], taken: Sequence[int]) -> dict[str, list[str]]:
    others = ((at, title) for at, title in enumerate(titles) if at not in taken)
    values = {title: list(dict.fromkeys(cell_at(row, at) for row in rows)) for at, title in others}
    return {
        printable(title[:LONGEST_CELL]): [printable(cell[:LONGEST_CELL]) for cell in cells]
        for title, cells in values.items()
        if 1 < len(cells) <= min(_MOST_LISTED, len(rows) / 2)
    }


def _likely_titles(text: str, delimiters: Sequence[str]) -> list[str]:
    for delimiter in delimiters:
        for header, first in pairwise(islice(_rows(text, delimiter), _HEADER_WITHIN_ROWS)):
            if (
                header.cells[1:]
                and not any(map(is_number, header.cells))
                and any(map(is_number, first.cells))
            ):
                return [printable(cell[:LONGEST_CELL]) for cell in header.cells[:_MOST_LISTED]]
    return []


def _listed(cells: Iterable[str]) -> str:
    return ", ".join(printable(cell[:LONGEST_CELL]) for cell in islice(cells, _MOST_LISTED))


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    for raw in reader:
        cells = [cell.translate(_FULL_WIDTH).strip().strip("'\"\u200b\ufeff").strip() for cell in raw]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield Row(reader.line_num, cells)


def _data(rows: Iterator[Row]) -> list[Row]:
    data = [row for row in rows if not _REMARK.match(row.cells[0])]
    while data and _TOTAL.fullmatch(next(filter(None, data[-1].cells))):
        data.pop()
    return data


def _find_table(
    text: str, delimiters: Sequence[str], names: Mapping[str, Wanted], needs_header: bool
) -> tuple[str, list[str], dict[str, Column], list[Row]]:
    for delimiter in delimiters:
        rows = _rows(text, delimiter)
        for header in islice(rows, _HEADER_WITHIN_ROWS):
            if delimiter == " " and header.cells[0] == "#":
                del header.cells[0]
            if columns := match_header(header, names):
                return delimiter, header.cells, columns, _rows_under(header, _data(rows), delimiter)
    for delimiter in () if needs_header else delimiters:
        body = _data(_rows(text, delimiter))
        if body and len(body[0].cells) == len(names) and all(map(is_number, body[0].cells)):
            columns = {name: Column(position, names[name].units) for position, name in enumerate(names)}
            return delimiter, [], columns, _rows_under(body[0], body, delimiter)
    raise MissingColumnsError(
        f"no header names the columns {' and '.join(names)}, so which is which is ambiguous. "
        f"Put a row such as `{','.join(names)}` above the numbers, with a name for every column."
    )


def _rows_under(header: Row, rows: list[Row], delimiter: str) -> list[Row]:
    # Files that were joined end to end repeat their header.
    if not all(map(is_number, header.cells)):
        rows = [row for row in rows if row.cells != header.cells]
    if not rows:
        raise InputError(f"line {header.line}: no numbers follow the header. Add the rows.")
    for row in rows:
        # Between spaces an empty cell leaves no trace, so a short row could have shifted.
        if len(row.cells) > len(header.cells) or (delimiter == " " and len(row.cells) < len(header.cells)):
            raise InputError(
                f"line {row.line}: {len(row.cells)} cells where line {header.line} has {len(header.cells)}, "
                "which is ambiguous. Name every column, and with decimal commas separate them by semicolons."
            )
    return rows

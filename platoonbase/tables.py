"""Reads users' numeric CSV files, as people and spreadsheets really save them."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import islice, pairwise, product
from pathlib import Path
from typing import NamedTuple

from platoonbase.cells import (
    LONGEST_CELL,
    METRES_AND_SHARES,
    Column,
    Row,
    UnitScales,
    as_label,
    cell_at,
    decimal_mark,
    is_number,
    is_stamp,
    read_cell,
    read_stamps,
)
from platoonbase.errors import InputError
from platoonbase.text import decode_text, printable, read_bytes

_BRACKETED_UNIT = re.compile(r"(.*?)[(\[]([^(\[]*)[)\]]")
_CLOCK = re.compile(r"utc|gmt|local|.*h:mm.*")
"""What the brackets over a column of dates may hold, in place of a unit."""
_LAST_CAMEL_WORD = re.compile(r"(?<=[a-z])([A-Z][A-Za-z]+)$")
_TRAILING_UNITS = (
    re.compile(r"(.*?)(?:[ _/]in)?[ _/]([a-z]+(?:/|_per_|_)[a-z]+)()"),
    re.compile(r"(.*?)(?:[ _/]in)?(?:[ _/]([a-z]+)|(%))"),
)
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


class Wanted(NamedTuple):
    """A column that the caller looks for."""

    spellings: Sequence[str]
    units: UnitScales
    title: str | None = None
    """The user's choice of a column, in place of its name and spellings."""
    unit: str | None = None
    """The user's word for its unit, where the file gives none that we know."""


class MissingColumnsError(InputError):
    """No header names the wanted columns."""

    titles: Sequence[str] = ()
    """The cells of the row that looks most like a header."""


class Table(NamedTuple):
    values: dict[str, list[float]]
    units: dict[str, str]
    """The unit of each column, as the file gives it."""
    lines: list[int]
    skipped_rows: int
    labels: Callable[[], dict[str, list[str]]]
    """The other columns that have only a few values, by which rows could be chosen."""


def read_columns(
    path: Path,
    names: Mapping[str, Sequence[str]],
    *,
    limit_bytes: int,
    units: UnitScales = METRES_AND_SHARES,
    needs_header: bool = False,
    skip_gaps: bool = False,
) -> dict[str, list[float]]:
    """Read the wanted columns, each found under its own name or one of its other spellings.

    Values come back scaled by their `units`. A file with no header must hold just the wanted columns, in the
    order of `names`. `skip_gaps` leaves out the rows that have a value in none of them.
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
    """Read the wanted columns, with their units and line numbers.

    `rows` chooses rows by title and value. `gap` is `any` or `all`, and skips a row where so many of the
    wanted cells are empty.
    """
    text = decode_text(read_bytes(path, limit_bytes), str(path))
    delimiters: Sequence[str] = _DELIMITERS
    if declared := _SEPARATOR_LINE.match(text):
        delimiters, text = [declared[1]], text[declared.end() :]
    try:
        delimiter, titles, columns, body = _find_table(text, delimiters, wanted, needs_header)
        columns, body = _take_units_row(columns, body)
        columns = {name: _with_given_unit(each, name, wanted[name].unit) for name, each in columns.items()}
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


def _match_header(header: Row, names: Mapping[str, Wanted]) -> dict[str, Column] | None:
    """Find the wanted columns in a row, with their units. Return None if the row is no header for them."""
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


def _take_units_row(columns: dict[str, Column], rows: list[Row]) -> tuple[dict[str, Column], list[Row]]:
    """Read the units from the first row, if that is what it holds, and return the other rows."""
    first, *others = rows
    given = {name: cell_at(first, column.position).strip("()[]").lower() for name, column in columns.items()}
    are_units = all(unit in columns[name].units.scales for name, unit in given.items())
    if not others or not are_units or not any(given.values()):
        return columns, rows
    return {
        name: column._replace(unit=column.unit or given[name]) for name, column in columns.items()
    }, others


def _with_given_unit(column: Column, name: str, unit: str | None) -> Column:
    """Apply the unit that the user gave. The file must not say another."""
    if unit is None:
        return column
    scales = column.units.scales
    if column.unit and scales.get(column.unit, scales[unit]) != scales[unit]:
        raise InputError(f"the file gives the {name} in {column.unit}, not in {unit}. Remove the unit's key.")
    return column._replace(unit=unit)


def bare(title: str) -> str:
    return re.sub(r"[\s_.,#\-\u200b]", "", title.lower())


def _split_unit(title: str, units: UnitScales) -> tuple[str, str]:
    """Split a title: `Distance (km)`, `distance_km` and `distanceKm` all give ("distance", "km")."""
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
            if columns := _match_header(header, names):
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

"""The one reader of users' numeric CSV files, as people and spreadsheets really save them."""

import csv
import io
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from itertools import islice, pairwise
from pathlib import Path
from typing import NamedTuple

from platoonbase.errors import InputError
from platoonbase.inputs.printable import printable
from platoonbase.inputs.text import decode_text, read_bytes

_DELIMITERS = ("\t", ";", ",", "|", " ")
_HEADER_WITHIN_ROWS = 50
_SEPARATOR_LINE = re.compile(r'\A"?sep=(.)"?[,;\t]*(?=\n)', re.IGNORECASE)
_BRACKETED_UNIT = re.compile(r"(.*?)[(\[]([^(\[]*)[)\]]")
_TRAILING_UNITS = (
    re.compile(r"(.*?)(?:[ _/]in)?[ _/]([a-z]+(?:/|_per_|_)[a-z]+)()"),
    re.compile(r"(.*?)(?:[ _/]in)?(?:[ _/]([a-z]+)|(%))"),
)
_PLAIN_NUMBER = re.compile(r"-?[0-9]{1,15}(?:\.[0-9]{1,30})?")
_NUMBER = re.compile(r"[+-]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][+-]?[0-9]{1,3})?")
_GROUPED_NUMBER = re.compile(
    r"[+-]?[1-9][0-9]{0,2}([., '\u2019])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)[.,][0-9]+)?"
)
_CELL_UNIT = re.compile(r"(.*?)\s*(%|[kcm]?m|ft|[°º]? ?[NSEW]|[°º]|)", re.DOTALL)
# A spreadsheet's errors, such as #N/A and #DIV/0!, begin like a comment but stand for a missing number.
_REMARK = re.compile(r"```|#(?!N/?[AVBD]$|[^\sa-z]+[!?]$|#+$)")
# A spreadsheet's last rows may sum up the others.
_TOTAL = re.compile(r"(?:grand |sub)?(?:totals?|sum|summe|gesamt|average|mean):?", re.IGNORECASE)
_FULL_WIDTH = str.maketrans({code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)})
_LONGEST_CELL = 100
_MOST_LISTED = 30
_GAPS = ("", "-", "nan", "na", "n/a", "#n/a", "null", "none")


class Units(NamedTuple):
    scales: Mapping[str, str]
    """What each unit is multiplied by, as a decimal."""
    usual: str
    name_columns: bool = False
    """Whether a title may be a unit alone, as `mph` is."""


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


class Wanted(NamedTuple):
    spellings: Sequence[str]
    units: Units
    title: str | None = None
    """The user's choice of a column, in place of its name and spellings."""


class Table(NamedTuple):
    values: dict[str, list[float]]
    units: dict[str, str]
    """As the file gives them."""
    lines: list[int]
    skipped_rows: int
    labels: Callable[[], dict[str, list[str]]]
    """The other columns that have only a few values, by which rows could be chosen."""


class _Row(NamedTuple):
    line: int
    cells: list[str]


class _Column(NamedTuple):
    position: int
    units: Units
    unit: str = ""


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
        columns, body = _take_units_row(columns, body)
        for title, value in (rows or {}).items():
            body = _rows_with(body, titles, title, value)
        places = [column.position for column in columns.values()]
        kept = [row for row in body if not (gap and gap(_cell(row, at).lower() in _GAPS for at in places))]
        mark = _decimal_mark(kept, columns, delimiter)
        return Table(
            {name: [_read_cell(row, name, column, mark) for row in kept] for name, column in columns.items()},
            {name: column.unit for name, column in columns.items()},
            [row.line for row in kept],
            len(body) - len(kept),
            lambda: _labels(kept, titles, places),
        )
    except MissingColumnsError as error:
        missing = MissingColumnsError(f"{path}: {error}")
        missing.titles = _likely_titles(text, delimiters)
        raise missing from None
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None


def _rows_with(rows: list[_Row], titles: Sequence[str], title: str, value: str) -> list[_Row]:
    at = next((at for at, each in enumerate(titles) if _bare(each) == _bare(title)), None)
    if at is None:
        raise InputError(f"no column is headed {title!r}. Choose rows by one of {_listed(titles)}.")
    values = dict.fromkeys(_cell(row, at) for row in rows)
    same = {each for each in values if _as_label(each) == _as_label(value)}
    if not same:
        raise InputError(f"no row has {value!r} under {title}. Choose one of {_listed(values)}.")
    return [row for row in rows if _cell(row, at) in same]


def _as_label(cell: str) -> str | float:
    """A spreadsheet may save the label 2 as 2.0."""
    return float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else cell.strip().casefold()


def _labels(rows: list[_Row], titles: Sequence[str], taken: Sequence[int]) -> dict[str, list[str]]:
    others = ((at, title) for at, title in enumerate(titles) if at not in taken)
    values = {title: list(dict.fromkeys(_cell(row, at) for row in rows)) for at, title in others}
    return {
        printable(title[:_LONGEST_CELL]): [printable(cell[:_LONGEST_CELL]) for cell in cells]
        for title, cells in values.items()
        if 1 < len(cells) <= min(_MOST_LISTED, len(rows) / 2)
    }


def _likely_titles(text: str, delimiters: Sequence[str]) -> list[str]:
    for delimiter in delimiters:
        for header, first in pairwise(islice(_rows(text, delimiter), _HEADER_WITHIN_ROWS)):
            if (
                header.cells[1:]
                and not any(map(_is_number, header.cells))
                and any(map(_is_number, first.cells))
            ):
                return [printable(cell[:_LONGEST_CELL]) for cell in header.cells[:_MOST_LISTED]]
    return []


def _listed(cells: Iterable[str]) -> str:
    return ", ".join(printable(cell[:_LONGEST_CELL]) for cell in islice(cells, _MOST_LISTED))


def _rows(text: str, delimiter: str) -> Iterator[_Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    for raw in reader:
        cells = [cell.translate(_FULL_WIDTH).strip().strip("'\"\u200b\ufeff").strip() for cell in raw]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield _Row(reader.line_num, cells)


def _data(rows: Iterator[_Row]) -> list[_Row]:
    data = [row for row in rows if not _REMARK.match(row.cells[0])]
    while data and _TOTAL.fullmatch(next(filter(None, data[-1].cells))):
        data.pop()
    return data


def _find_table(
    text: str, delimiters: Sequence[str], names: Mapping[str, Wanted], needs_header: bool
) -> tuple[str, list[str], dict[str, _Column], list[_Row]]:
    for delimiter in delimiters:
        rows = _rows(text, delimiter)
        for header in islice(rows, _HEADER_WITHIN_ROWS):
            if delimiter == " " and header.cells[0] == "#":
                del header.cells[0]
            if columns := _match_header(header, names):
                return delimiter, header.cells, columns, _rows_under(header, _data(rows), delimiter)
    for delimiter in () if needs_header else delimiters:
        body = _data(_rows(text, delimiter))
        if body and len(body[0].cells) == len(names) and all(map(_is_number, body[0].cells)):
            columns = {name: _Column(position, names[name].units) for position, name in enumerate(names)}
            return delimiter, [], columns, _rows_under(body[0], body, delimiter)
    raise MissingColumnsError(
        f"no header names the columns {' and '.join(names)}, so which is which is ambiguous. "
        f"Put a row such as `{','.join(names)}` above the numbers, with a name for every column."
    )


def _rows_under(header: _Row, rows: list[_Row], delimiter: str) -> list[_Row]:
    # Files that were joined end to end repeat their header.
    if not all(map(_is_number, header.cells)):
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


def _match_header(header: _Row, names: Mapping[str, Wanted]) -> dict[str, _Column] | None:
    cells = [cell[:_LONGEST_CELL] for cell in header.cells]
    found = {}
    for name, (spellings, units, chosen) in names.items():
        titles = [_split_unit(cell, units) for cell in cells]
        accepted = {_bare(chosen)} if chosen else {_split_unit(each, units)[0] for each in (name, *spellings)}
        places = [at for at, cell in enumerate(cells) if chosen and _bare(cell) in accepted]
        places = places or [at for at, (title, _) in enumerate(titles) if title in accepted]
        found[name] = [_Column(at, units, titles[at][1]) for at in places]
    if not all(found.values()):
        return None
    for name, (column, *others) in found.items():
        if others:
            raise InputError(
                f"line {header.line}: columns {column.position + 1} and {others[0].position + 1} could both "
                f"be {name}, which is ambiguous. Remove or rename one."
            )
        if column.unit not in column.units.scales:
            raise InputError(
                f"line {header.line}: {name} has the unknown unit {column.unit!r}. Use {column.units.usual}."
            )
    return {name: columns[0] for name, columns in found.items()}


def _take_units_row(columns: dict[str, _Column], rows: list[_Row]) -> tuple[dict[str, _Column], list[_Row]]:
    first, *others = rows
    given = {name: _cell(first, column.position).strip("()[]").lower() for name, column in columns.items()}
    are_units = all(unit in columns[name].units.scales for name, unit in given.items())
    if not others or not are_units or not any(given.values()):
        return columns, rows
    return {
        name: column._replace(unit=column.unit or given[name]) for name, column in columns.items()
    }, others


def _split_unit(title: str, units: Units) -> tuple[str, str]:
    """`Distance (km)` and `distance_km` both give ("distance", "km")."""
    title, unit = title.lower(), ""
    if match := _BRACKETED_UNIT.fullmatch(title):
        title, unit = match[1], match[2].strip()
    elif units.name_columns and title in units.scales:
        unit = title
    else:
        for pattern in _TRAILING_UNITS:
            if (match := pattern.fullmatch(title)) and (match[2] or match[3]) in units.scales:
                return _bare(match[1]), match[2] or match[3]
    return _bare(title), unit


def _bare(title: str) -> str:
    return re.sub(r"[\s_.,#\-\u200b]", "", title.lower())


def _cell(row: _Row, position: int) -> str:
    return row.cells[position] if position < len(row.cells) else ""


def _digits_and_unit(cell: str) -> tuple[str, str]:
    match = _CELL_UNIT.fullmatch(cell[:_LONGEST_CELL])
    assert match
    return re.sub(r"\s", " ", match[1]).replace("−", "-"), match[2].replace(" ", "").lower()


def _is_number(cell: str) -> bool:
    digits, _ = _digits_and_unit(cell)
    return len(cell) <= _LONGEST_CELL and bool(_NUMBER.fullmatch(digits) or _GROUPED_NUMBER.fullmatch(digits))


def _decimal_mark(rows: list[_Row], columns: Mapping[str, _Column], delimiter: str) -> str:
    """The file's one decimal mark. `1,234` alone does not tell: its comma may group thousands."""
    undecided = None
    for row in rows:
        for column in columns.values():
            cell = _cell(row, column.position)
            marks = re.findall(r"[.,]", cell)
            if not marks or not _is_number(cell):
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


def _read_cell(row: _Row, name: str, column: _Column, mark: str) -> float:
    cell, units = _cell(row, column.position), column.units
    if mark == "." and _PLAIN_NUMBER.fullmatch(cell):
        return float(Decimal(cell) * Decimal(units.scales[column.unit]))
    digits, unit = _digits_and_unit(cell)
    if not _is_number(cell) or unit not in units.scales:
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

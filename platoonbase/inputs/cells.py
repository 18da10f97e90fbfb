"""The cells of a table, as numbers in any locale's spelling."""

import math
import re
from collections.abc import Mapping
from decimal import Decimal
from typing import NamedTuple

from platoonbase.errors import InputError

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

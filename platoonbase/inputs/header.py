"""Which column of a table is which, and in what unit."""

import re
from collections.abc import Mapping, Sequence
from itertools import product
from typing import NamedTuple

from platoonbase.errors import InputError
from platoonbase.inputs.cells import LONGEST_CELL, Column, Row, Units, cell_at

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

"""Writes docs/scenario-keys.md, the reference of all keys, from the settings models."""

import json
from collections.abc import Iterator
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from agents.settings import WITH_RADIO
from orchestrator.scenario.keys import section_of
from orchestrator.scenario.model import Scenario
from platoonbase.settings import Needs

_HEAD = """# Scenario keys

Every key, with its default and its limits. [Scenarios](scenarios.md) explains the files and `--set`.
`N` stands for an item's number in a list. `make docs` writes this page from the code.
"""
_ITEMS: dict[object, str] = {tuple: ".N.", dict: ".NAME."}
_BOUNDS = {"ge": "≥", "gt": ">", "le": "≤", "lt": "<"}


def key_reference() -> str:
    lines = [_HEAD, *_table("Top level", _rows(Scenario, "", nested=False))]
    for name, field in Scenario.model_fields.items():
        if section_of(field.annotation):
            lines += _table(f"`{name}`", _rows_of(name, field, nested=True))
    return "\n".join(lines)


def _table(title: str, rows: Iterator[str]) -> list[str]:
    return [f"## {title}", "", "| Key | Default | Allowed | Meaning |", "|---|---|---|---|", *rows, ""]


def _rows(model: type[BaseModel], prefix: str, nested: bool) -> Iterator[str]:
    for name, field in model.model_fields.items():
        yield from _rows_of(prefix + name, field, nested)


def _rows_of(key: str, field: FieldInfo, nested: bool) -> Iterator[str]:
    section = section_of(field.annotation)
    # The items of fleet.cars repeat sections that have tables of their own.
    if section is None or get_args(field.annotation)[:1] == (int,):
        default = "required" if field.is_required() else _value(field.get_default(call_default_factory=True))
        yield f"| `{key}` | {default} | {_allowed(field)} | {_meaning(field)} |"
    elif nested:
        if meaning := _meaning(field):
            yield f"| `{key}` | | | {meaning} |"
        yield from _rows(section, key + _ITEMS.get(get_origin(field.annotation), "."), nested)


def _meaning(field: FieldInfo) -> str:
    """Add to the description what the key needs, but not that it needs a radio, which most do."""
    markers = (need for need in field.metadata if isinstance(need, Needs))
    words = [need.words for need in markers if need is not WITH_RADIO and not need.is_pitfall]
    needs = (", and " if any(" or " in each for each in words) else " and ").join(words)
    return " ".join(filter(None, (field.description, needs and f"Needs {needs}.")))


def _value(value: Any) -> str:
    if value is None:
        return "–"
    plain = int(value) if isinstance(value, float) and value.is_integer() else to_jsonable_python(value)
    return f"`{plain if isinstance(plain, str) and plain else json.dumps(plain)}`"


def _allowed(field: FieldInfo) -> str:
    if get_origin(field.annotation) is Literal:
        return ", ".join(map(_value, get_args(field.annotation)))
    return ", ".join(
        f"{sign} {getattr(rule, name):g}"
        for name, sign in _BOUNDS.items()
        for rule in field.metadata
        if hasattr(rule, name)
    )


if __name__ == "__main__":
    print(key_reference(), end="")

"""Dotted keys. Ours are read in any letter case, and a plug-in's parameters and files in the user's own."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeVar

from pydantic import BaseModel

Kind = TypeVar("Kind")

_OWN_NAMES = ("parameters", "files")


def key_parts(key: object) -> list[str]:
    parts: list[str] = []
    for part in str(key).replace("[", ".").replace("]", "").split("."):
        parts.append(part.strip() if holds_own_names(parts) else part.strip().lower())
    return parts


def tidy_key(key: object) -> str:
    return ".".join(key_parts(key))


def holds_own_names(parts: Sequence[str]) -> bool:
    """Whether the keys below this one are the user's."""
    return any(name in parts for name in _OWN_NAMES)


def is_within(key: str, section: str) -> bool:
    return f"{key}.".startswith(f"{section}.")


def leaves(value: Any, key: str) -> Iterator[tuple[str, Any]]:
    """Every plain value, empty list and empty section inside a value, by its tidy key."""
    if isinstance(value, Mapping | list) and value:
        for part, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from leaves(item, f"{key}.{part}")
    else:
        yield tidy_key(key), value


def settings_in(value: Any, kind: type[Kind], key: str = "") -> Iterator[tuple[str, Kind]]:
    """Every value of a kind inside validated settings, by its dotted key."""
    if isinstance(value, kind):
        yield key, value
    elif isinstance(value, BaseModel | dict | tuple):
        for part, item in enumerate(value) if isinstance(value, tuple) else dict(value).items():
            yield from settings_in(item, kind, f"{key}.{part}" if key else str(part))


def missing_space(text: object) -> str | None:
    """The cure for `loss:0.3`, which YAML takes for one word."""
    name, colon, value = str(text).replace("=", ":", 1).partition(":")
    if not colon or not name.strip().replace(".", "_").isidentifier() or len(value) > 60:
        return None
    return f"Write a colon and a space after the key: `{name.strip()}: {value.strip()}`"

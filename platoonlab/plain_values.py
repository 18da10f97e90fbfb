"""Turns the settings that a script or a notebook gives into what a YAML file could hold."""

from collections.abc import Iterable, Mapping
from typing import Any

from pydantic_core import to_jsonable_python

from orchestrator.scenario.plugins import with_code_named
from platoonbase.errors import InputError


def plain_data(value: Any) -> Any:
    """Convert paths, ranges, numpy's numbers and the like to JSON's types."""
    return to_jsonable_python(value, fallback=_as_list)


def plain_overrides(overrides: Mapping[str, Any] | None) -> dict[str, Any]:
    """Convert dotted keys' values likewise, and each class or function to its plug-in's keys."""
    changes: dict[str, Any] = plain_data(with_code_named(overrides or {}))
    return changes


def _as_list(item: Any) -> Any:
    if hasattr(item, "tolist") and not isinstance(item, type):
        return item.tolist()
    if isinstance(item, Iterable):
        return list(item)
    raise InputError(
        f"{item!r:.80} cannot be a setting. Give numbers, text, paths, lists or dictionaries. "
        "For a plug-in give the class itself, or functools.partial(TheClass, name=value)."
    )

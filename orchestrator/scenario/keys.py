"""Dotted keys, and validation that names the wrong key and says how to correct it.

Our keys are read in any letter case. The names of a plug-in's parameters and files keep the user's case.
"""

import difflib
import reprlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from platoonbase.errors import InputError

_Kind = TypeVar("_Kind")
_Model = TypeVar("_Model", bound=BaseModel)

_OWN_NAMES = ("parameters", "files")
_SECTION = "expected a section of `key: value` pairs"
_LIST = "expected a list, such as [1, 2]"
_NUMBER = "expected a plain number with a decimal point; the unit is in the key's name"
_TIME = "expected a date and a time, such as 2025-06-02T12:00:00Z"
_WHOLE = "expected a whole number, such as 3"
_CURES = {
    **dict.fromkeys(("model_type", "model_attributes_type", "dict_type"), _SECTION),
    **dict.fromkeys(("tuple_type", "list_type", "set_type", "frozen_set_type"), _LIST),
    **dict.fromkeys(("float_parsing", "float_type"), _NUMBER),
    **dict.fromkeys(("int_parsing", "int_type", "int_from_float", "int_parsing_size"), _WHOLE),
    **dict.fromkeys(("bool_parsing", "bool_type"), "expected true or false"),
    **dict.fromkeys(("string_type", "string_unicode"), "expected text; put it in quotes"),
    **dict.fromkeys(("literal_error", "enum"), "must be {expected}"),
    **dict.fromkeys(("value_error", "assertion_error"), "{error}"),
    "finite_number": "must be a finite number",
    "path_type": "expected the name of a file",
    "greater_than": "must be greater than {gt}",
    "greater_than_equal": "must be {ge} or more",
    "less_than": "must be less than {lt}",
    "less_than_equal": "must be {le} or less",
    "too_long": "has more than the limit of {max_length:,} items; shorten it",
    "too_short": "has too few items; list at least {min_length}",
    "string_too_long": "is longer than the limit of {max_length:,} characters; shorten it",
    "string_too_short": "is too short; write at least {min_length} characters",
}
_ANY_OTHER = "this key takes no such value; docs/scenario-keys.md says what it takes"
_LONGEST_KEY = 60


def validated(model: type[_Model], data: Any, source_of: Callable[[str], str]) -> _Model:
    """Validate data, or raise one InputError that says where, what is wrong, and how to correct it.

    `source_of` tells where a dotted key came from: a file, or the command line.
    """
    try:
        return model.model_validate(data)
    except ValidationError as failure:
        # A misspelt key is the likely cause of a missing one.
        error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
        parts = _key_in(data, error)
        raise InputError(f"{source_of('.'.join(parts))}: {_explain(model, parts, error)}") from None


def key_parts(key: object) -> list[str]:
    """Split a dotted key into its names, in their standard spelling. `a[1]` is read as `a.1`."""
    parts: list[str] = []
    for part in str(key).replace("[", ".").replace("]", "").split("."):
        parts.append(part.strip() if holds_own_names(parts) else part.strip().lower())
    return parts


def tidy_key(key: object) -> str:
    """Return a dotted key in its standard spelling."""
    return ".".join(key_parts(key))


def holds_own_names(parts: Sequence[str]) -> bool:
    """Return whether the user chooses the names below this key."""
    return any(name in parts for name in _OWN_NAMES)


def is_within(key: str, section: str) -> bool:
    return f"{key}.".startswith(f"{section}.")


def leaves(value: Any, key: str) -> Iterator[tuple[str, Any]]:
    """Yield every plain value, empty list and empty section inside a value, with its dotted key."""
    if isinstance(value, Mapping | list) and value:
        for part, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from leaves(item, f"{key}.{part}")
    else:
        yield tidy_key(key), value


def settings_in(value: Any, kind: type[_Kind], key: str = "") -> Iterator[tuple[str, _Kind]]:
    """Yield every value of a type inside validated settings, with its dotted key."""
    if isinstance(value, kind):
        yield key, value
    elif isinstance(value, BaseModel | dict | tuple):
        for part, item in enumerate(value) if isinstance(value, tuple) else dict(value).items():
            yield from settings_in(item, kind, f"{key}.{part}" if key else str(part))


def missing_space(text: object) -> str | None:
    """Return advice for text such as `loss:0.3`, which YAML takes for one word. Else None."""
    name, colon, value = str(text).replace("=", ":", 1).partition(":")
    if not colon or not name.strip().replace(".", "_").isidentifier() or len(value) > 60:
        return None
    return f"Write a colon and a space after the key: `{name.strip()}: {value.strip()}`"


def section_of(annotation: Any) -> type[BaseModel] | None:
    """Return the model of a field that is a section, an optional one or a list of them. Else None."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(section_of, get_args(annotation))), None)


def dotted_keys(model: type[BaseModel]) -> Iterator[str]:
    """Yield every key of a model, without list indices."""
    for name, field in model.model_fields.items():
        yield name
        if section := section_of(field.annotation):
            yield from (f"{name}.{key}" for key in dotted_keys(section))


def needs_value(model: type[BaseModel], key: str) -> bool:
    """Return whether a key takes a plain value that cannot be null."""
    name, _, rest = key.partition(".")
    if name.isdecimal():
        return needs_value(model, rest)
    if (field := model.model_fields.get(name)) is None:
        return False
    if section := section_of(field.annotation):
        return needs_value(section, rest)
    return not rest and not get_args(field.annotation).count(type(None)) and field.default != ()


def is_mapping(model: type[BaseModel], parts: Sequence[str]) -> bool:
    """Return whether the user names the items under a key, so that a number there is no list index."""
    name, *rest = [part for part in parts if not part.isdecimal()] or [""]
    if (field := model.model_fields.get(name)) is None:
        return False
    if not rest:
        return get_origin(field.annotation) is dict and not parts[-1].isdecimal()
    section = section_of(field.annotation)
    return section is not None and is_mapping(section, parts[parts.index(name) + 1 :])


def _key_in(data: Any, error: ErrorDetails) -> list[str]:
    """Return the key of an error, without the names that pydantic gives to the members of a union."""
    parts = []
    for place, part in enumerate(map(str, error["loc"]), start=1):
        items = data.items() if isinstance(data, dict) else enumerate(data if isinstance(data, list) else ())
        found = [item for name, item in items if str(name).strip().lower() == part.lower()]
        if found or (error["type"] in ("missing", "extra_forbidden") and place == len(error["loc"])):
            parts.append(part[:_LONGEST_KEY])
            data = found[0] if found else None
    return parts


def _explain(model: type[BaseModel], parts: list[str], error: ErrorDetails) -> str:
    key, kind, given = ".".join(parts), error["type"], error["input"]
    if kind == "extra_forbidden":
        return f"unknown key '{key}'. {_suggest(model, parts)}"
    if kind == "missing":
        return f"'{key}' is missing. Add it."
    limits = {
        name: int(limit) if isinstance(limit, float) and limit.is_integer() else limit
        for name, limit in error.get("ctx", {}).items()
    }
    cure = _CURES.get(kind, _TIME if kind.startswith("datetime") else _ANY_OTHER).format(**limits).rstrip(".")
    if cure == _SECTION and isinstance(given, str) and (spaced := missing_space(given)):
        cure = f"{cure}. {spaced}"
    if kind.endswith(("too_long", "too_short")):
        return f"{key} {cure}."
    if isinstance(given, dict) and kind == "value_error":
        return f"{key}: {cure}." if key else f"{cure}."
    return f"{key or 'the value'} is {reprlib.repr(given)}: {cure}."


def _suggest(model: type[BaseModel], parts: list[str]) -> str:
    """Return advice for an unknown key."""
    *parents, typed = parts
    if spaced := missing_space(typed):
        return f"{spaced}."
    if typed.isdecimal():
        return "If it is the rest of a number, write that with a decimal point, such as 0.3."
    named = (part for depth, part in enumerate(parents) if not is_mapping(model, parents[:depth]))
    section = ".".join(part for part in named if not part.isdigit())
    known = [(known_key, *known_key.rpartition(".")[::2]) for known_key in dotted_keys(model)]
    siblings = [name for _, parent, name in known if parent == section]
    nearest = [name for name in siblings if name.startswith(f"{typed}_")]
    if nearest := nearest or difflib.get_close_matches(typed, siblings, n=1):
        return f"Did you mean '{'.'.join([*parents, nearest[0]])}'?"
    if elsewhere := difflib.get_close_matches(typed, [name for *_, name in known], n=1, cutoff=0.75):
        homes = _likely_keys(
            model, parents, [known_key for known_key, _, name in known if name == elsewhere[0]]
        )
        return f"Did you mean {' or '.join(map(repr, homes[:3]))}?"
    return f"The keys here are: {', '.join(siblings)}."


def _likely_keys(model: type[BaseModel], parents: list[str], keys: list[str]) -> list[str]:
    """Prefer the keys inside the item that the user is writing, such as one car, to those elsewhere."""
    for depth in range(1, len(parents)):
        if is_mapping(model, parents[:depth]):
            mapping = ".".join(parents[:depth])
            inside = [key.removeprefix(mapping) for key in keys if is_within(key, mapping)]
            if inside:
                return [f"{mapping}.{parents[depth]}{rest}" for rest in inside]
    paths = [key.split(".") for key in keys]
    return [
        ".".join(path) for path in paths if not any(is_mapping(model, path[:n]) for n in range(len(path)))
    ]

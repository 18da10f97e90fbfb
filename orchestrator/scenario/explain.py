"""Validating settings, with a failure told as one message: where, what, and the cure."""

import difflib
import reprlib
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from v2x.errors import InputError

Model = TypeVar("Model", bound=BaseModel)

_CURES = {
    "model_type": "expected a section of `key: value` pairs",
    "tuple_type": "expected a list, such as [1, 2]",
    "float_parsing": "expected a plain number with a decimal point; the unit is in the key's name",
}


def validated(model: type[Model], data: Any, source_of: Callable[[str], str]) -> Model:
    """`source_of` tells where a dotted key came from: a file, or the command line."""
    try:
        return model.model_validate(data)
    except ValidationError as failure:
        # A misspelt key is the likely cause of a missing one.
        error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
        key = ".".join(str(part) for part in error["loc"])
        raise InputError(f"{source_of(key)}: {_explain(model, key, error)}") from None


def section_of(annotation: Any) -> type[BaseModel] | None:
    """The model behind a field, whether it stands alone, is optional, or fills a list."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(section_of, get_args(annotation))), None)


def dotted_keys(model: type[BaseModel]) -> Iterator[str]:
    """Every key, without list indices."""
    for name, field in model.model_fields.items():
        yield name
        if section := section_of(field.annotation):
            yield from (f"{name}.{key}" for key in dotted_keys(section))


def _explain(model: type[BaseModel], key: str, error: ErrorDetails) -> str:
    if error["type"] == "extra_forbidden":
        return f"unknown key '{key}'. {_suggest(model, key)}"
    if error["type"] == "missing":
        return f"'{key}' is missing. Add it."
    cure = _CURES.get(error["type"], error["msg"]).removeprefix("Value error, ").rstrip(".")
    cure = cure.replace("Input should", "must")
    if isinstance(error["input"], dict) and error["type"] == "value_error":
        return f"{key}: {cure}." if key else f"{cure}."
    return f"{key} is {reprlib.repr(error['input'])}: {cure}."


def _suggest(model: type[BaseModel], key: str) -> str:
    *parents, typed = key.split(".")
    section = ".".join(part for part in parents if not part.isdigit())
    known = [(known_key, *known_key.rpartition(".")[::2]) for known_key in dotted_keys(model)]
    siblings = [name for _, parent, name in known if parent == section]
    nearest = [name for name in siblings if name.startswith(f"{typed}_")]
    if nearest := nearest or difflib.get_close_matches(typed, siblings, n=1):
        return f"Did you mean '{'.'.join([*parents, nearest[0]])}'?"
    if elsewhere := difflib.get_close_matches(typed, [name for *_, name in known], n=1, cutoff=0.75):
        homes = [f"'{known_key}'" for known_key, _, name in known if name == elsewhere[0]]
        return f"Did you mean {' or '.join(homes[:3])}?"
    return f"The keys here are: {', '.join(siblings)}."

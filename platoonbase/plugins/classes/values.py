"""Data as an expression that gives exactly that data."""

import copyreg
import dataclasses
import enum
import inspect
import math
import sys
from collections.abc import Callable
from pathlib import Path, PurePath
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from platoonbase.plugins.classes.definitions import NoSourceError

_PLAIN = (type(None), bool, int, str, bytes, range)


def expression(value: Any, name_of: Callable[[Any], str]) -> str:
    """`name_of` makes a class, a function or a module available, and returns its name."""

    def spell(item: Any) -> str:
        return expression(item, name_of)

    def call(maker: Any, *arguments: Any, **keywords: Any) -> str:
        words = [*map(spell, arguments), *(f"{name}={spell(item)}" for name, item in keywords.items())]
        return f"{name_of(maker)}({', '.join(words)})"

    kind = type(value)
    if kind in _PLAIN or (kind is float and math.isfinite(value)):
        return repr(value)
    if kind in (float, complex):
        return f"{kind.__name__}({str(value)!r})"
    if kind is list:
        return f"[{', '.join(map(spell, value))}]"
    if kind is tuple:
        return f"({', '.join(map(spell, value))}{',' * (len(value) == 1)})"
    if kind in (set, frozenset):
        return f"{kind.__name__}([{', '.join(sorted(map(spell, value)))}])"
    if kind is dict:
        return "{" + ", ".join(f"{spell(key)}: {spell(item)}" for key, item in value.items()) + "}"
    if (kind is np.ndarray or isinstance(value, np.generic)) and value.dtype.kind in "biufcU":
        array = call(np.array, value.tolist(), value.dtype.str)
        return f"{array}.reshape({value.shape})" if kind is np.ndarray else f"{array}[()]"
    if isinstance(value, enum.Enum):
        return call(kind, value.value)
    if isinstance(value, PurePath):
        return call(Path, str(value))
    if isinstance(value, tuple) and hasattr(kind, "_fields"):
        return call(kind, *value)
    if _is_plain_dataclass(value):
        return call(kind, **{field.name: getattr(value, field.name) for field in dataclasses.fields(value)})
    if is_definition(value) or kind is ModuleType or home_of(value):
        return name_of(value)
    return call(rebuilt, *_recipe(value))


def is_definition(thing: Any) -> bool:
    """Whether a `class`, a `def` or a `lambda` made it."""
    is_function = callable(thing) and isinstance(inspect.unwrap(thing), FunctionType)
    return isinstance(thing, type) or (is_function and not inspect.ismethod(thing))


def home_of(thing: Any) -> str | None:
    """The module from which another process can import it by its name. Our public one comes first."""
    name = getattr(thing, "__name__", "")
    home = getattr(thing, "__module__", None) or type(thing).__module__
    for candidate in ("platoonlab", home, home.partition(".")[0]):
        module = sys.modules.get(candidate)
        # Ours is written out, so that a saved file does not depend on this module.
        is_importable = candidate not in ("__main__", __name__) and getattr(module, "__spec__", None)
        if is_importable and name in dir(module) and getattr(module, name) is thing:
            return candidate
    return None


def rebuilt(make: Any, arguments: Any, state: Any, items: Any, pairs: Any) -> Any:
    """An object, put together as the `copy` module does it."""
    thing = make(*arguments)
    if state is not None and hasattr(thing, "__setstate__"):
        thing.__setstate__(state)
    elif state is not None:
        for part in state if isinstance(state, tuple) else (state,):
            for name, value in (part or {}).items():
                object.__setattr__(thing, name, value)
    for item in items:
        thing.append(item)
    for key, value in pairs:
        thing[key] = value
    return thing


def _recipe(value: Any) -> tuple[Any, ...]:
    try:
        reduce = copyreg.dispatch_table.get(type(value))
        recipe = reduce(value) if reduce else value.__reduce_ex__(2)
        make, arguments, state, items, pairs = (*recipe, None, None, None)[:5]
    except Exception:  # whatever the object's class raises
        make = None
    if not callable(make):
        raise NoSourceError(f"a {type(value).__name__} cannot be written as source")
    return make, arguments, state, list(items or ()), list(pairs or ())


def _is_plain_dataclass(value: Any) -> bool:
    """One that its fields, given to it again, make the same."""
    if isinstance(value, type) or not dataclasses.is_dataclass(value) or hasattr(value, "__post_init__"):
        return False
    fields = {field.name: field.init for field in dataclasses.fields(value)}
    return all(fields.values()) and getattr(value, "__dict__", fields).keys() == fields.keys()

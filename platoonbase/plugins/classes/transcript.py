"""A class as a file of its own: its text, with the imports, helpers and constants that it uses.

Values are taken as they are now, and no cell is run again, so the order in which cells ran does not matter.
"""

import ast
import builtins
import contextlib
import dataclasses
import enum
import inspect
import sys
from collections.abc import Iterator
from functools import reduce
from types import FunctionType, ModuleType
from typing import Any

from platoonbase.plugins.classes.definitions import (
    HEADER,
    Definition,
    NoSourceError,
    definition_of,
    methods_of,
)
from platoonbase.plugins.classes.values import expression, home_of, is_definition


def transcribe(own_class: type) -> str:
    """Raises NoSourceError."""
    transcript = _Transcript()
    try:
        transcript.bind(own_class.__name__, own_class)
        while transcript.postponed:
            transcript.bind(*transcript.postponed.pop())
    except RecursionError:
        raise NoSourceError("a value that it uses contains itself") from None
    imports = "\n".join([HEADER, *sorted(transcript.imports)]).rstrip()
    return "\n\n\n".join([imports, *transcript.statements]) + "\n"


class _Transcript:
    def __init__(self) -> None:
        self.imports: set[str] = set()
        self.statements: list[str] = []
        self.postponed: list[tuple[str, Any]] = []
        self._bound: dict[str, Any] = {}
        self._unfinished: list[Any] = []

    def bind(self, name: str, value: Any) -> None:
        """Makes `name` mean `value`."""
        if name in self._bound:
            if self._bound[name] is not value:
                raise NoSourceError(
                    f"it uses both an older and a newer {name}; run its cells again, in order"
                )
            return
        if isinstance(value, type) and any(base in value.__mro__[1:] for base in self._unfinished):
            self.postponed.append((name, value))
            return
        self._bound[name] = value
        if isinstance(value, ModuleType):
            self.imports.add(f"import {value.__name__}{_alias(value.__name__, name)}")
        elif home := home_of(value):
            self.imports.add(f"from {home} import {value.__name__}{_alias(value.__name__, name)}")
        elif is_definition(value) and value.__name__ in (name, "<lambda>"):
            self._define(name, value)
        else:
            self._assign(name, value)

    def _name_of(self, thing: Any) -> str:
        name: str = thing.__name__
        if not is_definition(thing) or home_of(thing) or not name.isidentifier():
            # A name of ours, which none of the user's can clash with.
            known = (each for each, value in self._bound.items() if value is thing)
            name = next(known, f"_{name.strip('<>').replace('.', '_')}_{len(self._bound)}")
        self.bind(name, thing)
        return name

    def _assign(self, target: str, value: Any) -> None:
        try:
            text = expression(value, self._name_of)
        except NoSourceError as error:
            raise NoSourceError(f"it uses {target}, and {error}") from None
        self.statements.append(f"{target} = {text}")

    def _define(self, name: str, thing: Any) -> None:
        definition = definition_of(thing)
        self._unfinished.append(thing)
        for used in definition.names():
            if used in definition.scope and not used.startswith("__"):
                self.bind(used, definition.scope[used])
            elif "<locals>" in thing.__qualname__ and not (
                hasattr(builtins, used) or used in (name, "__class__")
            ):
                raise NoSourceError(f"it uses {used}, a variable of the function that defined it")
        self.imports.update(f"import {module}" for module in _submodules(definition))
        self._unfinished.pop()
        is_lambda = isinstance(definition.node, ast.Lambda)
        self.statements.append(f"{name} = {definition.text}" if is_lambda else definition.text)
        for target, value, has_text in _settled_values(name, thing, definition.node):
            with contextlib.suppress(*[NoSourceError] * has_text):
                self._assign(target, value)


def _alias(own_name: str, name: str) -> str:
    return "" if own_name == name else f" as {name}"


def _submodules(definition: Definition) -> Iterator[str]:
    """`scipy.linalg.solve` needs more than `import scipy`."""
    for node in ast.walk(definition.node):
        first, *rest = ast.unparse(node).split(".") if isinstance(node, ast.Attribute) else [""]
        if isinstance(module := definition.scope.get(first), ModuleType):
            name = ".".join([module.__name__, *rest])
            if name in sys.modules and reduce(getattr, rest, module) is sys.modules[name]:
                yield name


def _settled_values(name: str, thing: Any, node: ast.AST) -> Iterator[tuple[str, Any, bool]]:
    """What the text alone may not give again: defaults that were worked out then, attributes set since.

    Each with whether the text gives it a value at all.
    """
    if not isinstance(thing, type):
        yield from _defaults(name, thing, node)
        return
    if issubclass(thing, enum.Enum | tuple):
        return
    methods, written = methods_of(thing), _written_in(node)
    for attribute, value in vars(thing).items():
        target, text = f"{name}.{attribute}", written.get(attribute)
        is_pythons_own = attribute.startswith("__" if text else "_") or inspect.isdatadescriptor(value)
        if attribute in methods and text:
            yield from _defaults(target, value, text)
        elif attribute == "__init__" and dataclasses.is_dataclass(thing):
            if any(isinstance(each, ast.expr) and _uses_names(each) for each in written.values()):
                yield f"{target}.__defaults__", value.__defaults__, True
        elif is_pythons_own or isinstance(text, ast.ClassDef):
            continue
        elif text is None or ast.unparse(text) != repr(value):
            yield target, value, text is not None


def _defaults(target: str, function: Any, node: ast.AST) -> Iterator[tuple[str, Any, bool]]:
    if isinstance(function, FunctionType) and isinstance(node, ast.FunctionDef | ast.Lambda):
        for attribute, texts in (
            ("__defaults__", node.args.defaults),
            ("__kwdefaults__", node.args.kw_defaults),
        ):
            if any(_uses_names(text) for text in texts if text):
                yield f"{target}.{attribute}", getattr(function, attribute), True


def _uses_names(text: ast.AST) -> bool:
    return any(isinstance(part, ast.Name) for part in ast.walk(text))


def _written_in(node: ast.AST) -> dict[str, ast.AST]:
    """By name: the definitions in a class's body, and the values that it assigns."""
    written: dict[str, ast.AST] = {}
    for statement in ast.iter_child_nodes(node):
        match statement:
            case ast.FunctionDef(name=name) | ast.ClassDef(name=name):
                written[name] = statement
            case ast.Assign([ast.Name(name)], value) | ast.AnnAssign(ast.Name(name), _, ast.expr() as value):
                written[name] = value
    return written

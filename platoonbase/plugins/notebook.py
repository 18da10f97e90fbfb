"""Writes a class or a function of a notebook to a file that a run can save and send.

The file has its text, with the imports, helpers and constants that it uses. Values are taken as they
are now, and no cell is run again, so the order in which cells ran does not matter.
"""

import ast
import atexit
import builtins
import contextlib
import copyreg
import dataclasses
import enum
import functools
import hashlib
import inspect
import linecache
import math
import os
import shutil
import symtable
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import reduce
from pathlib import Path, PurePath
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from platoonbase.errors import InputError
from platoonbase.plugins.sources import MAX_SOURCE_BYTES

_HEADER = "from __future__ import annotations\n"
"""So that a name which only an annotation uses need not exist."""
_PLAIN = (type(None), bool, int, str, bytes, range)
_PREFIX = "platoonlab-classes-"
_STAND_IN = '''"""Only a stand-in: the source of {name} could not be had, so this cannot repeat a run."""

from platoonbase.plugins.notebook import held_class

{name} = held_class({token!r}, {name!r})
'''


Definable = type | FunctionType
_Node = ast.ClassDef | ast.FunctionDef | ast.Lambda


class _Held(NamedTuple):
    code: Any
    reason: str
    file: Path


_HELD: dict[str, _Held] = {}
"""Classes and functions without source, which can only run in this process."""


def keys_for(code: Definable) -> dict[str, Any]:
    """Return the plug-in keys that name a class or a function: `file` or `module`, and its name."""
    name = _name_in_file(code)
    named = {"class_name" if isinstance(code, type) else "function": name}
    if home := _home_of(code):
        file = getattr(sys.modules[home], "__file__", None) or ""
        # A file is read afresh, so what runs is what is saved, even after an edit since the import.
        is_lone_file = file.endswith(f"{os.sep}{home}.py")
        return named | ({"file": file} if is_lone_file else {"module": home})
    try:
        if len((text := transcribe(code)).encode()) > MAX_SOURCE_BYTES:
            raise NoSourceError("with the values that it uses it is larger than 1 MiB")
        return named | {"file": str(_written(name, text))}
    except NoSourceError as error:
        token = os.urandom(8).hex()
        _HELD[token] = _Held(code, str(error), _written(name, _STAND_IN.format(name=name, token=token)))
        return named | {"file": str(_HELD[token].file)}


def held_class(token: str, name: str) -> Any:
    """Return a class or a function without source. Its stand-in file calls this."""
    if token not in _HELD:
        raise InputError(f"{name} was given without its source. Name a file that has it")
    return _HELD[token].code


def _name_in_file(code: Definable) -> str:
    return code.__name__.replace("<lambda>", "unnamed")


def why_no_source(file: Path | None) -> str | None:
    """Return the problem and the cure if the file is only a stand-in for a class."""
    for code, reason, stand_in in _HELD.values():
        if file == stand_in:
            return (
                f"the source of {code.__name__} cannot be had, because {reason}. Define it in a file "
                "or a cell, build such objects in its __init__, and give data as `parameters` or `files`."
            )
    return None


def is_transient(file: Path) -> bool:
    """Whether a file was written for a class, and is removed when this process ends."""
    return file.parent.parent.name.startswith(_PREFIX)


def _written(name: str, text: str) -> Path:
    try:
        file = _folder() / hashlib.sha256(text.encode()).hexdigest()[:12] / f"{name}.py"
        file.parent.mkdir(parents=True, exist_ok=True)
        if not file.exists():
            file.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(
            f"The source of {name} cannot be written ({error.strerror}). Set TMPDIR to a folder of yours."
        ) from None
    return file


@functools.cache
def _folder() -> Path:
    folder = Path(tempfile.mkdtemp(prefix=_PREFIX))
    atexit.register(_remove, folder, os.getpid())
    return folder


def _remove(folder: Path, owner_pid: int) -> None:
    if os.getpid() == owner_pid:  # and not a fork
        shutil.rmtree(folder, ignore_errors=True)


class NoSourceError(Exception):
    """The source cannot be written. The text is the reason, as the end of a sentence."""


class _Definition(NamedTuple):
    """The text that defined a class or a function."""

    node: _Node
    text: str
    scope: dict[str, Any]
    """What the names in it mean now."""

    def names(self) -> list[str]:
        """Return the names that it takes from outside."""
        tables, names = [symtable.symtable(_HEADER + self.text, "<plug-in>", "exec")], set()
        while tables:
            table = tables.pop()
            tables += table.get_children()
            names |= {
                each.get_name() for each in table.get_symbols() if each.is_global() and each.is_referenced()
            }
        # Dataclasses and the like read the annotations of fields.
        fields = (each for each in ast.iter_child_nodes(self.node) if isinstance(each, ast.AnnAssign))
        annotated = {
            part.id for each in fields for part in ast.walk(each.annotation) if isinstance(part, ast.Name)
        }
        return sorted(names | (annotated & self.scope.keys()))


def _definition_of(thing: Definable) -> _Definition:
    functions = list(_methods_of(thing).values()) if isinstance(thing, type) else [inspect.unwrap(thing)]
    if functions:
        code, scope = functions[0].__code__, dict(functions[0].__globals__)
        texts, line = [_text_of(code.co_filename)], code.co_firstlineno
    else:
        scope, line = dict(getattr(sys.modules.get(thing.__module__), "__dict__", {})), None
        # IPython keeps its cells in `_ih`.
        texts = [*reversed(scope.get("_ih", ())), _text_of(scope.get("__file__") or "<string>")]
    for function in functions:
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # not assigned yet
                scope[name] = cell.cell_contents
    # A cell may have defined a base anew since.
    scope |= {
        base.__name__: base for base in getattr(thing, "__bases__", ()) if base.__module__ == thing.__module__
    }
    for text in texts:
        if len(nodes := list(_nodes_of(thing, text, line))) == 1:
            return _Definition(nodes[0], _segment(text, nodes[0]), scope)
    raise NoSourceError(f"Python has not kept the text of {thing.__name__}")


def _methods_of(owner: type) -> dict[str, FunctionType]:
    """Return the functions written in a class's body, by name, without what wraps them."""
    methods = {}
    for name, value in vars(owner).items():
        inner: Any = value.fget if isinstance(value, property) else getattr(value, "func", value)
        inner = inner.__func__ if isinstance(inner, classmethod) else inner
        function = inspect.unwrap(inner) if callable(inner) else None
        if isinstance(function, FunctionType) and function.__code__.co_qualname.startswith(
            f"{owner.__qualname__}."
        ):
            methods[name] = function
    return methods


def _text_of(file: str) -> str:
    if file == "<string>" and sys.argv[:1] == ["-c"]:
        return sys.orig_argv[-len(sys.argv)]
    return "".join(linecache.getlines(file))


def _nodes_of(thing: Definable, text: str, line: int | None) -> Iterator[_Node]:
    """Find the definitions in a text. `line` is a function's first, or that of one of a class's methods."""
    try:
        nodes = ast.walk(ast.parse(text))
    except (SyntaxError, ValueError):
        return
    name = thing.__name__ if isinstance(thing, type) else inspect.unwrap(thing).__code__.co_name
    for node in nodes:
        if not isinstance(node, _Node) or getattr(node, "name", "<lambda>") != name:
            continue
        if isinstance(node, ast.ClassDef):
            if isinstance(thing, type) and (line is None or node.lineno <= line <= (node.end_lineno or 0)):
                yield node
        elif not isinstance(thing, type) and _first_line(node) == line:
            yield node


def _first_line(node: _Node) -> int:
    return min(each.lineno for each in (node, *getattr(node, "decorator_list", ())))


def _segment(text: str, node: _Node) -> str:
    """Cut out a definition with its comments. Rewrite an indented one, as dedenting would change strings."""
    if node.col_offset or isinstance(node, ast.Lambda):
        return ast.unparse(node)
    return "\n".join(text.split("\n")[_first_line(node) - 1 : node.end_lineno])


def _expression(value: Any, name_of: Callable[[Any], str]) -> str:
    """Write a value as source.

    `name_of` makes a class, function or module available, and returns its name.
    """

    def spell(item: Any) -> str:
        return _expression(item, name_of)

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
    if _is_definition(value) or kind is ModuleType or _home_of(value):
        return name_of(value)
    return call(rebuilt, *_recipe(value))


def _is_definition(thing: Any) -> bool:
    """Whether a `class`, a `def` or a `lambda` made it."""
    is_function = callable(thing) and isinstance(inspect.unwrap(thing), FunctionType)
    return isinstance(thing, type) or (is_function and not inspect.ismethod(thing))


def _home_of(thing: Any) -> str | None:
    """Return the module from which another process can import a thing by name. Our public one comes first."""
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
    """Put an object together as the `copy` module does."""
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
    """Whether a value is a dataclass that its fields, given to it again, make the same."""
    if isinstance(value, type) or not dataclasses.is_dataclass(value) or hasattr(value, "__post_init__"):
        return False
    fields = {field.name: field.init for field in dataclasses.fields(value)}
    return all(fields.values()) and getattr(value, "__dict__", fields).keys() == fields.keys()


def transcribe(code: Definable) -> str:
    """Return the text of a module that defines a class or a function. Raises NoSourceError."""
    transcript = _Transcript()
    try:
        transcript.bind(_name_in_file(code), code)
        while transcript.postponed:
            transcript.bind(*transcript.postponed.pop())
    except RecursionError:
        raise NoSourceError("a value that it uses contains itself") from None
    imports = "\n".join([_HEADER, *sorted(transcript.imports)]).rstrip()
    return "\n\n\n".join([imports, *transcript.statements]) + "\n"


class _Transcript:
    def __init__(self) -> None:
        self.imports: set[str] = set()
        self.statements: list[str] = []
        self.postponed: list[tuple[str, Any]] = []
        self._bound: dict[str, Any] = {}
        self._unfinished: list[Any] = []

    def bind(self, name: str, value: Any) -> None:
        """Add the statements that make `name` mean `value`."""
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
        elif home := _home_of(value):
            self.imports.add(f"from {home} import {value.__name__}{_alias(value.__name__, name)}")
        elif _is_definition(value) and value.__name__ in (name, "<lambda>"):
            self._define(name, value)
        else:
            self._assign(name, value)

    def _name_of(self, thing: Any) -> str:
        name: str = thing.__name__
        if not _is_definition(thing) or _home_of(thing) or not name.isidentifier():
            # A name of ours, which none of the user's can clash with.
            known = (each for each, value in self._bound.items() if value is thing)
            name = next(known, f"_{name.strip('<>').replace('.', '_')}_{len(self._bound)}")
        self.bind(name, thing)
        return name

    def _assign(self, target: str, value: Any) -> None:
        try:
            text = _expression(value, self._name_of)
        except NoSourceError as error:
            raise NoSourceError(f"it uses {target}, and {error}") from None
        self.statements.append(f"{target} = {text}")

    def _define(self, name: str, thing: Any) -> None:
        definition = _definition_of(thing)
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


def _submodules(definition: _Definition) -> Iterator[str]:
    """Yield the submodules that a definition uses: `scipy.linalg.solve` needs more than `import scipy`."""
    for node in ast.walk(definition.node):
        first, *rest = ast.unparse(node).split(".") if isinstance(node, ast.Attribute) else [""]
        if isinstance(module := definition.scope.get(first), ModuleType):
            name = ".".join([module.__name__, *rest])
            if name in sys.modules and reduce(getattr, rest, module) is sys.modules[name]:
                yield name


def _settled_values(name: str, thing: Any, node: ast.AST) -> Iterator[tuple[str, Any, bool]]:
    """Yield what the text alone may not give again: defaults worked out then, and attributes set since.

    Each comes with whether the text gives it a value at all.
    """
    if not isinstance(thing, type):
        yield from _defaults(name, thing, node)
        return
    if issubclass(thing, enum.Enum | tuple):
        return
    methods, written = _methods_of(thing), _written_in(node)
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
    """Return the definitions in a class's body, and the values that it assigns, by name."""
    written: dict[str, ast.AST] = {}
    for statement in ast.iter_child_nodes(node):
        match statement:
            case ast.FunctionDef(name=name) | ast.ClassDef(name=name):
                written[name] = statement
            case ast.Assign([ast.Name(name)], value) | ast.AnnAssign(ast.Name(name), _, ast.expr() as value):
                written[name] = value
    return written

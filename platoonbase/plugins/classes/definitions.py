"""The text that defined a class or a function, and the names that it uses."""

import ast
import contextlib
import inspect
import linecache
import symtable
import sys
from collections.abc import Iterator
from types import FunctionType
from typing import Any, NamedTuple

HEADER = "from __future__ import annotations\n"
"""So that a name which only an annotation uses need not exist."""

Node = ast.ClassDef | ast.FunctionDef | ast.Lambda


class NoSourceError(Exception):
    """Has the reason, as the end of a sentence."""


class Definition(NamedTuple):
    node: Node
    text: str
    scope: dict[str, Any]
    """What the names in it mean now."""

    def names(self) -> list[str]:
        """Those that it takes from outside."""
        tables, names = [symtable.symtable(HEADER + self.text, "<plug-in>", "exec")], set()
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


def definition_of(thing: type | FunctionType) -> Definition:
    functions = list(methods_of(thing).values()) if isinstance(thing, type) else [inspect.unwrap(thing)]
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
            return Definition(nodes[0], _segment(text, nodes[0]), scope)
    raise NoSourceError(f"Python has not kept the text of {thing.__name__}")


def methods_of(owner: type) -> dict[str, FunctionType]:
    """Those written in its body, by name, without what wraps them."""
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


def _nodes_of(thing: type | FunctionType, text: str, line: int | None) -> Iterator[Node]:
    """`line` is a function's first, or that of one of a class's methods."""
    try:
        nodes = ast.walk(ast.parse(text))
    except (SyntaxError, ValueError):
        return
    name = thing.__name__ if isinstance(thing, type) else inspect.unwrap(thing).__code__.co_name
    for node in nodes:
        if not isinstance(node, Node) or getattr(node, "name", "<lambda>") != name:
            continue
        if isinstance(node, ast.ClassDef):
            if isinstance(thing, type) and (line is None or node.lineno <= line <= (node.end_lineno or 0)):
                yield node
        elif not isinstance(thing, type) and _first_line(node) == line:
            yield node


def _first_line(node: Node) -> int:
    return min(each.lineno for each in (node, *getattr(node, "decorator_list", ())))


def _segment(text: str, node: Node) -> str:
    """With its comments, unless it is indented: dedenting would change the strings in it."""
    if node.col_offset or isinstance(node, ast.Lambda):
        return ast.unparse(node)
    return "\n".join(text.split("\n")[_first_line(node) - 1 : node.end_lineno])

"""The list of compiled modules against the source. These tests need no compiler."""

import ast
import dataclasses
import importlib
from enum import Enum

import pytest
from pydantic import BaseModel

import platoonlab
from platoonbase.compiled import Copyable
from tests.conftest import CHECKOUT

# It is read and not imported, because hatchling is installed only during a build.
PATTERNS = next(
    ast.literal_eval(node.value)
    for node in ast.parse((CHECKOUT / "hatch_build.py").read_text()).body
    if isinstance(node, ast.Assign) and node.targets[0].id == "COMPILED"
)
NEVER_COPIED = {"Recorder", "PcapWriter", "FrameReader", "Clock", "Plane"}
"""A recorded run is not forked, and forks share the codec, which holds the last three."""


def compiled_classes():
    """Yield each class of a compiled module, with the text of its decorators."""
    for path in (path for pattern in PATTERNS for path in CHECKOUT.glob(pattern)):
        module = importlib.import_module(".".join(path.relative_to(CHECKOUT).with_suffix("").parts))
        for node in ast.parse(path.read_text()).body:
            if isinstance(node, ast.ClassDef):
                yield getattr(module, node.name), list(map(ast.unparse, node.decorator_list))


@pytest.mark.parametrize("pattern", PATTERNS)
def test_every_listed_module_exists(pattern):
    assert any(CHECKOUT.glob(pattern))


def test_no_compiled_class_is_a_pydantic_model():
    assert [own for own, _ in compiled_classes() if issubclass(own, BaseModel)] == []


def test_every_compiled_class_can_be_copied_for_a_fork():
    uncopyable = {
        own.__name__
        for own, decorators in compiled_classes()
        if not issubclass(own, Copyable | tuple | Enum)
        and not (dataclasses.is_dataclass(own) or getattr(own, "_is_protocol", False))
        and not hasattr(own, "__deepcopy__")
        and "mypyc_attr(native_class=False)" not in decorators
    }
    assert uncopyable <= NEVER_COPIED


def test_every_compiled_class_that_users_get_stays_a_python_class():
    public = [getattr(platoonlab, name) for name in platoonlab.__all__]
    marks = {own.__name__: decorators for own, decorators in compiled_classes() if own in public}
    assert {"FrontFinder", "Plausibility", "Robust"} <= marks.keys()
    assert [name for name in marks if marks[name] != ["mypyc_attr(native_class=False)"]] == []

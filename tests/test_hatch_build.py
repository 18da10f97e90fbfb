"""The list of compiled modules against the source. These tests need no compiler."""

import ast
import dataclasses
import importlib
import inspect
from enum import Enum

from pydantic import BaseModel

import platoonlab
from platoonbase.compiled import Copyable
from tests.conftest import CHECKOUT

# It is read and not imported, because hatchling is installed only during a build.
COMPILED = next(
    ast.literal_eval(node.value)
    for node in ast.parse((CHECKOUT / "hatch_build.py").read_text()).body
    if isinstance(node, ast.Assign) and node.targets[0].id == "COMPILED"
)
NEVER_COPIED = {"Recorder", "PcapWriter", "Clock", "Plane"}
"""A recorded run is not forked, and forks share the codec, which holds the last two."""


def compiled_classes():
    for path in COMPILED:
        module = importlib.import_module(path.removesuffix(".py").replace("/", "."))
        yield from (
            own for _, own in inspect.getmembers(module, inspect.isclass) if own.__module__ == module.__name__
        )


def test_every_listed_module_exists():
    assert [path for path in COMPILED if not (CHECKOUT / path).exists()] == []


def test_every_module_of_robust_is_listed_but_that_of_its_public_class():
    modules = {str(path.relative_to(CHECKOUT)) for path in CHECKOUT.glob("agents/strategies/robust/[!_]*.py")}
    assert modules - set(COMPILED) == {"agents/strategies/robust/strategy.py"}


def test_no_compiled_class_is_a_pydantic_model_or_one_that_users_may_subclass():
    public = [getattr(platoonlab, name) for name in platoonlab.__all__]
    assert [own for own in compiled_classes() if issubclass(own, BaseModel) or own in public] == []


def test_every_compiled_class_can_be_copied_for_a_fork():
    uncopyable = {
        own.__name__
        for own in compiled_classes()
        if not issubclass(own, Copyable | tuple | Enum)
        and not (dataclasses.is_dataclass(own) or getattr(own, "_is_protocol", False))
        and not hasattr(own, "__deepcopy__")
    }
    assert uncopyable <= NEVER_COPIED

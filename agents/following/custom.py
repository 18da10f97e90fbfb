"""A user's own follower law: found, built and watched, so that its faults are reported as its own."""

import copy
import importlib
import math
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import SupportsFloat

from agents.following.deadline import IN_FORCE, Answer, HangError
from agents.following.own_modules import OwnModules, run_source
from agents.following.sources import imported_sources, source_text
from agents.following.view import FollowerLaw, FollowView
from agents.settings.follower import CustomSettings
from platoonbase.errors import InputError, RunError
from platoonbase.inputs.printable import printable

_KEY = "follower.custom"
# A stray sys.exit() in the user's code must not end a run as if all were well.
_USER_FAULTS = (Exception, SystemExit)


class CustomLaw:
    def __init__(self, settings: CustomSettings) -> None:
        self._deadline = IN_FORCE.get()
        self._modules = OwnModules(imported_sources(settings))
        self._name = source = str(settings.file or settings.module)
        stage = "while it is imported"
        try:
            module = self._call(lambda: _load(settings), is_start=True)
            self._file = getattr(module, "__file__", None)
            law_class = _find_class(module, settings.class_name, source)
            self._name, stage = f"{law_class.__name__} in {source}", "in its __init__"
            self._law = self._call(lambda: self._build(law_class, settings), is_start=True)
        except HangError as error:
            raise InputError(f"{_KEY}: {self._name} hangs {stage} ({error}). Mend it.") from None

    def accel_mps2(self, view: FollowView) -> float:
        try:
            return self._call(lambda: self._ask(view))
        except HangError as error:
            raise HangError(f"The controller {self._name} hangs at {view.t_s:g} s ({error}).") from None

    def _call(self, errand: Callable[[], Answer], is_start: bool = False) -> Answer:
        with self._modules.importable():
            if (deadline := self._deadline) is None:
                return errand()
            return deadline.call(errand, deadline.start_s if is_start else deadline.answer_s)

    def _build(self, law_class: type, settings: CustomSettings) -> FollowerLaw:
        try:
            law: FollowerLaw = law_class(**copy.deepcopy(settings.parameters))
        except _USER_FAULTS as error:
            raise InputError(
                f"{_KEY}.parameters: {self._name} cannot be built: {_describe(error, self._file)}. "
                "Give the parameters that its __init__ takes."
            ) from None
        return law

    def _ask(self, view: FollowView) -> float:
        try:
            answer = self._law.accel_mps2(view)
            is_number = isinstance(answer, SupportsFloat) and not isinstance(answer, bool)
            accel_mps2 = float(answer) if is_number else math.nan
        except _USER_FAULTS as error:
            raise RunError(
                f"The controller {self._name} failed at {view.t_s:g} s: {_describe(error, self._file)}."
            ) from error
        if not math.isfinite(accel_mps2):
            raise RunError(
                f"The controller {self._name} returned {answer!r:.60} at {view.t_s:g} s. "
                "accel_mps2 must return a finite number."
            )
        return accel_mps2


def _load(settings: CustomSettings) -> ModuleType:
    if settings.file is not None:
        return _run_file(settings.file)
    if settings.module is None:
        raise InputError(f"follower.law is custom, but no law is named. Set {_KEY}.file or {_KEY}.module.")
    try:
        return importlib.import_module(settings.module)
    except _USER_FAULTS as error:
        raise InputError(
            f"{_KEY}.module: {settings.module} cannot be imported: {_describe(error, None)}. "
            f"Install or mend it, or name a file in {_KEY}.file."
        ) from None


def _run_file(file: Path) -> ModuleType:
    """A fresh module for each car, so that its globals are no more shared in one process than in many."""
    source_text(file)  # a file that cannot be read is told of as such
    module = ModuleType("platoonlab_custom_law")
    module.__file__ = str(file)
    # dataclasses and typing look a class's module up by its name.
    sys.modules[module.__name__] = module
    try:
        run_source(file, module)
    except _USER_FAULTS as error:
        raise InputError(
            f"{_KEY}.file: {file} cannot be loaded: {_describe(error, module.__file__)}. Mend the file."
        ) from None
    return module


def _find_class(module: ModuleType, name: str | None, source: str) -> type:
    laws = {
        key: value
        for key, value in vars(module).items()
        if isinstance(value, type) and callable(getattr(value, "accel_mps2", None))
    }
    if name in laws:
        return laws[name]
    own = [key for key, law in laws.items() if law.__module__ == module.__name__] or list(laws)
    if name is None and len(own) == 1:
        return laws[own[0]]
    if not own:
        raise InputError(f"{_KEY}: {source} has no class with a method accel_mps2(self, view). Add one.")
    fault = "has several laws" if name is None else f"has no law named {name}"
    raise InputError(f"{_KEY}.class_name: {source} {fault}. Name one of: {', '.join(own)}.")


def _describe(error: BaseException, file: str | None) -> str:
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
    return printable(f"{type(error).__name__}: {error}") + (f" (line {lines[-1]})" if lines else "")

"""A user's own class: found, built and watched, so that its faults are reported as its own."""

import copy
import importlib
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from platoonbase.errors import InputError, RunError
from platoonbase.inputs.printable import printable
from platoonbase.plugins.deadline import IN_FORCE, Answer, HangError
from platoonbase.plugins.own_modules import OwnModules, run_source
from platoonbase.plugins.settings import PluginSettings
from platoonbase.plugins.sources import imported_sources, source_text

# A stray sys.exit() in the user's code must not end a run as if all were well.
_USER_FAULTS = (Exception, SystemExit)


class Door(NamedTuple):
    """A place where a user's class can stand in for ours."""

    key: str
    """The section of the scenario that names the class."""
    switch: str
    """The key that is set to `custom` to use it."""
    noun: str
    method: str
    """By which its class is told from others."""
    argument: str


class Plugin:
    def __init__(self, door: Door, settings: PluginSettings, *context: object) -> None:
        """The class is called with `context`, and then the user's parameters and files as keywords."""
        self._door, self._deadline = door, IN_FORCE.get()
        with OwnModules({}).importable():  # so that no module of a plug-in that builds this one is found
            self._modules = OwnModules(imported_sources(settings))
        self.name = source = str(settings.source)
        stage = "while it is imported"
        try:
            module = self._call(lambda: _load(door, settings), is_start=True)
            self._file = getattr(module, "__file__", None)
            own_class = _find_class(door, module, settings.class_name, source)
            self.name, stage = f"{own_class.__name__} in {source}", "in its __init__"
            self.instance: Any = self._call(lambda: self._build(own_class, settings, context), is_start=True)
        except HangError as error:
            raise InputError(f"{door.key}: {self.name} hangs {stage} ({error}). Mend it.") from None

    def ask(self, t_s: float, errand: Callable[[], Answer]) -> Answer:
        """Run what calls the instance. Raises RunError, naming the class, if that fails or hangs."""

        def watched() -> Answer:
            try:
                return errand()
            except _USER_FAULTS as error:
                raise self.blame(t_s, "failed", f": {_describe(error, self._file)}.") from error

        try:
            return self._call(watched)
        except HangError as error:
            raise HangError(str(self.blame(t_s, "hangs", f" ({error})."))) from None

    def blame(self, t_s: float, deed: str, rest: str) -> RunError:
        return RunError(f"The {self._door.noun} {self.name} {deed} at {t_s:g} s{rest}")

    def _call(self, errand: Callable[[], Answer], is_start: bool = False) -> Answer:
        with self._modules.importable():
            if (deadline := self._deadline) is None:
                return self._modules.lent_to(errand)
            limit_s = deadline.start_s if is_start else deadline.answer_s
            return deadline.call(lambda: self._modules.lent_to(errand), limit_s)

    def _build(self, own_class: type, settings: PluginSettings, context: tuple[object, ...]) -> Any:
        try:
            return own_class(*context, **copy.deepcopy(settings.parameters), **settings.files)
        except _USER_FAULTS as error:
            raise InputError(
                f"{self._door.key}.parameters: {self.name} cannot be built: {_describe(error, self._file)}. "
                "Give the parameters and files that its __init__ takes, or mend it."
            ) from None


def _load(door: Door, settings: PluginSettings) -> ModuleType:
    key = door.key
    if settings.file is not None:
        return _run_file(door, settings.file)
    if settings.module is None:
        raise InputError(
            f"{door.switch} is custom, but no {door.noun} is named. Set {key}.file or {key}.module."
        )
    try:
        return importlib.import_module(settings.module)
    except _USER_FAULTS as error:
        raise InputError(
            f"{key}.module: {settings.module} cannot be imported: {_describe(error, None)}. "
            f"Install or mend it, or name a file in {key}.file."
        ) from None


def _run_file(door: Door, file: Path) -> ModuleType:
    """A fresh module for each node, so that its globals are no more shared in one process than in many."""
    source_text(file)  # a file that cannot be read is told of as such
    module = ModuleType(f"platoonlab_custom_{door.method}")
    module.__file__ = str(file)
    # dataclasses and typing look a class's module up by its name.
    sys.modules[module.__name__] = module
    try:
        run_source(file, module)
    except _USER_FAULTS as error:
        raise InputError(
            f"{door.key}.file: {file} cannot be loaded: {_describe(error, module.__file__)}. Mend the file."
        ) from None
    return module


def _find_class(door: Door, module: ModuleType, name: str | None, source: str) -> type:
    fitting = {
        key: value
        for key, value in vars(module).items()
        if isinstance(value, type) and callable(getattr(value, door.method, None))
    }
    # Asked for by name, since `platoonlab` loads a class only then.
    named = getattr(module, name, None) if name else None
    if isinstance(named, type) and callable(getattr(named, door.method, None)):
        return named
    own = [key for key, value in fitting.items() if value.__module__ == module.__name__] or list(fitting)
    if name is None and len(own) == 1:
        return fitting[own[0]]
    if not own:
        raise InputError(
            f"{door.key}: {source} has no class with a method {door.method}(self, {door.argument}). Add one."
        )
    fault = "has several classes that fit" if name is None else f"has no {door.noun} named {name}"
    raise InputError(f"{door.key}.class_name: {source} {fault}. Name one of: {', '.join(own)}.")


def _describe(error: BaseException, file: str | None) -> str:
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
    return printable(f"{type(error).__name__}: {error}") + (f" (line {lines[-1]})" if lines else "")

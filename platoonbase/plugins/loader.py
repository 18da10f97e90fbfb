"""A user's own class: found, built and watched, so that its faults are reported as its own."""

import copy
import functools
import importlib
import logging
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from platoonbase.errors import InputError, RunError
from platoonbase.inputs.printable import printable
from platoonbase.plugins import usage
from platoonbase.plugins.deadline import IN_FORCE, Answer, HangError
from platoonbase.plugins.own_modules import OwnModules, run_source
from platoonbase.plugins.settings import PluginSettings
from platoonbase.plugins.sources import imports_of, source_text

# A stray sys.exit() in the user's code must not end a run as if all were well.
_USER_FAULTS = (Exception, SystemExit)

_log = logging.getLogger(__name__)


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
            sources, libraries = imports_of(settings)
            self._modules = OwnModules(sources)
        code = [file for file in (settings.file, *(each.file for each in sources.values())) if file]
        if settings.source:
            _announce(door.noun, ", ".join(map(str, code)) or str(settings.source))
        self._usage = usage.current()
        self._usage.add_plugin([*code, *self._modules.files(), *settings.files.values()], libraries)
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
                raise self.blame(
                    t_s, "failed", f": {_describe(error, self._file)}.{_how_to_install(error)}"
                ) from error

        try:
            return self._call(watched)
        except HangError as error:
            raise HangError(str(self.blame(t_s, "hangs", f" ({error})."))) from None

    def blame(self, t_s: float, deed: str, rest: str) -> RunError:
        return RunError(f"The {self._door.noun} {self.name} {deed} at {t_s:g} s{rest}")

    def _call(self, errand: Callable[[], Answer], is_start: bool = False) -> Answer:
        def watched() -> Answer:
            return self._usage.watch(lambda: self._modules.lent_to(errand))

        with self._modules.importable():
            if (deadline := self._deadline) is None:
                return watched()
            limit_s = deadline.start_s if is_start else deadline.answer_s
            return deadline.call(watched, limit_s)

    def _build(self, own_class: type, settings: PluginSettings, context: tuple[object, ...]) -> Any:
        try:
            return own_class(*context, **copy.deepcopy(settings.parameters), **settings.files)
        except _USER_FAULTS as error:
            cure = (
                _how_to_install(error)
                or " Give the parameters and files that its __init__ takes, or mend it."
            )
            key = self._door.key + ("" if isinstance(error, ModuleNotFoundError) else ".parameters")
            raise InputError(
                f"{key}: {self.name} cannot be built: {_describe(error, self._file)}.{cure}"
            ) from None


@functools.cache
def _announce(noun: str, files: str) -> None:
    """Once, and before any of it runs: a scenario may be somebody else's."""
    _log.info("%s", printable(f"Running the code of the {noun} in {files}"))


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
        cure = _how_to_install(error) or " Mend it."
        raise InputError(
            f"{key}.module: {settings.module} cannot be imported: {_describe(error, None)}.{cure} "
            f"Or name a file in {key}.file."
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
        cure = _how_to_install(error) or " Mend the file."
        raise InputError(
            f"{door.key}.file: {file} cannot be loaded: {_describe(error, module.__file__)}.{cure}"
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


def _how_to_install(error: BaseException) -> str:
    """The cure for a missing library, after a space. Empty for any other error."""
    if not isinstance(error, ModuleNotFoundError) or not error.name or "." in error.name:
        return ""
    return printable(
        f" Install the library that provides {error.name} where platoonlab runs, with "
        f"`{sys.executable} -m pip install`. A module of your own goes beside the plug-in's file."
    )


def _describe(error: BaseException, file: str | None) -> str:
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
    return printable(f"{type(error).__name__}: {error}") + (f" (line {lines[-1]})" if lines else "")

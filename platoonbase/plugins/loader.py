"""A user's own class: found, built and watched, so that its faults are reported as its own."""

import contextlib
import copy
import functools
import importlib
import logging
import sys
import threading
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any, ClassVar, NamedTuple

from platoonbase.errors import InputError, RunError
from platoonbase.plugins import usage
from platoonbase.plugins.deadline import IN_FORCE, Answer, HangError
from platoonbase.plugins.settings import PluginSettings
from platoonbase.plugins.sources import Source, imports_of, on_import_path, source_text
from platoonbase.text import printable

# JOINED platoonbase/plugins/loader.py: The user's modules as one plug-in sees them: fresh from their files, and shared with no other.


_ONE_AT_A_TIME = threading.RLock()
_THIS_THREAD = threading.local()


def run_source(file: Path, module: ModuleType) -> None:
    """Never from cached bytecode, which misses an edit within the same second."""
    exec(compile(source_text(file), str(file), "exec"), vars(module))


class OwnModules(MetaPathFinder, Loader):
    _installed: ClassVar["OwnModules | None"] = None

    def __init__(self, sources: Mapping[str, Source]) -> None:
        self._sources: dict[str, Source] = {}
        for top in (name for name in sources if "." not in name):
            family = {name: source for name, source in sources.items() if name.partition(".")[0] == top}
            usual = on_import_path(top)
            # What the user's own program has imported, and perhaps changed, stays its own.
            if top not in sys.modules or usual != family[top]:
                self._sources |= _originals(family, usual) or family
        self._names = set(self._sources)
        self._modules: dict[str, ModuleType] = {}
        self._hidden: dict[str, ModuleType] = {}

    def files(self) -> list[Path]:
        return [source.file for source in self._sources.values() if source.file]

    @contextlib.contextmanager
    def importable(self) -> Iterator[None]:
        """A plug-in may call another, as a strategy calls a law. The outer one's modules then step aside."""
        is_inner = getattr(_THIS_THREAD, "is_lent_modules", False)
        if not self._sources and not is_inner:
            yield
            return
        # The outer one holds the lock, perhaps in the thread that waits for this one.
        with contextlib.nullcontext() if is_inner else _ONE_AT_A_TIME:
            outer = OwnModules._install(self)
            try:
                yield
            finally:
                # An inner one that was given up as hung has been cleared away already.
                if not is_inner or OwnModules._installed is self:
                    OwnModules._install(outer)

    def lent_to(self, errand: Callable[[], Answer]) -> Answer:
        """Inside `importable`, in whichever thread runs the user's code."""
        before = getattr(_THIS_THREAD, "is_lent_modules", False)
        _THIS_THREAD.is_lent_modules = before or bool(self._sources)
        try:
            return errand()
        finally:
            _THIS_THREAD.is_lent_modules = before

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if fullname.partition(".")[0] in self._sources:
            self._names.add(fullname)
        if (source := self._sources.get(fullname)) is None:
            return None
        spec = spec_from_file_location(fullname, source.file, loader=self) if source.file else None
        spec = spec or ModuleSpec(fullname, None)
        spec.submodule_search_locations = None if source.folders is None else list(source.folders)
        return spec

    def exec_module(self, module: ModuleType) -> None:
        run_source(Path(str(module.__file__)), module)

    @staticmethod
    def _install(new: "OwnModules | None") -> "OwnModules | None":
        """Returns the one that it replaces."""
        if old := OwnModules._installed:
            sys.meta_path.remove(old)
            old._modules = old._take_out()
            sys.modules.update(old._hidden)
        if new:
            new._hidden = new._take_out()
            sys.modules.update(new._modules)
            sys.meta_path.insert(0, new)
        OwnModules._installed = new
        return old

    def _take_out(self) -> dict[str, ModuleType]:
        return {name: sys.modules.pop(name) for name in list(self._names) if name in sys.modules}


def _originals(copies: Mapping[str, Source], usual: Source | None) -> dict[str, Source] | None:
    """The same text on the import path, if it is there: data files and compiled parts lie beside that."""
    if usual is None:
        return None
    root = Path(usual.folders[0] if usual.folders else usual.file or "").parent
    originals = {}
    for name, source in copies.items():
        file = root / source.path_for(name)
        try:
            if source.file and source_text(file) != source_text(source.file):
                return None
        except InputError:
            return None
        folders = None if source.folders is None else [str(file.parent)]
        originals[name] = Source(file if source.file else None, folders)
    return originals


# JOINED platoonbase/plugins/loader.py:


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

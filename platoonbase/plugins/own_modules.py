"""The user's modules as one plug-in sees them: fresh from their files, and shared with no other."""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import ClassVar

from platoonbase.errors import InputError
from platoonbase.plugins.deadline import Answer
from platoonbase.plugins.sources import Source, on_import_path, source_text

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
    for name, copy in copies.items():
        file = root / copy.path_for(name)
        try:
            if copy.file and source_text(file) != source_text(copy.file):
                return None
        except InputError:
            return None
        folders = None if copy.folders is None else [str(file.parent)]
        originals[name] = Source(file if copy.file else None, folders)
    return originals

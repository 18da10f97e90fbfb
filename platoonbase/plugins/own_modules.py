"""The user's modules as one car's law sees them: fresh from their files, and shared with no other car."""

import contextlib
import sys
import threading
from collections.abc import Iterator, Mapping, Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import spec_from_file_location
from pathlib import Path
from types import ModuleType

from platoonbase.errors import InputError
from platoonbase.plugins.sources import Source, on_import_path, source_text

_ONE_AT_A_TIME = threading.RLock()


def run_source(file: Path, module: ModuleType) -> None:
    """Never from cached bytecode, which misses an edit within the same second."""
    exec(compile(source_text(file), str(file), "exec"), vars(module))


class OwnModules(MetaPathFinder, Loader):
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

    @contextlib.contextmanager
    def importable(self) -> Iterator[None]:
        if not self._sources:
            yield
            return
        with _ONE_AT_A_TIME:
            others = self._take_out()
            sys.modules.update(self._modules)
            sys.meta_path.insert(0, self)
            try:
                yield
            finally:
                sys.meta_path.remove(self)
                self._modules = self._take_out()
                sys.modules.update(others)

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

"""Finds the user's files that a plug-in or a command is made of, and imports a plug-in's for it alone."""

import ast
import contextlib
import functools
import importlib.util
import os
import sys
import sysconfig
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType
from typing import ClassVar, NamedTuple, Self

from platoonbase.errors import InputError
from platoonbase.plugins.deadline import Answer
from platoonbase.plugins.settings import CodeSettings, CommandSettings
from platoonbase.text import read_text
from platoonbase.version import PACKAGES

MAX_SOURCE_BYTES = 2**20
MAX_MODULES = 1000

_NOT_THE_USERS = {*sys.stdlib_module_names, "__main__", *PACKAGES}
_IMPORTS_BY_NAME = ("import_module", "__import__")
_PACKAGE_FILE = "__init__.py"
_USERS_PATH = "PLATOONLAB_USERS_PYTHONPATH"

_ONE_AT_A_TIME = threading.RLock()
_THIS_THREAD = threading.local()


class ModuleSource(NamedTuple):
    """Where one module of the user's is."""

    file: Path | None
    """None for a folder without an `__init__.py`."""
    folders: Sequence[str] | None
    """Where a package's modules are; None for a plain module."""

    def path_for(self, name: str) -> str:
        """Return the module's file, relative to a folder from which `name` can be imported."""
        return name.replace(".", "/") + (".py" if self.folders is None else f"/{_PACKAGE_FILE}")


def source_text(file: Path) -> str:
    return read_text(file, MAX_SOURCE_BYTES)


def run_source(file: Path, module: ModuleType) -> None:
    """Run a file in a module. Cached bytecode is not used, as it misses an edit within the same second."""
    exec(compile(source_text(file), str(file), "exec"), vars(module))


def imported_sources(settings: CodeSettings) -> dict[str, ModuleSource]:
    """Return the user's modules that a plug-in is made of, without installed libraries. No code runs."""
    return imports_of(settings)[0]


def imports_of(settings: CodeSettings) -> tuple[dict[str, ModuleSource], list[str]]:
    """Return the `imported_sources`, and the installed libraries that they and the plug-in import."""
    texts = [value for value in settings.parameters.values() if isinstance(value, str)]
    wanted = list(_names_in(settings.file, "", texts) if settings.file else filter(None, [settings.module]))
    found: dict[str, ModuleSource] = {}
    tried = set()
    while wanted:
        parts = wanted.pop().split(".")
        for name in (".".join(parts[:length]) for length in range(1, len(parts) + 1)):
            if name not in tried and (source := _find(name, found, settings)):
                found[name] = source
                package = name.rpartition(".")[0] if source.folders is None else name
                wanted += _names_in(source.file, package, texts) if source.file else ()
            tried.add(name)
        if len(found) > MAX_MODULES:
            raise InputError(
                f"{settings.source}: imports more than the limit of {MAX_MODULES} files of your own. "
                "Install its libraries with pip."
            )
    others = (name for name in tried - found.keys() if name.isidentifier() and not is_always_installed(name))
    return dict(sorted(found.items())), sorted(filter(_find_spec, others))


def with_its_files(command: CommandSettings) -> CommandSettings:
    """Return a command whose `files` are all that must travel with it, named from a folder that holds them.

    Those are the files that its words name, and the modules beside a Python script that this imports. A word
    that is an absolute path counts only as the program or its script, since it may name a place to write to.
    """
    if not command.words or (base := command.folder) is None:
        return command
    words, named = list(command.words), dict[int, Path]()
    for place, word in enumerate(command.words):
        path, is_absolute = Path(os.path.normpath(base / word)), word.startswith("/")
        # Unlike `Path.is_file`, this takes a word that is too long to be a file's name.
        if (place == 0 and "/" not in word) or not os.path.isfile(path):  # noqa: PTH113
            continue
        if (
            place == 0
            and path.parent.name == "bin"
            and (is_absolute or (path.parents[1] / "pyvenv.cfg").exists())
        ):
            words[0] = str(path)  # it is installed there, and a copy would not work
        elif not (is_absolute and named):
            named[place] = path
    files = {*named.values(), *(Path(os.path.normpath(base / name)) for name in command.files)}
    for script in [path for path in files if path.suffix == ".py"]:
        imported = imported_sources(CodeSettings(file=script, imports=script.parent)).values()
        files.update(each.file for each in imported if each.file and each.file.is_relative_to(script.parent))
    folder = Path(os.path.normpath(base))
    if not all(path.is_relative_to(folder) for path in files):
        folder = Path(os.path.commonpath([path.parent for path in files]))
    for place, path in named.items():
        if os.path.normpath(words[place]) != (name := str(path.relative_to(folder))):
            words[place] = f"./{name}"
    names = sorted(str(path.relative_to(folder)) for path in files)
    return CommandSettings(words=tuple(words), files=tuple(names), folder=folder)


def with_our_import_path() -> dict[str, str]:
    """Return the variables by which another process of ours imports what this one would."""
    return {"PYTHONPATH": os.pathsep.join(sys.path), _USERS_PATH: users_environment().get("PYTHONPATH", "")}


def users_environment() -> dict[str, str]:
    """Return the environment without our import path, which would break a program's other Python."""
    environment = dict(os.environ)
    if _USERS_PATH in environment:
        environment["PYTHONPATH"] = environment.pop(_USERS_PATH)
    return environment


def is_always_installed(module: str) -> bool:
    """Whether a module is ours or Python's own."""
    return module.partition(".")[0] in _NOT_THE_USERS


class OwnModules(MetaPathFinder, Loader):
    """The user's modules as one plug-in sees them: fresh from their files, and shared with no other."""

    _installed: ClassVar["OwnModules | None"] = None

    def __init__(self, sources: Mapping[str, ModuleSource]) -> None:
        self._sources: dict[str, ModuleSource] = {}
        for top in (name for name in sources if "." not in name):
            family = {name: source for name, source in sources.items() if name.partition(".")[0] == top}
            usual = _source_of(_find_spec(top))
            # What the user's own program has imported, and perhaps changed, stays its own.
            if top not in sys.modules or usual != family[top]:
                self._sources |= _originals(family, usual) or family
        self._names = set(self._sources)
        self._modules: dict[str, ModuleType] = {}
        self._hidden: dict[str, ModuleType] = {}

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        """Share the modules, since a copy of a plug-in has the same class."""
        return self

    def files(self) -> list[Path]:
        return [source.file for source in self._sources.values() if source.file]

    @contextlib.contextmanager
    def importable(self) -> Iterator[None]:
        """Put these modules in `sys.modules` for the block.

        A plug-in may call another, as a strategy calls a law. The outer one's modules are then taken out.
        """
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

    def lent_to(self, work: Callable[[], Answer]) -> Answer:
        """Run `work`, and mark this thread as using the modules. Call it inside `importable`."""
        before = getattr(_THIS_THREAD, "is_lent_modules", False)
        _THIS_THREAD.is_lent_modules = before or bool(self._sources)
        try:
            return work()
        finally:
            _THIS_THREAD.is_lent_modules = before

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if fullname.partition(".")[0] in self._sources:
            self._names.add(fullname)
        if (source := self._sources.get(fullname)) is None:
            return None
        spec = (
            importlib.util.spec_from_file_location(fullname, source.file, loader=self)
            if source.file
            else None
        )
        spec = spec or ModuleSpec(fullname, None)
        spec.submodule_search_locations = None if source.folders is None else list(source.folders)
        return spec

    def exec_module(self, module: ModuleType) -> None:
        run_source(Path(str(module.__file__)), module)

    @staticmethod
    def _install(new: "OwnModules | None") -> "OwnModules | None":
        """Swap the installed modules for the new ones, and return the old ones."""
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


def _find_spec(top_name: str) -> ModuleSpec | None:
    with contextlib.suppress(ImportError, ValueError):
        return importlib.util.find_spec(top_name)
    return None


def _find(name: str, found: Mapping[str, ModuleSource], settings: CodeSettings) -> ModuleSource | None:
    parent, _, last = name.rpartition(".")
    if parent:
        return _in_folders(last, found[parent].folders or ()) if parent in found else None
    if is_always_installed(name) or not name.isidentifier():
        return None
    if settings.imports and (carried := _in_folders(name, [str(settings.imports)])):
        return carried
    if source := _source_of(_find_spec(name)):
        is_named = name == (settings.module or "").partition(".")[0]
        return source if is_named or not _is_installed(source) else None
    if settings.file and name not in sys.modules and PathFinder.find_spec(name) is None:
        return _in_folders(name, [str(settings.file.parent)])
    return None


def _in_folders(name: str, folders: Iterable[str]) -> ModuleSource | None:
    places = [Path(folder) / name for folder in folders if name.isidentifier()]
    with contextlib.suppress(OSError):  # a name too long for a file
        for place in places:
            if (place / _PACKAGE_FILE).is_file():
                return ModuleSource(place / _PACKAGE_FILE, [str(place)])
            if place.with_suffix(".py").is_file():
                return ModuleSource(place.with_suffix(".py"), None)
        if bare := [str(place) for place in places if place.is_dir()]:
            return ModuleSource(None, bare)
    return None


def _source_of(spec: ModuleSpec | None) -> ModuleSource | None:
    """Find a module's text. Return None if it is missing, compiled or in an archive: Python loads those."""
    if spec is None:
        return None
    folders = None if spec.submodule_search_locations is None else list(spec.submodule_search_locations)
    if spec.origin is None:
        return ModuleSource(None, folders) if folders else None
    file = Path(spec.origin)
    return ModuleSource(file, folders) if file.suffix == ".py" and file.is_file() else None


def _is_installed(source: ModuleSource) -> bool:
    root = Path(source.folders[0] if source.folders else source.file or "").parent
    is_standard = root.is_relative_to(sysconfig.get_path("stdlib"))
    is_site = not {"site-packages", "dist-packages"}.isdisjoint(root.parts)
    return is_standard or is_site or any(root.glob("*.dist-info"))


def _names_in(file: Path, package: str, parameters: Sequence[str]) -> Iterator[str]:
    """Yield the modules that a file imports. An unreadable file is reported later, when it is loaded."""
    with contextlib.suppress(InputError):
        names, imports_by_name = _read_imports(source_text(file))
        for name in (*names, *(parameters if imports_by_name else ())):
            with contextlib.suppress(ImportError):
                yield importlib.util.resolve_name(name, package)


@functools.lru_cache(MAX_MODULES)
def _read_imports(text: str) -> tuple[tuple[str, ...], bool]:
    """Return the names in all imports, also inside functions, and whether the text imports by name.

    If it does, any string in it may be a module's name.
    """
    try:
        nodes = list(ast.walk(ast.parse(text)))
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return (), False
    imports_by_name = any(word in text for word in _IMPORTS_BY_NAME)
    names = []
    for node in nodes:
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            origin = "." * node.level + (f"{node.module}." if node.module else "")
            names += [origin + alias.name for alias in node.names]
        elif imports_by_name and isinstance(node, ast.Constant) and isinstance(node.value, str):
            names.append(node.value[:200])
    return tuple(names), imports_by_name


def _originals(
    copies: Mapping[str, ModuleSource], usual: ModuleSource | None
) -> dict[str, ModuleSource] | None:
    """Return the same modules on the import path if their text is the same, since data lies beside those."""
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
        originals[name] = ModuleSource(file if source.file else None, folders)
    return originals

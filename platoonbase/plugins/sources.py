"""Which files of the user's own a plug-in imports. They are found by reading it, so no code runs."""

import ast
import contextlib
import functools
import importlib.util
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Mapping, Sequence
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import NamedTuple

from platoonbase.errors import InputError
from platoonbase.plugins.settings import PluginSettings
from platoonbase.text import read_text

MAX_SOURCE_BYTES = 2**20
MAX_MODULES = 1000

_NOT_THE_USERS = {
    *sys.stdlib_module_names,
    "__main__",
    "agents",
    "netem",
    "orchestrator",
    "platoonbase",
    "platoonlab",
    "v2x",
}
_IMPORTS_BY_NAME = ("import_module", "__import__")
_PACKAGE_FILE = "__init__.py"


class Source(NamedTuple):
    file: Path | None
    """None for a folder without an `__init__.py`."""
    folders: Sequence[str] | None
    """Where a package's modules are; None for a plain module."""

    def path_for(self, name: str) -> str:
        """Below a folder from which `name` can be imported."""
        return name.replace(".", "/") + (".py" if self.folders is None else f"/{_PACKAGE_FILE}")


def source_text(file: Path) -> str:
    return read_text(file, MAX_SOURCE_BYTES)


def imported_sources(settings: PluginSettings) -> dict[str, Source]:
    """By module name: the `module` itself, and all that the plug-in imports but for installed libraries."""
    return imports_of(settings)[0]


def imports_of(settings: PluginSettings) -> tuple[dict[str, Source], list[str]]:
    """The `imported_sources`, and the names of the installed libraries that they and the plug-in import."""
    texts = [value for value in settings.parameters.values() if isinstance(value, str)]
    wanted = list(_names_in(settings.file, "", texts) if settings.file else filter(None, [settings.module]))
    found: dict[str, Source] = {}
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
    return dict(sorted(found.items())), sorted(filter(_can_be_imported, others))


def is_always_installed(module: str) -> bool:
    """Ours, or Python's own."""
    return module.partition(".")[0] in _NOT_THE_USERS


def on_import_path(top_name: str) -> Source | None:
    """What a plain `import` would find."""
    with contextlib.suppress(ImportError, ValueError):
        return _source_of(importlib.util.find_spec(top_name))
    return None


def _can_be_imported(top_name: str) -> bool:
    with contextlib.suppress(ImportError, ValueError):
        return importlib.util.find_spec(top_name) is not None
    return False


def _find(name: str, found: Mapping[str, Source], settings: PluginSettings) -> Source | None:
    parent, _, last = name.rpartition(".")
    if parent:
        return _in_folders(last, found[parent].folders or ()) if parent in found else None
    if is_always_installed(name) or not name.isidentifier():
        return None
    if settings.imports and (carried := _in_folders(name, [str(settings.imports)])):
        return carried
    if source := on_import_path(name):
        is_named = name == (settings.module or "").partition(".")[0]
        return source if is_named or not _is_installed(source) else None
    if settings.file and name not in sys.modules and PathFinder.find_spec(name) is None:
        return _in_folders(name, [str(settings.file.parent)])
    return None


def _in_folders(name: str, folders: Iterable[str]) -> Source | None:
    places = [Path(folder) / name for folder in folders if name.isidentifier()]
    with contextlib.suppress(OSError):  # a name too long for a file
        for place in places:
            if (place / _PACKAGE_FILE).is_file():
                return Source(place / _PACKAGE_FILE, [str(place)])
            if place.with_suffix(".py").is_file():
                return Source(place.with_suffix(".py"), None)
        if bare := [str(place) for place in places if place.is_dir()]:
            return Source(None, bare)
    return None


def _source_of(spec: ModuleSpec | None) -> Source | None:
    """None too for what is compiled or in an archive, which is left to Python."""
    if spec is None:
        return None
    folders = None if spec.submodule_search_locations is None else list(spec.submodule_search_locations)
    if spec.origin is None:
        return Source(None, folders) if folders else None
    file = Path(spec.origin)
    return Source(file, folders) if file.suffix == ".py" and file.is_file() else None


def _is_installed(source: Source) -> bool:
    root = Path(source.folders[0] if source.folders else source.file or "").parent
    is_standard = root.is_relative_to(sysconfig.get_path("stdlib"))
    is_site = not {"site-packages", "dist-packages"}.isdisjoint(root.parts)
    return is_standard or is_site or any(root.glob("*.dist-info"))


def _names_in(file: Path, package: str, parameters: Sequence[str]) -> Iterator[str]:
    """What is wrong with a file is told when it is loaded."""
    with contextlib.suppress(InputError):
        names, imports_by_name = _read_imports(source_text(file))
        for name in (*names, *(parameters if imports_by_name else ())):
            with contextlib.suppress(ImportError):
                yield importlib.util.resolve_name(name, package)


@functools.lru_cache(MAX_MODULES)
def _read_imports(text: str) -> tuple[tuple[str, ...], bool]:
    """Also those inside functions. Where a file imports by name, any string in it may be one."""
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

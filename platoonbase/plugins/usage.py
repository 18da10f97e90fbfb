"""Records what plug-ins use besides their own code: the data files that they open, and libraries.

Files are seen through Python's audit events, in the thread that runs a plug-in and in those that it starts.
"""

import contextlib
import functools
import hashlib
import importlib.util
import os
import shutil
import sys
import sysconfig
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from platoonbase.plugins.deadline import Answer
from platoonbase.version import is_own_file

_SYSTEM = (
    "/proc/",
    "/sys/",
    "/dev/",
    "/etc/",
    "/bin/",
    "/usr/bin/",
    "/usr/lib/",
    "/usr/lib64/",
    "/usr/share/",
)
_WRITES = os.O_WRONLY | os.O_TRUNC | os.O_APPEND | os.O_CREAT
_WATCHED_EVENTS = frozenset(("open", "subprocess.Popen", "ctypes.dlopen", "sqlite3.connect", "os.rename"))

Report = dict[str, dict[str, str]]
"""`files` has a digest for each path as it was opened, and `libraries` a version for each name."""


class Usage:
    """The record of what the plug-ins of one run have used."""

    def __init__(self) -> None:
        self._digests: dict[str, set[str]] = {}
        self._states: dict[str, tuple[int, int, int]] = {}
        self._versions: dict[str, set[str]] = {}
        self._ignored: set[str] = set()
        self._perhaps_outputs: set[str] = set()

    def add_plugin(self, own_files: Iterable[Path], libraries: Iterable[str]) -> None:
        """Note the libraries that a plug-in imports. Its `own_files` are saved with a run, and not listed."""
        self._ignored.update(map(os.path.realpath, own_files))
        for name in libraries:
            self.merge({"libraries": _providers(name)})
            # A compiled module that was not installed has no version, so it counts as a data file.
            if (spec := importlib.util.find_spec(name)) and spec.origin:
                self._read(spec.origin)

    def merge(self, report: Mapping[str, Mapping[str, str]]) -> None:
        for kind, known in (("files", self._digests), ("libraries", self._versions)):
            for name, versions in report.get(kind, {}).items():
                known.setdefault(name, set()).update(versions.split(" and "))

    def report(self) -> Report:
        """Return the record as plain data. A file seen with two contents has both, joined by `and`."""
        written = {name for name in list(self._perhaps_outputs) if _state(name) != self._states.get(name)}
        files = {
            name: digests
            for name, digests in list(self._digests.items())
            if name not in written and os.path.realpath(name) not in self._ignored
        }
        return {
            kind: {name: " and ".join(sorted(found[name])) for name in sorted(found)}
            for kind, found in (("files", files), ("libraries", self._versions))
            if found
        }

    def watch(self, work: Callable[[], Answer]) -> Answer:
        """Run a plug-in's code in this thread, and note what it opens."""
        _install_hook()
        thread = threading.current_thread()
        before, _WATCHED[thread] = _WATCHED.get(thread), self
        try:
            return work()
        finally:
            _WATCHED[thread] = before

    def _see(self, event: str, arguments: tuple[Any, ...]) -> None:
        match event, arguments:
            case "open", (path, _, int(flags)) if flags & _WRITES:
                self._ignored.add(os.path.realpath(os.fsdecode(path)))
            case "os.rename", (_, path, *_):
                self._ignored.add(os.path.realpath(os.fsdecode(path)))
            case (("open" | "ctypes.dlopen"), (path, *_)):
                self._read(os.fsdecode(path))
            case "sqlite3.connect", (path,):
                self._read(os.fsdecode(path), may_write=True)
            case "subprocess.Popen", (program, words, folder, _):
                for word in map(os.fsdecode, (shutil.which(program) or program, *words[1:])):
                    self._read(os.path.join(os.fsdecode(folder or ""), word), may_write=True)  # noqa: PTH118

    def _read(self, name: str, may_write: bool = False) -> None:
        """Note a file's digest. A file that may be an output counts only if it stays as it was."""
        if name.endswith(".pyc"):
            name = importlib.util.source_from_cache(name)
        name = os.path.normpath(name) if ".." not in name else name
        state = _state(name)
        if state is None or state == self._states.get(name) or name in self._perhaps_outputs:
            return
        self._states[name], real = state, os.path.realpath(name)
        if real not in self._ignored and not _is_software(real) and (digest := file_digest(name)):
            self._digests.setdefault(name, set()).add(digest)
            if may_write:
                self._perhaps_outputs.add(name)


_WATCHED: "weakref.WeakKeyDictionary[threading.Thread, Usage | None]" = weakref.WeakKeyDictionary()


_RECORDING: ContextVar[Usage | None] = ContextVar("usage", default=None)


def current() -> Usage:
    """Return the record that a new plug-in adds to. Outside `recording` nobody reads it."""
    return _WATCHED.get(threading.current_thread()) or _RECORDING.get() or Usage()


@contextlib.contextmanager
def recording() -> Iterator[Usage]:
    """Give the `current` record to each plug-in that is built in the block.

    A plug-in keeps its record after the block, and a deep copy of it gets a copy of the record. So hold the
    block open only while building, or a run that starts meanwhile would share the record.
    """
    token = _RECORDING.set(used := current())
    try:
        yield used
    finally:
        _RECORDING.reset(token)


def file_digest(path: str | Path) -> str | None:
    """Return the SHA-256 of a regular file, or None if it cannot be read."""
    with contextlib.suppress(OSError):
        if Path(path).is_file():
            with Path(path).open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return None


def library_version(distribution: str) -> str | None:
    from importlib import metadata  # slow to import, and most nodes never need it

    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return None


@functools.cache
def _providers(module: str) -> dict[str, str]:
    """Return the distributions behind an imported name, with their versions."""
    from importlib import metadata

    # Most have the module's name, and finding the others means reading the files of all.
    names = [module] if library_version(module) else metadata.packages_distributions().get(module, [])
    return {name: version for name in names if (version := library_version(name))}


@functools.cache
def _install_hook() -> None:
    """Start to watch audit events. A hook cannot be removed, so a process without plug-ins gets none."""
    sys.addaudithook(_on_event)
    start = threading.Thread.start

    # Python 3.11 has no audit event for a new thread, and keeps no record of who started it.
    @functools.wraps(start)
    def start_watched(thread: threading.Thread) -> None:
        if used := _WATCHED.get(threading.current_thread()):
            _WATCHED[thread] = used
        start(thread)

    threading.Thread.start = start_watched  # type: ignore[method-assign,assignment]


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    if event in _WATCHED_EVENTS and (used := _WATCHED.get(thread := threading.current_thread())):
        _WATCHED[thread] = None  # we open the file too
        try:
            # A descriptor in place of a path, or a path that is none, is the plug-in's own affair.
            with contextlib.suppress(TypeError, ValueError, OSError):
                used._see(event, arguments)
        finally:
            _WATCHED[thread] = used


def _state(name: str) -> tuple[int, int, int] | None:
    try:
        status = Path(name).stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns


def _is_software(real_path: str) -> bool:
    """Whether a file is part of the system, of Python, of an installed library or of platoonlab."""
    path = Path(real_path)
    in_library = any(
        part in ("site-packages", "dist-packages") or part.endswith(".dist-info") for part in path.parts
    )
    in_python = path.is_relative_to(_python_folder()) or path == Path(sys.executable).resolve()
    return real_path.startswith(_SYSTEM) or in_library or in_python or is_own_file(path)


@functools.cache
def _python_folder() -> Path:
    return Path(sysconfig.get_path("stdlib")).resolve()

"""Every folder that platoonlab writes: its lock, and the manifest that tells our files from the user's.

The manifest is `.platoonlab-KIND.jsonl`. Each line gives the SHA-256 of files, and is written before they
are, so that a killed process leaves nothing of ours unlisted. A file is ours while it is a regular file with
a listed digest, and no link lies between it and the folder. Only such a file is ever replaced or removed.
"""

import contextlib
import functools
import hashlib
import itertools
import json
import logging
import os
import stat
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any, BinaryIO, NamedTuple

from orchestrator.record.files import sources_of, write_failure, write_whole
from platoonbase.errors import InputError

RESULT_KINDS = ("run", "comparison", "study", "search", "reproduction")
"""A folder holds one of these at most. Figures and compose files have manifests of their own beside it."""
RUN, COMPARISON, STUDY, SEARCH, REPRODUCTION = RESULT_KINDS
MAX_MANIFEST_BYTES = 2**28
Wanted = Mapping[str, bytes | None]
"""The files that are to be written, by their names in the folder. None where the content is not yet known."""

_REPORT = "report"
"""The kind of manifest that a report begins among results which have none."""
_COMPACT_AFTER_BYTES = 2**20
_SHORTEST_DIGEST = 16
"""Stored manifests of figures have digests of only so many digits."""
_log = logging.getLogger(__name__)


class _Entry(NamedTuple):
    digest: str
    notes: Mapping[str, Any] = {}
    """The line's other keys: a figure's `request`, or the two sizes between which a file `grows`."""


class FolderInUseError(InputError):
    """Another process holds the folder's lock."""


class OutputFolder:
    """A folder of results. Its methods take the names of files, relative to it and with `/`."""

    def __init__(self, path: Path, kind: str, is_inner: bool = False) -> None:
        """Open a folder. One that `is_inner` is named by us, and must not be a link, as the user's may."""
        self.path, self.kind, self._is_inner = path, kind, is_inner
        self._written: dict[str, str] = {}
        self._held: BinaryIO | None = None
        self._added_bytes = 0
        self._entries = self._read()

    @property
    def has_manifest(self) -> bool:
        return os.path.lexists(self.path / _manifest_name(self.kind))

    def is_empty(self) -> bool:
        """Whether it holds nothing but hidden files of ours, such as `rm *` or a kill leaves."""
        hidden = _manifest_name(self.kind), _manifest_name(_REPORT)
        paths = self.path.iterdir() if self.path.is_dir() else ()
        return all(path.name in hidden or path.match(".platoonlab-*.partial") for path in paths)

    def is_ours(self, name: str) -> bool:
        """Whether a file is as we wrote it, or as a process left it that was killed while it appended."""
        entries = self._entries.get(name)
        if not entries or not self._is_regular(name):
            return False
        whole_bytes = None
        match entries[-1].notes.get("grows"):
            case [int(before), int(after)] if before < (self.path / name).stat().st_size < after:
                whole_bytes = before
        digest = self._digest(name, whole_bytes) or ""
        return any(digest.startswith(each.digest) for each in entries)

    def requests(self) -> dict[str, Any]:
        """Return the request that each file of ours was last written for, where that was recorded."""
        newest = {name: entries[-1].notes.get("request") for name, entries in self._entries.items()}
        return {name: asked for name, asked in newest.items() if asked is not None and self.is_ours(name)}

    # Claiming

    @contextlib.contextmanager
    def locked(self, check: Callable[[], object] = lambda: None, waits: bool = False) -> Iterator[None]:
        """Keep other commands out, until the block or the process ends. `check` may refuse the folder."""
        with contextlib.ExitStack() as stack:
            with self._usable():
                if not self.has_manifest:
                    check()  # a folder that is refused gets no manifest
                self._held = stack.enter_context(self._lock(waits))
                stack.callback(self._release)
                self._entries = self._read()
                check()
            yield

    def probe(self, check: Callable[[], object]) -> None:
        """Raise what `locked` would, and create nothing."""
        if self.has_manifest:
            with self.locked(check):
                return
        with self._usable():
            check()

    def check_replaceable(self, wanted: Wanted) -> None:
        """Raise InputError unless all that the manifest lists can give way to `wanted`, with nothing lost."""
        if self.kind in RESULT_KINDS and (other := _result_kind(self.path) or self.kind) != self.kind:
            raise InputError(
                f"{self.path}: holds a {other}, as {_manifest_name(other)} shows, and not a {self.kind}. "
                "Choose another --out."
            )
        self.check_writable(dict.fromkeys(self._entries) | dict(wanted))
        sources = {path.resolve() for path in sources_of(wanted)}
        for name in filter(self._entries.__contains__, wanted) if sources else ():
            content, path = wanted[name], self.path / name
            if content is not None and path.resolve() in sources and not self._holds(name, content):
                raise InputError(
                    f"{path}: is an input, and another would be copied over it. Choose another --out."
                )

    def check_writable(self, wanted: Wanted) -> None:
        for name, content in wanted.items():
            if problem := self.obstacle(name, content):
                raise InputError(problem)

    def obstacle(self, name: str, content: bytes | None = None) -> str | None:
        """Return why a file may not be written, with the cure, or None if it may."""
        path, cure = self.path / name, "Move it out of the way, or choose another folder with --out."
        if link := self._link_on_the_way(name):
            return f"{link}: is a link, and platoonlab writes and removes nothing through one. {cure}"
        if name not in self._entries and path.exists():
            self._entries = self._read()  # another of our processes may have listed it since
        in_the_way = [folder for folder in self._folders_above(name) if folder.is_file()]
        if not in_the_way and (not path.exists() or self.is_ours(name) or self._holds(name, content)):
            return None
        if name in self._entries and not in_the_way:
            return f"{path}: would be overwritten, and has been changed since platoonlab wrote it. {cure}"
        older = "" if self.has_manifest else " Results from before 0.3.0 have none: remove those yourself."
        return (
            f"{next(iter(in_the_way), path)}: would be overwritten, and is in no manifest of files that "
            f"platoonlab wrote here. {cure}{older}"
        )

    # Writing

    def replace(self, wanted: Wanted, in_use: Iterable[Path] = ()) -> None:
        """Remove our earlier files, but for those that are read as inputs, and write the known content."""
        files = {name: content for name, content in wanted.items() if content is not None}
        spared = {path.resolve() for path in (*sources_of(wanted), *in_use)}
        self.remove(
            name
            for name in self._entries
            if name not in files and (name in wanted or (self.path / name).resolve() not in spared)
        )
        self.write(files)

    def write(self, files: Mapping[str, bytes], request: Any = None) -> None:
        """Write all, or raise InputError and write none. A user's file with the same content stays theirs."""
        self.check_writable(files)
        own = [name for name in files if not (self.path / name).exists() or self.is_ours(name)]
        digests = {name: hashlib.sha256(files[name]).hexdigest() for name in own}
        self._list(digests, {} if request is None else {"request": request})
        for name, digest in digests.items():
            write_whole(self.path / name, files[name])
            self._written[name] = digest

    def rewrite(self, name: str, content: bytes) -> bool:
        """Overwrite a file within its present size, which works on a full disk. Returns whether it did."""
        path = self.path / name
        with contextlib.suppress(OSError):
            if self.is_ours(name) and len(content) <= path.stat().st_size:
                self._list_in_place(name, hashlib.sha256(content).hexdigest())
                with path.open("r+b", buffering=0) as file:
                    return file.write(content) == len(content) == file.truncate()
        return False

    def rename(self, name: str, new_name: str) -> None:
        """Rename a file, if the new name is free. This works on a full disk."""
        if self._is_regular(name) and not os.path.lexists(self.path / new_name):
            if self.is_ours(name):
                self._list_in_place(new_name, self._digest(name) or "")
            (self.path / name).rename(self.path / new_name)

    def remove(self, names: Iterable[str]) -> None:
        """Remove those that are ours, and the folders that this leaves empty."""
        for name in filter(self.is_ours, list(names)):
            try:
                (self.path / name).unlink()
            except OSError as error:
                raise write_failure(self.path / name, error) from None
            with contextlib.suppress(OSError):
                for parent in PurePosixPath(name).parents[:-1]:
                    (self.path / parent).rmdir()

    # The manifest

    def _read(self) -> dict[str, list[_Entry]]:
        """Read the manifest. It skips a line that is damaged, and a name that leads out of the folder."""
        entries: dict[str, list[_Entry]] = {}
        for kind in (_REPORT, self.kind) if self.kind in RESULT_KINDS else (self.kind,):
            for line in self._lines(_manifest_name(kind)):
                with contextlib.suppress(ValueError, LookupError, TypeError, AttributeError, RecursionError):
                    notes = json.loads(line)
                    for name, digest in notes.pop("files").items():
                        if _is_inside(name) and len(digest) >= _SHORTEST_DIGEST:
                            entries.setdefault(name, []).append(_Entry(str(digest), notes))
        return entries

    def _lines(self, name: str) -> list[bytes]:
        with contextlib.suppress(OSError):
            if self._is_regular(name) and (self.path / name).stat().st_size <= MAX_MANIFEST_BYTES:
                return (self.path / name).read_bytes().splitlines()
        return []

    def _list(self, digests: Mapping[str, str], notes: Mapping[str, Any] = {}) -> None:
        """Add files to the manifest. This needs no lock, so a report can be drawn while a study goes on."""
        new = {
            name: digest
            for name, digest in digests.items()
            if self._entries.get(name, [])[-1:] != [(digest, notes)]
        }
        if not new:
            return
        if self._held and self._added_bytes > _COMPACT_AFTER_BYTES:
            self._compact()
        line = _line(new, notes)
        try:
            with contextlib.nullcontext(self._held) if self._held else self._open() as manifest:
                _write_all(manifest, line)
        except OSError as error:
            raise write_failure(self.path, error) from None
        self._added_bytes += len(line)
        for name, digest in new.items():
            self._entries.setdefault(name, []).append(_Entry(digest, notes))

    def _list_in_place(self, name: str, digest: str) -> None:
        """List a file in the room that spent lines leave. Without room it will count as the user's."""
        self._entries.setdefault(name, []).append(_Entry(digest))
        self._compact({name: digest})

    def _compact(self, coming: Mapping[str, str] = {}) -> None:
        """Drop the lines of files that are gone, and of contents that we have since replaced."""
        lines = []
        for name, entries in self._read().items():
            places = [place for place, each in enumerate(entries) if each.digest == self._written.get(name)]
            if os.path.lexists(self.path / name):
                lines += [
                    _line({name: each.digest}, each.notes) for each in entries[max(places, default=0) :]
                ]
        if coming:
            lines.append(_line(coming, {}))
        # In place, since the lock is on this very file. A crash leaves spent lines, which do no harm.
        with contextlib.suppress(OSError), (self.path / _manifest_name(self.kind)).open("r+b", 0) as manifest:
            _write_all(manifest, b"".join(lines))
            manifest.truncate()
        self._entries, self._added_bytes = self._read(), 0
        for name, digest in coming.items():
            self._entries.setdefault(name, [_Entry(digest)])

    def _open(self) -> BinaryIO:
        name = _manifest_name(self.kind)
        if self._link_on_the_way(name) or (self.has_manifest and not self._is_regular(name)):
            raise InputError(self.obstacle(name))
        self.path.mkdir(parents=True, exist_ok=True)
        manifest = (self.path / name).open("a+b", buffering=0)
        manifest.seek(max(0, manifest.tell() - 1))
        if manifest.read() not in (b"", b"\n"):  # a line that a crash cut short
            manifest.write(b"\n")
        return manifest

    def _lock(self, waits: bool) -> BinaryIO:
        while True:
            manifest = self._open()
            if sys.platform == "win32":  # where only compose files and figures are written
                return manifest
            import fcntl

            try:
                fcntl.flock(manifest, fcntl.LOCK_EX | (0 if waits else fcntl.LOCK_NB))
            except BlockingIOError:
                manifest.close()
                raise FolderInUseError(
                    f"{self.path}: another platoonlab command is writing there. "
                    "Wait for it, or choose another --out."
                ) from None
            except OSError:
                _log.warning("%s: this disk has no locks, so start only one command there.", self.path)
            if os.fstat(manifest.fileno()).st_nlink:  # or its last holder has just removed it
                return manifest
            manifest.close()

    def _release(self) -> None:
        if self._written or not any(os.path.lexists(self.path / name) for name in self._entries):
            self._compact()
        with contextlib.suppress(OSError):
            if not (manifest := self.path / _manifest_name(self.kind)).stat().st_size:
                manifest.unlink()
                if self._is_inner:
                    self.path.rmdir()
        self._held = None

    # The files on the disk

    @contextlib.contextmanager
    def _usable(self) -> Iterator[None]:
        try:
            if self.path.is_file():
                raise InputError(f"{self.path}: is a file. Move it, or give --out a folder.")
            yield
        except OSError as error:
            raise unusable(self.path, error) from None

    def _folders_above(self, name: str) -> list[Path]:
        inner = [self.path / parent for parent in reversed(PurePosixPath(name).parents[:-1])]
        return [self.path, *inner] if self._is_inner else inner

    def _link_on_the_way(self, name: str) -> Path | None:
        return next(filter(Path.is_symlink, [*self._folders_above(name), self.path / name]), None)

    def _is_regular(self, name: str) -> bool:
        with contextlib.suppress(OSError):
            return not self._link_on_the_way(name) and stat.S_ISREG((self.path / name).lstat().st_mode)
        return False

    def _digest(self, name: str, first_bytes: int | None = None) -> str | None:
        with contextlib.suppress(OSError):
            if self._is_regular(name):
                with (self.path / name).open("rb") as file:
                    if first_bytes is not None:
                        return hashlib.sha256(file.read(first_bytes)).hexdigest()
                    return hashlib.file_digest(file, "sha256").hexdigest()
        return None

    def _holds(self, name: str, content: bytes | None) -> bool:
        return content is not None and self._digest(name) == hashlib.sha256(content).hexdigest()


class AppendOnlyFile:
    """A file that grows by whole records. Each state is listed first, and a write that fails is cut back."""

    def __init__(self, folder: OutputFolder, name: str, resumes: bool = False) -> None:
        """Open the file. One that `resumes` keeps the whole lines that it has. Any other must be new."""
        self._folder, self._name, self._path = folder, name, folder.path / name
        try:
            if not (resumes and folder._is_regular(name)):
                folder.check_writable({name: None})
            self._path.parent.mkdir(parents=True, exist_ok=True)
            kept = self._path.read_bytes() if resumes and self._path.exists() else b""
            self._size = kept.rfind(b"\n") + 1
            self._sha256 = hashlib.sha256(kept[: self._size])
            folder._list({name: self._sha256.hexdigest()})
            self._file = self._path.open("ab" if resumes else "xb", buffering=0)
            self._file.truncate(self._size)
        except OSError as error:
            raise write_failure(self._path, error) from None
        folder._written[name] = self._sha256.hexdigest()

    def append(self, records: bytes) -> None:
        if not records:
            return
        sha256 = self._sha256.copy()
        sha256.update(records)
        digest = sha256.hexdigest()
        self._folder._list({self._name: digest}, {"grows": [self._size, self._size + len(records)]})
        try:
            _write_all(self._file, records)
        except OSError as error:
            with contextlib.suppress(OSError):
                self._file.truncate(self._size)
            raise write_failure(self._path, error) from None
        self._size, self._sha256 = self._size + len(records), sha256
        self._folder._written[self._name] = digest

    def append_durably(self, entry: Any) -> None:
        """Append a line of JSON, which is on the disk when this returns."""
        self.append(json.dumps(entry).encode() + b"\n")
        try:
            os.fsync(self._file.fileno())
        except OSError as error:
            raise write_failure(self._path, error) from None

    def close(self) -> None:
        self._file.close()


def write_derived(path: Path, name: str, content: bytes) -> None:
    """Write a file that is drawn from a folder's results, such as its report.

    Results without a manifest may have one that an earlier release drew or the user edited, so it is kept
    under another name.
    """
    folder, file = OutputFolder(path, _result_kind(path) or _REPORT), path / name
    if folder.kind == _REPORT and folder._is_regular(name) and folder.obstacle(name, content):
        kept = unused_path(file.with_stem(f"{file.stem}.earlier"))
        try:
            file.rename(kept)
        except OSError as error:
            raise write_failure(file, error) from None
        _log.warning("The %s that was there is kept as %s.", name, kept)
    folder.write({name: content})


def unused_path(wish: Path) -> Path:
    """Return the path if nothing is there, or else add the lowest number that makes it free."""
    numbered = (wish.with_stem(f"{wish.stem}-{number}") for number in itertools.count(2))
    return next(path for path in itertools.chain([wish], numbered) if not os.path.lexists(path))


def unusable(folder: Path, error: OSError) -> InputError:
    return InputError(f"{folder}: cannot be used ({error.strerror}). Choose another folder with --out.")


def _manifest_name(kind: str) -> str:
    return f".platoonlab-{kind}.jsonl"


def _result_kind(path: Path) -> str | None:
    return next((kind for kind in RESULT_KINDS if os.path.lexists(path / _manifest_name(kind))), None)


@functools.lru_cache(1024)
def _is_inside(name: str) -> bool:
    """Whether a name is that of a plain file below the folder, on Linux and on Windows."""
    paths = PurePosixPath(name), PureWindowsPath(name)
    is_plain = str(paths[0]) == name and "\0" not in name and bool(os.fsencode(paths[0].name))
    return is_plain and not any(path.anchor or ".." in path.parts for path in paths)


def _line(digests: Mapping[str, str], notes: Mapping[str, Any]) -> bytes:
    return json.dumps({"files": digests, **notes}).encode() + b"\n"


def _write_all(file: BinaryIO, content: bytes) -> None:
    while content:
        content = content[file.write(content) :]

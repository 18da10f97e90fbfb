"""Writing files so that a crash or a full disk leaves them readable."""

import contextlib
import errno
import json
import os
from pathlib import Path
from typing import Any, BinaryIO

from platoonbase.errors import RunError


def write_failure(path: Path, error: OSError) -> RunError:
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return RunError(f"{path}: the disk is full. Free some space, or choose another folder with --out.")
    return RunError(f"{path}: cannot be written ({error.strerror}). Choose another folder with --out.")


def write_whole(path: Path, content: bytes, with_parents: bool = False) -> None:
    """Readers find the old content or the new, never a part."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        if with_parents:
            path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(content)
        partial.replace(path)
    except OSError as error:
        with contextlib.suppress(OSError):
            partial.unlink()
        raise write_failure(path, error) from None


def write_json(path: Path, data: Any, spare_bytes: int = 0) -> None:
    """`spare_bytes` of blanks keep room for `rewrite_json`."""
    write_whole(path, json.dumps(data, indent=1, allow_nan=False).encode() + b" " * spare_bytes + b"\n")


def rewrite_json(path: Path, data: Any) -> bool:
    """Within the room that the file has, so also on a full disk. Returns whether that was done."""
    content = json.dumps(data, separators=(",", ":"), allow_nan=False).encode() + b"\n"
    with contextlib.suppress(OSError), path.open("r+b", buffering=0) as file:
        if len(content) <= path.stat().st_size and file.write(content) == len(content):
            file.truncate()
            return True
    return False


def append_durably(path: Path, file: BinaryIO, entry: Any) -> None:
    """A line of JSON, which is on the disk when this returns."""
    line = json.dumps(entry).encode() + b"\n"
    try:
        while line:
            line = line[file.write(line) :]
        os.fsync(file.fileno())
    except OSError as error:
        raise write_failure(path, error) from None


class AppendOnlyFile:
    """Unbuffered, and cut back if a write fails, so that it always ends with a whole record."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._size = 0
        try:
            self._file = path.open("wb", buffering=0)
        except OSError as error:
            raise write_failure(path, error) from None

    def append(self, records: bytes) -> None:
        try:
            written = 0
            while written < len(records):
                written += self._file.write(records[written:])
        except OSError as error:
            with contextlib.suppress(OSError):
                self._file.truncate(self._size)
            raise write_failure(self._path, error) from None
        self._size += written

    def close(self) -> None:
        self._file.close()

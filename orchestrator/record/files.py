"""Writing files so that a crash or a full disk leaves them readable."""

import contextlib
import errno
import json
from pathlib import Path
from typing import Any

from v2x.errors import RunError


def write_failure(path: Path, error: OSError) -> RunError:
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return RunError(f"{path}: the disk is full. Free some space, or choose another folder with --out.")
    return RunError(f"{path}: cannot be written ({error.strerror}). Choose another folder with --out.")


def write_whole(path: Path, content: bytes) -> None:
    """Readers find the old content or the new, never a part."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        partial.write_bytes(content)
        partial.replace(path)
    except OSError as error:
        with contextlib.suppress(OSError):
            partial.unlink()
        raise write_failure(path, error) from None


def write_json(path: Path, data: Any) -> None:
    write_whole(path, json.dumps(data, indent=1, allow_nan=False).encode() + b"\n")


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

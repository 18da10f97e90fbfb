"""Writes one file so that a crash or a full disk leaves it readable, and a copy keeps its permissions."""

import contextlib
import errno
import json
import os
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from platoonbase.errors import InputError, RunError


class Copy(bytes):
    """A file's content, with the permissions that its copies get and the place that it was read from."""

    mode: int | None = None
    source: Path | None = None

    @classmethod
    def of(cls, source: Path) -> Self:
        try:
            copy = cls(source.read_bytes())
            copy.mode, copy.source = source.stat().st_mode & 0o777, source
        except OSError as error:
            raise InputError(f"{source}: cannot be read ({error.strerror}). Name a readable file.") from None
        return copy


def with_mode(content: bytes, mode: int | None) -> Copy:
    copy = Copy(content)
    copy.mode = mode
    return copy


def mode_of(content: bytes) -> int | None:
    """Return the permissions that a file is to get. None leaves them to the umask."""
    return content.mode if isinstance(content, Copy) else None


def sources_of(files: Mapping[str, bytes | None]) -> list[Path]:
    """Return the paths from which some files were copied."""
    return [content.source for content in files.values() if isinstance(content, Copy) and content.source]


def json_bytes(data: Any) -> bytes:
    return json.dumps(data, indent=1, allow_nan=False).encode() + b"\n"


def write_failure(path: Path, error: OSError) -> RunError:
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return RunError(f"{path}: the disk is full. Free some space, or choose another folder with --out.")
    return RunError(f"{path}: cannot be written ({error.strerror}). Choose another folder with --out.")


def write_whole(path: Path, content: bytes) -> None:
    """Replace a file in one step, so that readers find the old content or the new, and never a part."""
    partial = path.with_name(f".platoonlab-{os.getpid()}-{threading.get_ident()}.partial")
    mode = mode_of(content)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        # A private file's copy is never readable to others, not even for a moment.
        partial.touch(0o666 if mode is None else 0o600, exist_ok=False)
        partial.write_bytes(content)
        if mode is not None:
            with contextlib.suppress(PermissionError):  # FAT has no modes
                partial.chmod(mode)
        partial.replace(path)
    except OSError as error:
        raise write_failure(path, error) from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()

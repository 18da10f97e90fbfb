"""Only files that platoonlab wrote are ever removed or overwritten, whatever --force says."""

import contextlib
import os
from collections.abc import Collection, Iterable
from pathlib import Path

from orchestrator.record.folder import REPORT
from platoonbase.errors import InputError

_HEAD_BYTES = 2**16
_REPORT_MARK = " · platoonlab</title>".encode()


def head_of(path: Path) -> bytes:
    """By which a file is recognised. Empty unless it is a readable file."""
    with contextlib.suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(_HEAD_BYTES)
    return b""


def own_report(folder: Path) -> set[str]:
    return {REPORT} if _REPORT_MARK in head_of(folder / REPORT) else set()


def refuse_foreign(folder: Path, wanted: Iterable[str], own: Collection[str]) -> None:
    """Raises InputError if writing the `wanted` names would cost a file that is not our `own`."""
    for name in wanted:
        path = folder / name
        in_the_way = [folder / parent for parent in Path(name).parents if os.path.isfile(folder / parent)]  # noqa: PTH113
        is_blank = path.is_file() and not path.is_symlink() and path.stat().st_size == 0
        if in_the_way or (name not in own and os.path.lexists(path) and not is_blank):
            raise InputError(
                f"{next(iter(in_the_way), path)}: would be overwritten, and is not from earlier results of "
                "platoonlab's here. Move it, or choose another folder."
            )


def remove(folder: Path, names: Iterable[str]) -> None:
    """With the folders that this leaves empty."""
    for name in names:
        if (folder / name).is_file():
            (folder / name).unlink()
            with contextlib.suppress(OSError):
                for parent in Path(name).parents[:-1]:
                    (folder / parent).rmdir()

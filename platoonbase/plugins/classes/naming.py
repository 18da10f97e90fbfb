"""The keys that name a class which was given as an object."""

import atexit
import functools
import hashlib
import os
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

from platoonbase.errors import InputError
from platoonbase.plugins.classes.definitions import NoSourceError
from platoonbase.plugins.classes.transcript import transcribe
from platoonbase.plugins.classes.values import home_of
from platoonbase.plugins.sources import MAX_SOURCE_BYTES

_PREFIX = "platoonlab-classes-"
_STAND_IN = '''"""Only a stand-in: the source of {name} could not be had, so this cannot repeat a run."""

from platoonbase.plugins.classes.naming import held_class

{name} = held_class({token!r}, {name!r})
'''


class _Held(NamedTuple):
    own_class: type
    reason: str
    file: Path


_HELD: dict[str, _Held] = {}
"""Classes without source, which can only run in this process."""


def keys_for(own_class: type) -> dict[str, Any]:
    """`file` or `module`, and `class_name`."""
    name = own_class.__name__
    if home := home_of(own_class):
        file = getattr(sys.modules[home], "__file__", None) or ""
        # A file is read afresh, so what runs is what is saved, even after an edit since the import.
        is_lone_file = file.endswith(f"{os.sep}{home}.py")
        return {"class_name": name} | ({"file": file} if is_lone_file else {"module": home})
    try:
        if len((text := transcribe(own_class)).encode()) > MAX_SOURCE_BYTES:
            raise NoSourceError("with the values that it uses it is larger than 1 MiB")
        return {"class_name": name, "file": str(_written(name, text))}
    except NoSourceError as error:
        token = os.urandom(8).hex()
        _HELD[token] = _Held(own_class, str(error), _written(name, _STAND_IN.format(name=name, token=token)))
        return {"class_name": name, "file": str(_HELD[token].file)}


def held_class(token: str, name: str) -> type:
    if token not in _HELD:
        raise InputError(f"{name} was given as a class without its source. Name a file that has it")
    return _HELD[token].own_class


def why_no_source(file: Path | None) -> str | None:
    """For a stand-in's file: the problem and the cure."""
    for own_class, reason, stand_in in _HELD.values():
        if file == stand_in:
            return (
                f"the source of {own_class.__name__} cannot be had, because {reason}. Define it in a file "
                "or a cell, build such objects in its __init__, and give data as `parameters` or `files`."
            )
    return None


def is_transient(file: Path) -> bool:
    """Whether it was written for a class, and goes when this process ends."""
    return file.parent.parent.name.startswith(_PREFIX)


def _written(name: str, text: str) -> Path:
    try:
        file = _folder() / hashlib.sha256(text.encode()).hexdigest()[:12] / f"{name}.py"
        file.parent.mkdir(parents=True, exist_ok=True)
        if not file.exists():
            file.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(
            f"The source of {name} cannot be written ({error.strerror}). Set TMPDIR to a folder of yours."
        ) from None
    return file


@functools.cache
def _folder() -> Path:
    folder = Path(tempfile.mkdtemp(prefix=_PREFIX))
    atexit.register(_remove, folder, os.getpid())
    return folder


def _remove(folder: Path, owner_pid: int) -> None:
    if os.getpid() == owner_pid:  # and not a fork
        shutil.rmtree(folder, ignore_errors=True)

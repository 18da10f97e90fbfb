"""A file as the key of a cache."""

import hashlib
from dataclasses import dataclass, field
from pathlib import Path

from platoonbase.errors import InputError


@dataclass(frozen=True)
class Content:
    """Equal for equal bytes, so that a study's copies of an input are parsed once, and an edit is seen."""

    digest: bytes
    path: Path = field(compare=False)


def content_of(path: Path) -> Content:
    try:
        with path.open("rb") as file:
            return Content(hashlib.file_digest(file, "sha256").digest(), path)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Name a readable file.") from None

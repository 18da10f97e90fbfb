"""Reads a user's file up to a size limit, turns its bytes into text, and makes text safe to show."""

import contextlib
import functools
import hashlib
import logging
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from io import BufferedReader
from pathlib import Path

from charset_normalizer import from_bytes

from platoonbase.errors import InputError

# C0 but for tab and line feed, C1, the overrides of writing direction, and halves of surrogate pairs.
_CODES = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
# Among more code pages, a file of numbers with one degree sign is taken for Chinese or Arabic.
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]
_DOS_END_OF_FILE = "\x1a"


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    with _opened(path) as file:
        data = file.read(limit_bytes + 1)
    if len(data) > limit_bytes:
        raise InputError(f"{path}: larger than the limit of {limit_bytes / 2**20:g} MiB for such a file.")
    return data


def read_text(path: Path, limit_bytes: int) -> str:
    """Read a file whose letters matter. The user is told if it is not Unicode."""
    text, encoding = _decoded(read_bytes(path, limit_bytes), str(path))
    if not encoding.startswith(("utf", "ascii")):
        _warn_of_code_page(path)
    return text


def decode_text(data: bytes, source: str) -> str:
    """Decode a file of numbers, which read the same in every code page."""
    return _decoded(data, source)[0]


def _decoded(data: bytes, source: str) -> tuple[str, str]:
    """Return the text, with `\\n` line ends, and its encoding."""
    # The library's tests of prose misjudge a short file of numbers, so they get one character to judge.
    match = from_bytes(
        data, steps=1, chunk_size=1, threshold=math.inf, cp_isolation=_ENCODINGS, preemptive_behaviour=False
    ).best()
    if match is None or "\0" in (text := str(match)):
        raise InputError(f"{source}: not a text file: it holds zero bytes. Save it as UTF-8 text.")
    text = text.lstrip("\ufeff").rstrip(_DOS_END_OF_FILE)
    return text.replace("\r\n", "\n").replace("\r", "\n"), match.encoding


@functools.cache
def _warn_of_code_page(path: Path) -> None:
    _log.warning("%s: not UTF-8, so read as Western European. If letters are wrong, save it as UTF-8.", path)


@dataclass(frozen=True)
class FileKey:
    """A file as the key of a cache. Equal bytes give equal keys, so copies share one and edits show."""

    sha256: str
    path: Path = field(compare=False)


def file_key(path: Path) -> FileKey:
    return FileKey(sha256_of(path), path)


def sha256_of(path: Path) -> str:
    with _opened(path) as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[BufferedReader]:
    try:
        with path.open("rb") as file:
            yield file
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the path.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Name a readable file.") from None


def printable(text: str) -> str:
    """Replace the control codes that could steer a terminal."""
    return _CODES.sub("\N{REPLACEMENT CHARACTER}", text.replace("\r\n", "\n"))


def csv_text(text: str) -> str:
    """Make text safe for a CSV cell: one line, with an apostrophe before what looks like a formula."""
    text = printable(" ".join(text.splitlines()))
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


_log = logging.getLogger(__name__)


def number(value: float | None, spec: str) -> str:
    """Format a number for a table, with a dash for None."""
    return "–" if value is None else format(value, f"z{spec}")

"""The one place that turns a user's file into text."""

import codecs
import contextlib
import functools
import logging
import re
from pathlib import Path

from platoonbase.errors import InputError

# UTF-32 LE begins with the UTF-16 LE mark, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DOS_END_OF_FILE = "\x1a"
_HEAD_BYTES = 1024
_DECLARATION = re.compile(rb"""\s*(?:<\?xml[^>]*?|(?:#.*\n)?#.*?)coding\s*[:=]\s*["']?([-\w]+)""")
# From the escapes of the bytes that are not UTF-8, so that a file joined from both kinds reads whole.
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)}

_log = logging.getLogger(__name__)


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limit_bytes + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the path.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Name a readable file.") from None
    if len(data) > limit_bytes:
        raise InputError(f"{path}: larger than the limit of {limit_bytes / 2**20:g} MiB for such a file.")
    return data


def read_text(path: Path, limit_bytes: int) -> str:
    """For files whose letters matter: where their code page is a guess, the user is told."""
    text, is_guess = _decoded(read_bytes(path, limit_bytes), str(path))
    if is_guess:
        _warn_of_guess(path)
    return text


def decode_text(data: bytes, source: str) -> str:
    """For files of numbers, which read the same in every code page."""
    return _decoded(data, source)[0]


def _decoded(data: bytes, source: str) -> tuple[str, bool]:
    """Text with `\\n` line ends, and whether its code page was guessed."""
    encoding, is_guess = _encoding_of(data), False
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if not encoding.startswith("utf-8") or b"\0" in data[:_HEAD_BYTES]:
            raise InputError(f"{source}: not a text file, or a damaged one. Save it as UTF-8 text.") from None
        declared = _as_declared(data)
        text = declared or data.decode(encoding, "surrogateescape").translate(_WINDOWS_1252)
        is_guess = not declared
    text = text.lstrip("\ufeff").rstrip(_DOS_END_OF_FILE)
    return text.replace("\r\n", "\n").replace("\r", "\n"), is_guess


def _as_declared(data: bytes) -> str | None:
    """By an XML declaration or a `coding:` remark. Editors leave stale ones, so valid UTF-8 comes first."""
    if declaration := _DECLARATION.match(data[:_HEAD_BYTES]):
        with contextlib.suppress(LookupError, ValueError):
            if declaration[0].decode(name := declaration[1].decode()) == declaration[0].decode("ascii"):
                return data.decode(name)
    return None


@functools.cache
def _warn_of_guess(path: Path) -> None:
    _log.warning(
        "%s: not UTF-8, so read as Windows-1252. If its letters come out wrong, save it as UTF-8.", path
    )


def _encoding_of(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero beside every ASCII character.
    head = data[:200]
    if head[1::2].count(0) > len(head) // 4:
        return "utf-16-le"
    if head[0::2].count(0) > len(head) // 4:
        return "utf-16-be"
    return "utf-8"

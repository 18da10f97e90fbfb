"""Finds the messages in hex as people paste and log it."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from v2x.captures.layers import OTHER_KEY, PAYLOAD_KEY, looks_like_a_start, may_hold_a_message
from v2x.wire.errors import FrameError

_COMMENT = re.compile(r"(?:^|\s)(?:#|//).*")
_SHORT_BYTE = re.compile(r"\b0x([0-9a-f])\b")
_PUNCTUATION = re.compile(r"""\b0x|\\x|[\s:;,.|_"'\[\]{}<>()\u200b\ufeff-]""")
_NOT_HEX = re.compile(r"[^0-9a-f]")
_LONG_WORD = re.compile(r"\b(?:0x)?((?:[0-9a-f]{2}){12,})\b")
_USUAL_WIDTHS_BYTES = (16, 30, 32, 40, 64)


class HexLine(NamedTuple):
    number: int
    content: bytes | FrameError


def is_hex(text: str) -> bool:
    return all(isinstance(content, bytes) for content in _contents(text))


def passages(text: str) -> Iterator[list[HexLine]]:
    """Return every line's bytes.

    Lines come together where they may be one message, wrapped at a fixed width.
    """
    passage: list[HexLine] = []
    for number, written in enumerate(text.split("\n"), start=1):
        for content in _contents(written):
            line = HexLine(number, content)
            if passage and not _continues(passage, line):
                yield passage
                passage = []
            passage.append(line)
    if passage:
        yield passage


def _continues(passage: list[HexLine], line: HexLine) -> bool:
    first, last, new = passage[0].content, passage[-1].content, line.content
    return (
        isinstance(first, bytes)
        and isinstance(last, bytes)
        and isinstance(new, bytes)
        and line.number == passage[-1].number + 1
        and len(new) <= len(last) == len(first)
        # A line that was cut short and a stray one after it should not pass for a message.
        and (len(new) == len(first) or len(passage) > 1 or len(first) in _USUAL_WIDTHS_BYTES)
        and looks_like_a_start(first)
        and not looks_like_a_start(new)
    )


def _contents(written: str) -> list[bytes | FrameError]:
    text = PAYLOAD_KEY.sub("", _COMMENT.sub("", written).lower())
    digits = _PUNCTUATION.sub("", _SHORT_BYTE.sub(r"0x0\1", text))
    if not digits:
        return []
    whole = _as_bytes(digits)
    # A log, a CSV or JSON has the message as one long word among others.
    long_words = list(map(bytes.fromhex, _LONG_WORD.findall(text)))
    words = list(filter(looks_like_a_start, long_words)) or list(filter(may_hold_a_message, long_words))
    if not words and OTHER_KEY.fullmatch(text):
        return []
    is_one_message = isinstance(whole, bytes) and looks_like_a_start(whole) and len(words) < 2
    return [whole] if is_one_message or not words else [*words]


def _as_bytes(digits: str) -> bytes | FrameError:
    if stray := _NOT_HEX.search(digits):
        return FrameError(f"not hex: {stray.group()!a} is no hex digit")
    if len(digits) % 2:
        return FrameError(f"an odd number of hex digits ({len(digits)}): one is missing or spare")
    return bytes.fromhex(digits)

"""Users' text without the codes that would steer a terminal."""

import re

# C0 but for tab and line feed, C1, the overrides of writing direction, and halves of surrogate pairs.
_CODES = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    return _CODES.sub("\N{REPLACEMENT CHARACTER}", text.replace("\r\n", "\n"))


def inert(text: str) -> str:
    """For a CSV cell: on one line, with an apostrophe before what a spreadsheet would take for a formula."""
    text = printable(" ".join(text.splitlines()))
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text

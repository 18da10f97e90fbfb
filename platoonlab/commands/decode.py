"""`platoonlab decode`."""

import json
import os
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from platoonbase.errors import InputError

_STANDARD_INPUT = "-"
_SHORTEST_HEX_ARGUMENT = 8
_NOT_DECODED = "not decoded"


def decode(
    source: Annotated[
        str,
        typer.Argument(
            metavar="FILE",
            help="A pcap, a pcapng or a file of hex; one message in hex; or - for standard input.",
        ),
    ],
    as_json: Annotated[
        bool, typer.Option("--json", help="One JSON line a message, with every field.")
    ] = False,
) -> None:
    """Decode SPaT, MAP, PAM and PCM messages from hex or a capture."""
    from v2x.recordings import table
    from v2x.recordings.summary import message_type

    counts: Counter[str] = Counter()
    any_decoded = False
    for record in _records(source):
        if as_json:
            print(json.dumps(record))
        else:
            if not counts:
                print(table.HEADING)
            print(*table.rows(record), sep="\n")
        counts[message_type(record) or _NOT_DECODED] += 1
        any_decoded |= "type" in record
    tally = ", ".join(f"{count} {kind}" for kind, count in counts.items())
    if counts and not as_json:
        print(f"\n{tally}")
    sys.stdout.flush()
    if not any_decoded:
        name = source if len(source) < 200 else f"{source[:20]}..."
        if counts.keys() - {_NOT_DECODED}:
            detail = f"It holds {tally}; Wireshark decodes other types."
        else:
            detail = "Give a recording of them, as hex (a message a line), pcap or pcapng."
        raise InputError(f"{name}: no SPaT, MAP, PAM or PCM found. {detail}")


def _records(source: str) -> Iterator[dict[str, Any]]:
    from v2x.recordings import hex_lines, reading

    # Unlike Path.exists, this answers for a name of any length.
    is_file = os.path.exists(source)  # noqa: PTH110
    try:
        if source == _STANDARD_INPUT:
            yield from reading.read_file(sys.stdin.buffer, "standard input")
        elif not is_file and len(source) >= _SHORTEST_HEX_ARGUMENT and hex_lines.is_hex(source):
            yield from reading.read_hex(source)
        elif not is_file:
            raise InputError(f"{source[:200]}: no such file, and not a message in hex. Check the path.")
        else:
            with Path(source).open("rb") as file:
                yield from reading.read_file(file, source)
    except IsADirectoryError:
        raise InputError(f"{source}: a folder. Name a file in it, such as a run's capture.pcap.") from None
    except OSError as error:
        raise InputError(f"{source}: cannot be read ({error.strerror}). Name a readable file.") from None

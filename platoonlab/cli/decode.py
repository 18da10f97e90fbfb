"""The command `decode`, which shows the messages in a capture or in hex."""

import json
import logging
import os
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from platoonbase.errors import InputError
from platoonlab.cli.options import flag

if TYPE_CHECKING:
    from v2x.messages import CustomType

_STANDARD_INPUT = "-"
_SHORTEST_HEX_ARGUMENT = 8
_NOT_DECODED = "not decoded"

_log = logging.getLogger(__name__)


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
    asn: Annotated[
        list[str] | None,
        flag(
            "--asn",
            "FILE:TYPE",
            "A message of your own; repeat it in the order of messages.custom. "
            "By default they come from a scenario.yaml beside the file.",
        ),
    ] = None,
) -> None:
    """Decode V2X messages, such as SPaT, PCM and your own, from hex or a capture."""
    from v2x.captures import records
    from v2x.captures.decoding import CUSTOM
    from v2x.messages import MESSAGE_NAMES

    counts: Counter[str] = Counter()
    any_decoded = False
    own = _named_types(asn) if asn else _types_beside(source)
    for record in _records(source, own):
        if as_json:
            print(json.dumps(record))
        else:
            if not counts:
                print(records.HEADING)
            print(*records.rows(record, own), sep="\n")
        counts[records.type_name(record) or _NOT_DECODED] += 1
        any_decoded |= "type" in record
    tally = ", ".join(f"{count} {kind}" for kind, count in counts.items())
    if counts and not as_json:
        print(f"\n{tally}")
    sys.stdout.flush()
    if not any_decoded:
        name = source if len(source) < 200 else f"{source[:20]}..."
        if CUSTOM in counts:
            detail = f"It holds {tally}; name the type of a custom one with --asn FILE:TYPE."
        elif counts.keys() - {_NOT_DECODED}:
            detail = f"It holds {tally}; Wireshark decodes other types."
        else:
            detail = "Give a recording of them, as hex (a message a line), pcap or pcapng."
        raise InputError(f"{name}: no message of the types {', '.join(MESSAGE_NAMES)} found. {detail}")


def _named_types(options: list[str]) -> "tuple[CustomType, ...]":
    from v2x.settings import CustomMessageSettings, read_custom_type

    types = []
    for option in options:
        file, colon, name = option.rpartition(":")
        if not colon or os.path.isfile(option):  # noqa: PTH113
            file, name = option, ""
        entry = CustomMessageSettings(file=Path(file).expanduser(), type=name)
        types.append(read_custom_type(entry, "--asn", "--asn FILE:TYPE"))
    return tuple(types)


def _types_beside(source: str) -> "tuple[CustomType, ...]":
    """Read the user's message types from the scenario beside a capture. Its other inputs may be gone."""
    from orchestrator.record.folder import SCENARIO
    from orchestrator.scenario import yaml_file
    from orchestrator.scenario.keys import validated
    from v2x.settings import MessageSettings, read_custom_types

    folder = Path(source).parent
    if not (os.path.isfile(source) and (folder / SCENARIO).is_file()):  # noqa: PTH113
        return ()
    try:
        keys = yaml_file.read_mapping(folder / SCENARIO).get("messages") or {}
        messages = validated(MessageSettings, keys, lambda _: "messages")
        custom = tuple(entry.model_copy(update={"file": folder / entry.file}) for entry in messages.custom)
        return read_custom_types(MessageSettings(custom=custom))
    except InputError as error:
        _log.warning("The message types of %s are not used: %s", folder / SCENARIO, error)
        return ()


def _records(source: str, own: "tuple[CustomType, ...]") -> Iterator[dict[str, Any]]:
    from v2x.captures import hex_lines, records

    # Unlike Path.exists, this answers for a name of any length.
    is_file = os.path.exists(source)  # noqa: PTH110
    try:
        if source == _STANDARD_INPUT:
            yield from records.read_file(sys.stdin.buffer, "standard input", own)
        elif not is_file and len(source) >= _SHORTEST_HEX_ARGUMENT and hex_lines.is_hex(source):
            yield from records.read_hex(source, own)
        elif not is_file:
            raise InputError(f"{source[:200]}: no such file, and not a message in hex. Check the path.")
        else:
            with Path(source).open("rb") as file:
                yield from records.read_file(file, source, own)
    except IsADirectoryError:
        raise InputError(f"{source}: a folder. Name a file in it, such as a run's capture.pcap.") from None
    except OSError as error:
        raise InputError(f"{source}: cannot be read ({error.strerror}). Name a readable file.") from None

"""Parses users' XML files: maps, GPS tracks and SUMO's inputs."""

import contextlib
import gzip
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, cast
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from platoonbase.errors import InputError

MAX_DEPTH = 100
_GZIP_MARK = b"\x1f\x8b"

OnStart = Callable[[str, dict[str, str]], object]


def parse_xml(content: str | bytes, source: Path) -> Element:
    """Return the whole tree. Tags lose their namespace, which differs between editions and exporters."""
    builder = TreeBuilder()
    parser = _parser(source, builder.start, builder.end)
    parser.CharacterDataHandler = builder.data
    body = content.lstrip()
    blank_lines = len(content[: len(content) - len(body) + 1].splitlines()) - 1
    try:
        parser.Parse(body, True)
    except InputError:
        raise
    except (expat.ExpatError, ValueError, LookupError) as error:
        raise _malformed(source, parser.CurrentLineNumber + max(0, blank_lines), error) from None
    return builder.close()


def scan_xml(path: Path, on_start: OnStart) -> None:
    """Pass on the tag and attributes of each element. The file may be gzipped, and is never held whole."""
    parser = _parser(path, on_start, lambda _: None)
    try:
        with unpacked(path) as file:
            parser.ParseFile(file)
    except InputError:
        raise
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: cannot be read ({error}). Save it again.") from None
    except (expat.ExpatError, ValueError, LookupError) as error:
        raise _malformed(path, parser.CurrentLineNumber, error) from None


@contextlib.contextmanager
def unpacked(path: Path) -> Iterator[IO[bytes]]:
    """Open a file that may be gzipped, whatever its name, as SUMO does."""
    with path.open("rb") as file:
        yield cast(IO[bytes], gzip.GzipFile(fileobj=file)) if file.peek(2).startswith(_GZIP_MARK) else file


def _parser(source: Path, on_start: OnStart, on_end: Callable[[str], object]) -> expat.XMLParserType:
    depth = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        if (depth := depth + 1) > MAX_DEPTH:
            raise InputError(f"{source}: nested deeper than the limit of {MAX_DEPTH} levels. Flatten it.")
        on_start(tag.rpartition(":")[2], attributes)

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        on_end(tag.rpartition(":")[2])

    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = start, end
    return parser


def _malformed(source: Path, line: int, error: Exception) -> InputError:
    reason = str(error).partition(": line")[0][:80]
    return InputError(f"{source}, line {line}: not well-formed XML ({reason}). Export the file again.")

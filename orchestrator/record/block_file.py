"""The layout of frames.bin and beliefs.bin: a first line that names it, then each block after its length."""

import contextlib
import shlex
from collections.abc import Iterator
from pathlib import Path

from platoonbase.blocks import Block, unpack_block
from platoonbase.errors import InputError
from platoonbase.transport.messages import MalformedError

MARK = b"platoonlab blocks "
_FORMAT = 1
FIRST_LINE = MARK + b"%d\n" % _FORMAT
_LENGTH_BYTES = 4


def with_length(block: bytes) -> bytes:
    return len(block).to_bytes(_LENGTH_BYTES) + block


def read_blocks(path: Path, with_tables: bool = True) -> Iterator[Block]:
    """Yield the whole blocks of a file. A power cut can leave half of the last."""
    try:
        size = path.stat().st_size
        with path.open("rb") as file:
            _check_first_line(path, file.readline(len(MARK) + 8))
            next_tick = 0
            while (length := int.from_bytes(file.read(_LENGTH_BYTES))) and file.tell() + length <= size:
                block = unpack_block(file.read(length), with_tables)
                if not next_tick == block.first_tick <= block.last_tick:
                    raise damaged(path)
                next_tick = block.last_tick + 1
                yield block
    except MalformedError:
        raise damaged(path) from None
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}). {advice_to_repeat(path.parent)}"
        ) from None


@contextlib.contextmanager
def reporting_bad_blocks(path: Path) -> Iterator[None]:
    """Report the file as damaged if its blocks unpack, but lack the tables that they should hold."""
    try:
        yield
    except InputError:
        raise
    except (LookupError, ValueError):
        raise damaged(path) from None


def damaged(path: Path) -> InputError:
    return InputError(f"{path}: is damaged, or not platoonlab's. {advice_to_repeat(path.parent)}")


def advice_to_repeat(folder: Path) -> str:
    return f"Repeat the run with `platoonlab run {shlex.quote(str(folder))} --out NEW`, and use NEW."


def _check_first_line(path: Path, line: bytes) -> None:
    number = line.removeprefix(MARK).strip()
    if MARK.startswith(line):
        return
    if not line.startswith(MARK) or not number.isdigit():
        raise damaged(path)
    if int(number) > _FORMAT:
        raise InputError(
            f"{path}: has format {int(number)}, and this platoonlab reads format {_FORMAT}. "
            "Upgrade platoonlab to read it."
        )

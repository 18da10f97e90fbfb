"""Packs tables of integers into one compressed block, for a socket or a file. See docs/outputs.md."""

import zlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import msgpack
import numpy as np
from numpy.typing import NDArray
from pydantic import TypeAdapter

from platoonbase.transport.messages import MalformedError

BLOCK_TICKS = 20
"""Longer blocks are smaller in all, but a killed run loses the one that is open."""

_MOST_BYTES = 2**28
_WIDTHS = (1, 2, 4, 8)

Columns = Mapping[str, NDArray[np.int64]]


class Block(NamedTuple):
    first_tick: int
    last_tick: int
    words: Mapping[str, list[str]]
    """What the numbers of some columns stand for."""
    tables: Mapping[str, Columns]


_PACKED = TypeAdapter(tuple[int, int, dict[str, list[str]], dict[str, dict[str, tuple[int, bytes]]]])


def pack_block(block: Block) -> bytes:
    tables = {
        name: {column: _pack_column(values) for column, values in table.items()}
        for name, table in block.tables.items()
    }
    return zlib.compress(msgpack.packb((block.first_tick, block.last_tick, block.words, tables)))


def unpack_block(data: bytes, with_tables: bool = True) -> Block:
    """Read a block. Raises MalformedError."""
    try:
        stream = zlib.decompressobj()
        fields: Any = msgpack.unpackb(stream.decompress(data, _MOST_BYTES))
        first_tick, last_tick, words, packed = _PACKED.validate_python(fields)
        tables = {
            name: {column: _unpack_column(*values) for column, values in table.items()}
            for name, table in packed.items()
            if with_tables
        }
    except (zlib.error, ValueError, TypeError, msgpack.UnpackException):
        raise MalformedError("a malformed block") from None
    if not stream.eof or any(len(set(map(len, table.values()))) > 1 for table in tables.values()):
        raise MalformedError("a malformed block")
    return Block(first_tick, last_tick, words, tables)


def _pack_column(values: NDArray[np.int64]) -> tuple[int, bytes]:
    """Store the steps from row to row, which repeat far more than the values do."""
    steps = values.astype(np.int64)
    steps[1:] -= values[:-1]
    largest = int(np.abs(steps).max(initial=0))
    width = next(width for width in _WIDTHS if largest < 2 ** (8 * width - 1))
    return width, steps.astype(f"<i{width}").tobytes()


def _unpack_column(width: int, data: bytes) -> NDArray[np.int64]:
    return np.frombuffer(data, f"<i{width}").cumsum(dtype=np.int64)

"""Reads one layer's header from the front of some bytes."""

from v2x.wire.errors import FrameError


class Cursor:
    def __init__(self, data: bytes, layer: str) -> None:
        self._data = data
        self._layer = layer
        self._offset = 0

    def take(self, count: int) -> bytes:
        end = self._offset + count
        if end > len(self._data):
            raise FrameError(
                f"the {self._layer} is cut short: it needs {end} bytes and has {len(self._data)}"
            )
        taken, self._offset = self._data[self._offset : end], end
        return taken

    def number(self, size_bytes: int = 1) -> int:
        return int.from_bytes(self.take(size_bytes))

    def little_endian(self, size_bytes: int) -> int:
        return int.from_bytes(self.take(size_bytes), "little")

    def prefixed_number(self) -> int:
        """A number with one more byte for each 1 bit that it starts with."""
        first = self.number()
        more_bytes = 8 - (first ^ 0xFF).bit_length()
        return (first & (0x7F >> more_bytes)) << (8 * more_bytes) | self.number(more_bytes)

    def rest(self) -> bytes:
        return self._data[self._offset :]

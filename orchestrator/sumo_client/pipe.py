"""Records on a pipe, each after its length."""

import os
import select
import struct

from v2x.link.packing import Message, pack

_LENGTH = struct.Struct("<I")


def send(descriptor: int, record: Message) -> None:
    body = pack(record)
    left = memoryview(_LENGTH.pack(len(body)) + body)
    while left:
        left = left[os.write(descriptor, left) :]


def receive(descriptor: int, timeout_s: float | None = None) -> bytes:
    """Raises EOFError if the other end is gone, and TimeoutError if it is silent for that long."""
    (length,) = _LENGTH.unpack(_exactly(descriptor, _LENGTH.size, timeout_s))
    return _exactly(descriptor, length, timeout_s)


def _exactly(descriptor: int, count: int, timeout_s: float | None) -> bytes:
    data, waiting = bytearray(), select.poll()
    waiting.register(descriptor, select.POLLIN)
    while len(data) < count:
        if timeout_s is not None and not waiting.poll(timeout_s * 1000):
            raise TimeoutError
        if not (part := os.read(descriptor, count - len(data))):
            raise EOFError
        data += part
    return bytes(data)

"""A message is a NamedTuple, and travels as the msgpack array `[class name, [fields]]`."""

from typing import Any, Generic, TypeVar

import msgpack
from pydantic import TypeAdapter, ValidationError

PROTOCOL = 8
"""Raise it when a message changes its name or fields. Hello and Dismissal must never change."""

Message = tuple[Any, ...]
M = TypeVar("M", bound=Message, covariant=True)

_PACKER = msgpack.Packer()
"""Kept, because each new one allocates a large buffer."""


class MalformedError(ValueError):
    """The bytes are not a message that is expected here."""


def pack(message: Message) -> bytes:
    data: bytes = _PACKER.pack((type(message).__name__, message))
    return data


class Reader(Generic[M]):
    """Reads the given kinds of message and no others, checking the type of every field."""

    def __init__(self, *kinds: type[M]) -> None:
        self._validators = {kind.__name__: TypeAdapter(kind).validator for kind in kinds}

    def read(self, data: bytes) -> M:
        try:
            name, fields = msgpack.unpackb(data)
            validator = self._validators[name]
        except (ValueError, TypeError, KeyError, msgpack.UnpackException):
            raise MalformedError("a malformed message") from None
        try:
            message: M = validator.validate_python(fields)
        except ValidationError:
            raise MalformedError(f"a malformed {name} message") from None
        return message

"""The control messages that every kind of node knows. Those of a tick belong to the package that answers.

A message is a NamedTuple, and travels as the msgpack array `[class name, [fields]]`.
"""

from typing import Any, Generic, NamedTuple, TypeVar

import msgpack
from pydantic import TypeAdapter, ValidationError

PROTOCOL = 12
"""Raise it when a message changes its name or fields. Hello and Dismissal must never change."""
_PACKER = msgpack.Packer()
"""Kept, because each new one allocates a large buffer."""


Message = tuple[Any, ...]
M = TypeVar("M", bound=Message, covariant=True)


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


# Joining, in the order of their use.


class Hello(NamedTuple):
    protocol: int
    version: str
    role: str
    number: int | None
    """None takes the lowest that is free."""


class Dismissal(NamedTuple):
    """Tells a node, in place of a welcome, that it has no place in the run."""

    reason: str
    is_error: bool


class Assignment(NamedTuple):
    """Tells the spare node which nodes nobody else has started."""

    names: list[str]


class RadioAccess(NamedTuple):
    """How a station reaches netem."""

    host: str | None
    """None for the orchestrator's host, by whatever address the station knows it."""
    port: int
    public_key: bytes | None
    ticket: bytes = b""
    """A secret by which netem tells this station from all others."""


class TuneIn(NamedTuple):
    ticket: bytes


class Ready(NamedTuple):
    pass


# A tick, between netem and a station. What the station and the orchestrator tell each other rides along,
# packed: a message costs more than its bytes do, and this halves their number.


class Inbox(NamedTuple):
    frames: list[bytes]
    sensed: bytes


class Outbox(NamedTuple):
    frames: list[bytes]
    control: bytes = b""
    """A roadside unit commands nothing."""


# At any time.


class Probe(NamedTuple):
    """Sent while a tick is late, to tell the node that holds it up from those that wait for it."""

    lost: list[int]
    """The places of the stations that the run goes on without."""


class Waiting(NamedTuple):
    """The answer to a probe."""

    stations: list[int]
    """From netem: the places of those it has yet to hear from."""


class Failure(NamedTuple):
    text: str
    is_crash: bool
    """False for an error whose text was written for the user."""


class Leaving(NamedTuple):
    """A node's last message when a signal stops it."""

    signal_name: str


class Used(NamedTuple):
    """Sent before a node's last message: the data files and libraries that its plug-ins used."""

    report: dict[str, dict[str, str]]


class Finish(NamedTuple):
    """Tells a node that the run is over. It reports, and leaves when the orchestrator hangs up."""

"""The two ways a command fails. Both print as one message, without a traceback."""

import contextlib
from collections.abc import Iterator


class InputError(ValueError):
    """The user's input is wrong (exit 2). The message names the file, the key and the cure."""


class RunError(RuntimeError):
    """The run broke (exit 1): a node died, a server hung, the disk filled."""


@contextlib.contextmanager
def naming(source: str) -> Iterator[None]:
    """Put the name of a file or of a key before each InputError of the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None

"""The two ways a command fails. Both print as one message, without a traceback."""


class InputError(ValueError):
    """The user's input is wrong (exit 2). The message names the file, the key and the cure."""


class RunError(RuntimeError):
    """The run broke (exit 1): a node died, a server hung, the disk filled."""

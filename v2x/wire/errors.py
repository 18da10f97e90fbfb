"""The ways coding fails."""


class FrameError(ValueError):
    """Bytes that are no readable message. The text says what is wrong with them."""


class RangeError(ValueError):
    """A message with a value that its field cannot carry."""


class ModuleError(ValueError):
    """A user's ASN.1 that we cannot use. The text says what is wrong with it, and the cure."""

"""The two ways coding fails."""


class FrameError(ValueError):
    """Bytes that are no readable message. The text says what is wrong with them."""


class RangeError(ValueError):
    """A message with a value that its field cannot carry."""

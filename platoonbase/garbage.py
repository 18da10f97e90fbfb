"""Sets Python's collector of cycles for one of our own processes. A script's process keeps its settings."""

import atexit
import gc

_YOUNG_OBJECTS = 50_000


def collect_seldom() -> None:
    """A tick makes many short-lived objects and no cycles, so the usual pace wastes a twentieth of a run."""
    gc.set_threshold(_YOUNG_OBJECTS)
    atexit.register(gc.freeze)  # which spares the last collection

"""Runs need POSIX signals, fork and file locks. Reading results and writing a compose file do not."""

import signal
import sys

from platoonbase.errors import InputError


def require_posix(what: str) -> None:
    if sys.platform == "win32" or not hasattr(signal, "SIGHUP"):
        raise InputError(
            f"{what} does not work on Windows itself: use WSL, or Docker with `platoonlab compose --out DIR`."
        )

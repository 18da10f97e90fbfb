"""Lets `platoonlab inject` find this user's live runs. Each holds a lock on a file with its address."""

import contextlib
import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from platoonbase.errors import InputError

DEFAULT_PORT = 8050


@contextlib.contextmanager
def announced(url: str, published_port: int | None = None) -> Iterator[None]:
    """Let `inject` find a run. The lock goes with the process, so a run that was killed is not found."""
    import fcntl  # not on Windows, where `inject` and `compose` still serve a fleet in Docker

    with contextlib.ExitStack() as stack:
        # With no folder to write to, as in a read-only container, `inject --url` still works.
        with contextlib.suppress(OSError):
            draft = stack.enter_context(tempfile.NamedTemporaryFile("w", dir=_folder(), delete=False))
            fcntl.flock(draft, fcntl.LOCK_EX)
            print(url, *([] if published_port is None else [published_port]), file=draft, flush=True)
            entry = Path(draft.name).rename(f"{draft.name}.url")
            stack.callback(entry.unlink, missing_ok=True)
        yield


def find_dashboard() -> str:
    """Return the address of the one local live run or, with none, where Compose publishes its dashboard."""
    urls = live_runs()
    if len(urls) > 1:
        raise InputError(f"{len(urls)} runs are live: {', '.join(urls)}. Choose one with --url.")
    compose_port = os.environ.get("PLATOONLAB_PORT", "")
    return (
        urls[0] if urls else f"http://127.0.0.1:{compose_port if compose_port.isdecimal() else DEFAULT_PORT}"
    )


def live_runs() -> list[str]:
    return sorted(entry[0] for entry in _entries())


def as_published(url: str) -> str:
    """Return a dashboard's address as the user knows it. A container's is published at another port."""
    match next((entry for entry in _entries() if entry[0] == url), None):
        case [_, "0"]:
            return "the run"
        case [_, port]:
            return f"http://127.0.0.1:{port}"
    return url


def _entries() -> list[list[str]]:
    """For each live run, return its address and the port at which that is published, if it is."""
    if sys.platform == "win32":
        return []
    try:
        files = list(_folder().glob("*.url"))
    except OSError:
        return []
    return [line.split() for line in map(_line_if_alive, files) if line]


def _line_if_alive(entry: Path) -> str | None:
    import fcntl

    with contextlib.suppress(OSError), entry.open() as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return file.readline().strip()
        entry.unlink()
    return None


def _folder() -> Path:
    folder = Path(
        os.environ.get("XDG_RUNTIME_DIR") or tempfile.gettempdir(), f"platoonlab-live-{os.getuid()}"
    )
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid != os.getuid() or status.st_mode & 0o077:
        raise PermissionError(f"{folder} is not this user's alone")
    return folder

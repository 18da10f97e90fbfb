"""Sending a fault to a live run. It connects directly, whatever the proxy variables say."""

import contextlib
import http.client
import json
import os
import re
import sys
import tempfile
from collections.abc import Iterator, Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from netem.faults import Fault
from orchestrator.scenario.keys import validated
from platoonbase.errors import InputError, RunError

# JOINED platoonlab/dashboard/client.py: How `platoonlab inject` finds this user's live runs: each holds a lock on a file with its address.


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
    """The one local live run or, with none, where compose publishes its dashboard."""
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
    """A dashboard's address as the user knows it. That of a container is published at another port."""
    match next((entry for entry in _entries() if entry[0] == url), None):
        case [_, "0"]:
            return "the run"
        case [_, port]:
            return f"http://127.0.0.1:{port}"
    return url


def _entries() -> list[list[str]]:
    """For each live run: its address, and the port at which that is published, if it is."""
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


# JOINED platoonlab/dashboard/client.py: `platoonlab inject`'s flags, as people type them, turned into the keys of a fault.


_AMOUNT = re.compile(r"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]{1,3})?)\s*([a-z]*)")
_SECONDS = {"s": "1", "sec": "1", "ms": "0.001", "m": "60", "min": "60", "h": "3600"}
_MILLISECONDS = {"ms": "1", "s": "1000"}
_METRES = {"m": "1", "km": "1000"}
_FLAGS = {
    "for_s": ("--for", _SECONDS),
    "latency_ms": ("--latency", _MILLISECONDS),
    "jitter_ms": ("--jitter", _MILLISECONDS),
    "range_m": ("--range", _METRES),
}
_JAM_FORM = "give --jam ROUTE_M:RADIUS_M, such as 220:50, or --jam X_M,Y_M:RADIUS_M, such as 0,120:50"


def fault_keys(typed: Mapping[str, Any]) -> dict[str, Any]:
    """`typed` has a fault's keys, with the flags' texts as values. The run checks the stations."""
    keys = {key: value for key, value in typed.items() if value not in (None, False, [])}
    if not keys.keys() - {"for_s", "sender", "receiver", "link", "messages"}:
        raise InputError(
            "Say what to change, as in `platoonlab inject --loss 30% --for 10s`. --help lists the faults."
        )
    for key, (flag, units) in _FLAGS.items():
        if key in keys:
            keys[key] = _amount(flag, keys[key], units)
    for key in keys.keys() & {"dead", "messages"}:
        keys[key] = ",".join(keys[key])
    if "link" in keys:
        keys["link"] = re.split(r"[,:]|(?<=[0-9])-", keys["link"])
        if len(keys["link"]) != 2:
            raise InputError(
                f"--link is {typed['link']!r}. Name two stations, such as 0,1 or rsu-0,vehicle-3."
            )
    if "jam" in keys:
        keys["jam"] = _zone(keys["jam"])
    if "lie" in keys:
        keys["lie"] = _lie(",".join(keys["lie"]))
    return validated(Fault, keys, _flag_of).model_dump(mode="json", exclude_unset=True)


def _flag_of(dotted_key: str) -> str:
    key = dotted_key.partition(".")[0]
    return _FLAGS[key][0] if key in _FLAGS else f"--{key}" if key else "inject"


def _amount(flag: str, text: str, units: Mapping[str, str]) -> float:
    """A bare number is in the first of the units."""
    parts = _AMOUNT.fullmatch(text.strip().lower())
    if not parts or (parts[2] and parts[2] not in units):
        raise InputError(
            f"{flag} is {text!r}. Give a number, with one of these units or none: {', '.join(units)}."
        )
    return float(Decimal(parts[1]) * Decimal(units.get(parts[2], "1")))


def _zone(text: str) -> dict[str, float]:
    centre, colon, radius = text.partition(":")
    names = {1: ("at_m",), 2: ("x_m", "y_m")}.get(centre.count(",") + 1)
    if not colon or not names:
        raise InputError(f"--jam is {text!r}: {_JAM_FORM}.")
    amounts = (_amount("A part of --jam", part, _METRES) for part in (*centre.split(","), radius))
    return dict(zip((*names, "radius_m"), amounts, strict=True))


def _lie(text: str) -> dict[str, str]:
    parts = [part.partition("=") for part in text.split(",")]
    if any(not equals and key.strip().lower() != "ghost" for key, equals, _ in parts):
        raise InputError(f"--lie is {text!r}. Give KEY=VALUE, such as accel_mps2=10 or speed_kmh=0.")
    return {key: value.strip() if equals else "true" for key, equals, value in parts}


# JOINED platoonlab/dashboard/client.py:


_ANSWER_WAIT_S = 12.0
_MOST_ANSWER_BYTES = 2**16


def send_fault(url: str, fault: dict[str, Any]) -> dict[str, Any]:
    """Returns the run's answer. Raises InputError if the run refuses the fault."""
    with contextlib.closing(_connection(url)) as connection:
        try:
            connection.connect()
        except OSError as error:
            raise RunError(
                f"No live run answers at {url} ({error.strerror or error}). Start one with "
                "`platoonlab run --live` or `docker compose up`, or give its dashboard's address with --url."
            ) from None
        try:
            connection.request("POST", "/api/faults", json.dumps(fault), {"Content-Type": "application/json"})
            response = connection.getresponse()
            body = response.read(_MOST_ANSWER_BYTES)
        except (OSError, http.client.HTTPException):
            raise RunError(
                f"{url} gave no answer, so the fault may not have been injected. Check that the run is going."
            ) from None
    match response.status, _parsed(body):
        case 200, {
            "fault": {"at_s": float()},
            "description": str(),
            "begun": bool(),
            "status": str(),
        } as answer:
            return dict(answer)
        case 400 | 403 | 413, {"error": str(reason)}:
            raise InputError(reason)
        case 409, {"error": str(reason)}:
            raise RunError(reason)
    raise RunError(f"What answers at {url} is not a platoonlab dashboard. Give the run's address with --url.")


def _connection(url: str) -> http.client.HTTPConnection:
    with contextlib.suppress(ValueError, http.client.InvalidURL):
        parts = urlsplit(url.strip() if "//" in url else f"http://{url.strip()}")
        # A bare port number would otherwise be read as an IPv4 address.
        if parts.scheme == "http" and parts.hostname and not parts.hostname.isdigit():
            host = parts.hostname.encode("idna").decode()
            port = DEFAULT_PORT if parts.port is None else parts.port
            return http.client.HTTPConnection(host, port, timeout=_ANSWER_WAIT_S)
    raise InputError(
        f"--url is {url!r}. Give the dashboard's address, such as http://127.0.0.1:{DEFAULT_PORT}."
    )


def _parsed(body: bytes) -> Any:
    try:
        return json.loads(body)
    except (ValueError, RecursionError):
        return None

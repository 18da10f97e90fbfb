"""Sending a fault to a live run. It connects directly, whatever the proxy variables say."""

import contextlib
import http.client
import json
from typing import Any
from urllib.parse import urlsplit

from platoonbase.errors import InputError, RunError
from platoonlab.dashboard.discovery import DEFAULT_PORT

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

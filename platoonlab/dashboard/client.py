"""Turns the flags of `platoonlab inject` into a fault, and sends it to a live run.

It connects directly, whatever the proxy variables say.
"""

import contextlib
import http.client
import json
import re
from collections.abc import Mapping
from decimal import Decimal
from typing import Any
from urllib.parse import urlsplit

from netem.faults import Fault
from orchestrator.scenario.keys import validated
from platoonbase.errors import InputError, RunError
from platoonlab.dashboard.discovery import DEFAULT_PORT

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
_ANSWER_WAIT_S = 12.0
_MOST_ANSWER_BYTES = 2**16


def fault_keys(typed: Mapping[str, Any]) -> dict[str, Any]:
    """Return a fault's keys from the flags' texts, given by key. The run checks the stations."""
    keys = {key: value for key, value in typed.items() if value not in (None, False, [], ())}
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
    """Read a number with a unit. A bare number is in the first of the units."""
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


def send_fault(url: str, fault: dict[str, Any]) -> dict[str, Any]:
    """Send a fault and return the run's answer. Raises InputError if the run refuses it."""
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

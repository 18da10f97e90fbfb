"""`platoonlab inject`'s flags, as people type them, turned into the keys of a fault."""

import re
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

from netem.settings.faults import Fault
from orchestrator.scenario.validation import validated
from platoonbase.errors import InputError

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

"""Checks a user's decisions and counts, and turns them into the plain values that links and files carry."""

import math
import re
import reprlib
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from numbers import Integral, Real
from typing import Any, NoReturn, SupportsFloat, get_args, get_type_hints

from agents.types import LOST_MODE, Belief, Decision, Event, Membership
from platoonbase.errors import InputError
from platoonbase.text import printable
from v2x.messages import MAX_LANE, MAX_PLATOON_SIZE, REVISIONS, Pam, Pcm

_MOST_ITEMS = 16
"""The most events at one tick, fields in an event, counters, and layers in a decision."""
_MOST_LAYERS = 32
"""The most layers in a whole run, since each is a column of the record."""
_LONGEST_TEXT = 200
WORD = re.compile(r"[A-Za-z][A-Za-z0-9_-]{0,39}")
_LARGEST_WHOLE = 2**63 - 1
_STAMPED_FIELDS = ("t", "vehicle")
_EVENTS_OF_THE_RUN = (
    "collision",
    "red_violation",
    "fault",
    "breakup",
    "lane_change",
    "node_lost",
    "node_returned",
    "outside_joined",
    "outside_left",
)

_Check = Callable[[str, object], object]
"""Takes a field's name and its value, and returns the plain value."""


class AnswerError(InputError):
    """An answer cannot be used. The text is a sentence that says what is expected."""


class AnswerCheck:
    """Checks the decisions for one car, each field by the type that `Decision` declares for it."""

    def __init__(self, vehicle: int, fleet_size: int) -> None:
        self._vehicle, self._fleet_size = vehicle, fleet_size
        self._layers: set[str] = set()

    def command(self, command: object) -> float | Decision:
        if isinstance(command, Decision):
            return self.decision(command)
        return _number("the command", command, "a finite acceleration or a platoonlab.Decision")

    def decision(self, answer: object) -> Decision:
        if not isinstance(answer, Decision):
            _refuse("the result of drive", answer, "a platoonlab.Decision")
        decision = Decision._make(
            None if value is None and may_be_none else check(field, value)
            for (field, check, may_be_none), value in zip(_field_checks(), answer, strict=True)
        )
        if decision.mode == LOST_MODE:
            _refuse("mode", decision.mode, "another word: this one marks a lost node")
        if decision.pam is not None and decision.pam.station_id != self._vehicle:
            _refuse("pam", decision.pam, f"a platoonlab.Pam from station {self._vehicle}")
        if decision.membership is not None:
            for member in decision.members:
                _whole("a member", member, 0, self._fleet_size - 1)
            if self._vehicle not in decision.members:
                _refuse("membership", decision.membership, f"cars with car {self._vehicle} among them")
        if len(layers := self._layers.union(decision.asks_mps2)) > _MOST_LAYERS:
            raise AnswerError(f"asks_mps2 has named over {_MOST_LAYERS} layers. Keep to the same names.")
        self._layers = layers
        return decision


def plain_counts(answer: object) -> dict[str, int]:
    if not isinstance(answer, Mapping) or len(answer) > _MOST_ITEMS:
        _refuse("the result of counters", answer, f"a dict of up to {_MOST_ITEMS} whole numbers")
    return {
        _word("a counter's name", name): _whole(f"the counter {name}", count)
        for name, count in answer.items()
    }


@cache
def _field_checks() -> list[tuple[str, _Check, bool]]:
    """Return the name of each field of `Decision`, the check for its type, and whether it may be None."""
    by_type: dict[object, _Check] = {
        float: _number,
        int: lambda field, value: _whole(field, value, 0, MAX_LANE),
        bool: _switch,
        str: _word,
        Membership: _membership,
        Pam: _pam,
        Belief: _belief,
        tuple[Event, ...]: _events,
        Mapping[str, Any]: _messages,
        Mapping[str, float]: _asks,
    }
    return [
        (field, by_type[kind], False) if kind in by_type else (field, by_type[get_args(kind)[0]], True)
        for field, kind in get_type_hints(Decision).items()
    ]


def _refuse(field: str, value: object, wanted: str) -> NoReturn:
    raise AnswerError(f"{field} is {printable(reprlib.repr(value))}. It must be {wanted}.")


def _number(field: str, value: object, wanted: str = "a finite number") -> float:
    try:
        number = float(value) if isinstance(value, float | SupportsFloat) else math.nan
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if isinstance(value, bool) or not math.isfinite(number):
        _refuse(field, value, wanted)
    return number


def _whole(field: str, value: object, least: int = -_LARGEST_WHOLE, most: int = _LARGEST_WHOLE) -> int:
    if not isinstance(value, Integral) or not least <= int(value) <= most:
        _refuse(field, value, "a whole number" + (f" from {least} to {most}" if least == 0 else ""))
    return int(value)


def _word(field: str, value: object) -> str:
    if not isinstance(value, str) or not WORD.fullmatch(value):
        _refuse(field, value, "a word of up to 40 letters, digits, - and _")
    return str(value)


def _switch(field: str, value: object) -> bool:
    is_array = bool(getattr(value, "shape", ()))
    if is_array or not isinstance(value, bool | SupportsFloat):
        _refuse(field, value, "True or False")
    return bool(value)


def _membership(field: str, value: object) -> Membership:
    wanted = f"a platoonlab.Membership of up to {MAX_PLATOON_SIZE} cars"
    if not isinstance(value, Membership) or not isinstance(value.members, Sequence):
        _refuse(field, value, wanted)
    if len(value.members) > MAX_PLATOON_SIZE:
        _refuse(field, value, wanted)
    members = tuple(_whole("a member", member) for member in value.members)
    return Membership(members, _whole(f"{field}.revision", value.revision, 0, REVISIONS - 1))


def _pam(field: str, value: object) -> Pam:
    """Check the two numbers that the transmitter clamps. The codec checks the rest."""
    if not isinstance(value, Pam):
        _refuse(field, value, "a platoonlab.Pam")
    return value._replace(
        length_m=_number("pam.length_m", value.length_m), speed_mps=_number("pam.speed_mps", value.speed_mps)
    )


def _messages(field: str, value: object) -> dict[str, Any]:
    """Check only that it is a mapping. The codec checks the values."""
    if not isinstance(value, Mapping):
        _refuse(field, value, "a dict of values, by the names of types in messages.custom")
    return dict(value)


def _belief(field: str, value: object) -> Belief:
    if not isinstance(value, Belief) or not isinstance(value.pcm, Pcm | None):
        _refuse(field, value, "a platoonlab.Belief, whose pcm is a Pcm or None")
    gap_m, speed_mps, pcm = value
    return Belief(
        None if gap_m is None or _is_infinite(gap_m) else _number("belief.gap_m", gap_m),
        None if speed_mps is None else _number("belief.speed_mps", speed_mps),
        pcm
        and pcm._replace(
            station_id=_whole("belief.pcm.station_id", pcm.station_id),
            generated_s=_number("belief.pcm.generated_s", pcm.generated_s),
        ),
    )


def _asks(field: str, value: object) -> dict[str, float]:
    if not isinstance(value, Mapping) or len(value) > _MOST_ITEMS:
        _refuse(field, value, f"a dict of up to {_MOST_ITEMS} accelerations, by the names of layers")
    return {
        _word("a layer's name", layer): _number(f"{field}[{layer!r}]", asked_mps2)
        for layer, asked_mps2 in value.items()
        if not _is_infinite(asked_mps2)
    }


def _is_infinite(value: object) -> bool:
    """Tell whether a value is infinite, which stands for no car ahead or for no limit."""
    return isinstance(value, float) and math.isinf(value)


def _events(field: str, value: object) -> tuple[Event, ...]:
    wanted = f'a list of up to {_MOST_ITEMS} dicts, each with a "type" and up to {_MOST_ITEMS} fields'
    if not isinstance(value, tuple | list) or len(value) > _MOST_ITEMS:
        _refuse(field, value, wanted)
    for event in value:
        if not isinstance(event, Mapping) or "type" not in event or len(event) > _MOST_ITEMS:
            _refuse(field, value, wanted)
        kind = _word("an event's type", event["type"])
        if kind in _EVENTS_OF_THE_RUN:
            _refuse("an event's type", kind, "another word: only the run itself reports this")
        parts = (event.get("front"), event.get("rear"))
        if kind in ("split", "merge") and not all(isinstance(part, tuple | list) and part for part in parts):
            _refuse(f"the {kind} event", event, 'a dict with lists of cars under "front" and "rear"')
    return tuple(
        {
            _word("an event's key", key): _event_value(f"the event's {key}", item)
            for key, item in event.items()
            if key not in _STAMPED_FIELDS
        }
        for event in value
    )


def _event_value(field: str, value: object) -> str | int | float | bool | list[int] | None:
    if value is None or isinstance(value, bool):
        return value
    if isinstance(value, str):
        return printable(value[:_LONGEST_TEXT])
    if isinstance(value, tuple | list) and len(value) <= MAX_PLATOON_SIZE:
        return [_whole(f"an item of {field}", item) for item in value]
    if not isinstance(value, Real):
        wanted = f"text, a number, a bool, None, or a list of up to {MAX_PLATOON_SIZE} whole numbers"
        _refuse(field, value, wanted)
    return _whole(field, value) if isinstance(value, Integral) else _number(field, value)

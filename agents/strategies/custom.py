"""The user's strategy, as a driver whose faults are reported as its own."""

import math
import re
import reprlib
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any, NoReturn, SupportsFloat

from agents.car import Car
from agents.types import LOST_MODE, Belief, Counting, Decision, Ego, Event, Membership
from platoonbase.plugins.loader import ExtensionPoint, Plugin
from platoonbase.text import printable
from v2x.messages import MAX_PLATOON_SIZE, REVISIONS, Pam, Pcm

# JOINED agents/strategies/custom.py: A user's answers, checked and turned into the plain values that links and files carry.


MAX_EVENTS = 16
"""At one tick. Also the most fields in one, and the most counters and layers."""
_MAX_TEXT = 200
_WORD = re.compile(r"[A-Za-z][A-Za-z0-9_-]{0,39}")
_WORD_CURE = "a word of up to 40 letters, digits, - and _"
_LARGEST_WHOLE = 2**63 - 1
_STAMPED_FIELDS = ("t", "vehicle")
_TOLD_BY_THE_RUN = ("collision", "red_violation", "fault", "breakup", "node_lost", "node_returned")


class AnswerError(Exception):
    """Its text is a sentence that says what is expected."""


def plain_decision(answer: object, car: Car) -> Decision:
    if not isinstance(answer, Decision):
        _refuse("the result of drive", answer, "a platoonlab.Decision")
    if answer.mode == LOST_MODE:
        _refuse("mode", answer.mode, "another word: this one marks a lost node")
    return Decision(
        accel_mps2=_number("accel_mps2", answer.accel_mps2),
        mode=_word("mode", answer.mode),
        steer_rad=_number_or_none("steer_rad", answer.steer_rad),
        membership=None if answer.membership is None else _membership(answer.membership, car),
        pam=None if answer.pam is None else _pam(answer.pam, car),
        gap_m=_number_or_none("gap_m", answer.gap_m),
        advice_mps=_number_or_none("advice_mps", answer.advice_mps),
        events=_events(answer.events),
        in_fallback=_switch("in_fallback", answer.in_fallback),
        must_clear=_switch("must_clear", answer.must_clear),
        send_pcm=None if answer.send_pcm is None else _switch("send_pcm", answer.send_pcm),
        messages=_messages(answer.messages),
        is_lining_up=_switch("is_lining_up", answer.is_lining_up),
        belief=None if answer.belief is None else _belief(answer.belief),
        asks_mps2=_asks(answer.asks_mps2),
    )


def plain_counts(answer: object) -> dict[str, int]:
    if not isinstance(answer, Mapping) or len(answer) > MAX_EVENTS:
        _refuse("the result of counters", answer, f"a dict of up to {MAX_EVENTS} whole numbers")
    return {
        _word("a counter's name", name): _whole(f"the counter {name}", count)
        for name, count in answer.items()
    }


def _refuse(field: str, value: object, wanted: str) -> NoReturn:
    raise AnswerError(f"{field} is {printable(reprlib.repr(value))}. It must be {wanted}.")


def _number(field: str, value: object) -> float:
    try:
        number = (
            float(value) if isinstance(value, SupportsFloat) and not isinstance(value, bool) else math.nan
        )
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        _refuse(field, value, "a finite number")
    return number


def _number_or_none(field: str, value: object) -> float | None:
    return None if value is None else _number(field, value)


def _whole(field: str, value: object, least: int = -_LARGEST_WHOLE, most: int = _LARGEST_WHOLE) -> int:
    if not isinstance(value, Integral) or not least <= int(value) <= most:
        _refuse(field, value, "a whole number" + (f" from {least} to {most}" if least == 0 else ""))
    return int(value)


def _word(field: str, value: object) -> str:
    if not isinstance(value, str) or not _WORD.fullmatch(value):
        _refuse(field, value, _WORD_CURE)
    return str(value)


def _switch(field: str, value: object) -> bool:
    if not isinstance(value, SupportsFloat) or _is_array(value):
        _refuse(field, value, "True or False")
    return bool(value)


def _is_array(value: object) -> bool:
    return bool(getattr(value, "shape", ()))


def _membership(value: object, car: Car) -> Membership:
    wanted = f"a platoonlab.Membership of up to {MAX_PLATOON_SIZE} cars, with car {car.number} among them"
    if not isinstance(value, Membership) or not isinstance(value.members, Sequence):
        _refuse("membership", value, wanted)
    last = car.settings.fleet.size - 1
    members = tuple(_whole("a member", member, 0, last) for member in value.members)
    if car.number not in members or len(members) > MAX_PLATOON_SIZE:
        _refuse("membership", value, wanted)
    return Membership(members, _whole("membership.revision", value.revision, 0, REVISIONS - 1))


def _belief(value: object) -> Belief:
    if not isinstance(value, Belief) or not isinstance(value.pcm, Pcm | None):
        _refuse("belief", value, "a platoonlab.Belief, whose pcm is a Pcm or None")
    pcm = value.pcm and value.pcm._replace(
        station_id=_whole("belief.pcm.station_id", value.pcm.station_id),
        generated_s=_number("belief.pcm.generated_s", value.pcm.generated_s),
    )
    gap_m = None if _is_boundless(value.gap_m) else _number_or_none("belief.gap_m", value.gap_m)
    return Belief(gap_m, _number_or_none("belief.speed_mps", value.speed_mps), pcm)


def _asks(value: object) -> dict[str, float]:
    if not isinstance(value, Mapping) or len(value) > MAX_EVENTS:
        _refuse("asks_mps2", value, f"a dict of up to {MAX_EVENTS} accelerations, by the names of layers")
    return {
        _word("a layer's name", layer): _number(f"asks_mps2[{layer!r}]", asked_mps2)
        for layer, asked_mps2 in value.items()
        if not _is_boundless(asked_mps2)
    }


def _is_boundless(value: object) -> bool:
    """Infinity is the usual way to say that nothing is ahead, or that a layer sets no limit."""
    return isinstance(value, float) and math.isinf(value)


def _events(value: object) -> tuple[Event, ...]:
    wanted = f'a list of up to {MAX_EVENTS} dicts, each with a "type" and up to {MAX_EVENTS} fields'
    if not isinstance(value, tuple | list) or len(value) > MAX_EVENTS:
        _refuse("events", value, wanted)
    for event in value:
        if not isinstance(event, Mapping) or "type" not in event or len(event) > MAX_EVENTS:
            _refuse("events", value, wanted)
        kind = _word("an event's type", event["type"])
        if kind in _TOLD_BY_THE_RUN:
            _refuse("an event's type", kind, "another word: only the run itself reports this")
        parts = (event.get("front"), event.get("rear"))
        if kind in ("split", "merge") and not all(isinstance(part, tuple | list) and part for part in parts):
            _refuse(f"the {kind} event", event, 'a dict with lists of cars under "front" and "rear"')
    return tuple(
        {
            _word("an event's key", key): _event_field(key, field)
            for key, field in event.items()
            if key not in _STAMPED_FIELDS
        }
        for event in value
    )


def _event_field(key: str, value: object) -> str | int | float | bool | list[int] | None:
    field = f"the event's {key}"
    if value is None or isinstance(value, bool):
        return value
    if isinstance(value, str):
        return printable(value[:_MAX_TEXT])
    if isinstance(value, tuple | list) and len(value) <= MAX_PLATOON_SIZE:
        return [_whole(f"an item of {field}", item) for item in value]
    if not isinstance(value, Real):
        _refuse(
            field, value, f"text, a number, a bool, None, or a list of up to {MAX_PLATOON_SIZE} whole numbers"
        )
    return _whole(field, value) if isinstance(value, Integral) else _number(field, value)


def _messages(value: object) -> dict[str, Any]:
    """The codec judges the values."""
    if not isinstance(value, Mapping):
        _refuse("messages", value, "a dict of values, by the names of types in messages.custom")
    return dict(value)


def _pam(value: object, car: Car) -> Pam:
    if not isinstance(value, Pam) or value.station_id != car.number:
        _refuse("pam", value, f"a platoonlab.Pam from station {car.number}")
    return value._replace(
        length_m=_number("pam.length_m", value.length_m), speed_mps=_number("pam.speed_mps", value.speed_mps)
    )


# JOINED agents/strategies/custom.py:


STRATEGY_DOOR = ExtensionPoint("custom", "strategy", "strategy", "drive", "ego")
_MOST_LAYERS = 32
"""In a whole run: each is a column of the record."""


class CustomStrategy:
    def __init__(self, car: Car) -> None:
        self._car, self._t_s = car, 0.0
        self._layers: set[str] = set()
        self._plugin = Plugin(STRATEGY_DOOR, car.settings.custom, car)
        instance = self._plugin.instance
        self.wants_safety_layer = self._plugin.ask(
            0.0, lambda: bool(getattr(instance, "safety_layer", False))
        )

    def drive(self, ego: Ego) -> Decision:
        self._t_s = ego.t_s
        answer = self._plugin.ask(ego.t_s, lambda: self._plugin.instance.drive(ego))
        try:
            decision = plain_decision(answer, self._car)
            self._layers.update(decision.asks_mps2)
            if len(self._layers) > _MOST_LAYERS:
                raise AnswerError(f"asks_mps2 has named over {_MOST_LAYERS} layers. Keep to the same names.")
            return decision
        except AnswerError as error:
            raise self._plugin.blame(ego.t_s, "gave a wrong answer", f": {error}") from None

    def counters(self) -> dict[str, int]:
        instance = self._plugin.instance
        if not isinstance(instance, Counting):
            return {}
        try:
            return plain_counts(self._plugin.ask(self._t_s, instance.counters))
        except AnswerError as error:
            raise self._plugin.blame(self._t_s, "gave a wrong answer", f": {error}") from None

"""The `external` strategy: another program drives, by a line of JSON each way at every tick."""

import difflib
import functools
import json
import math
import reprlib
from collections.abc import Mapping
from enum import Enum
from typing import Any

from pydantic import TypeAdapter, ValidationError

from agents.answers import AnswerCheck, AnswerError
from agents.car import Car
from agents.strategies.custom import with_safety_layer
from agents.types import Belief, Decision, Ego, Membership, Strategy
from agents.view import CarView, Viewer
from platoonbase.errors import InputError, RunError
from platoonbase.plugins.deadline import start_deadline_s
from platoonbase.plugins.program import ListeningPort, Peer, PeerError, StartedProgram
from platoonbase.text import printable
from v2x.messages import Pam

LINES_VERSION = 1
"""It rises only if a field goes or changes its meaning. Fields may be added at any time."""

_TOLD_KEYS = {"seed", "step_s", "speed_limit_kmh", "fleet", "car", "sensors"}
_NESTED: dict[str, type] = {"membership": Membership, "pam": Pam, "belief": Belief}
_EXAMPLE = '{"accel_mps2": 0.5}'


def build_external(car: Car) -> Strategy:
    external = _External(car)
    return with_safety_layer(external, car) if car.settings.external.safety_layer else external


class _External:
    """Tells a program what the car knows, and checks its answers."""

    def __init__(self, car: Car) -> None:
        settings, self._car, self._viewer = car.settings.external, car, Viewer(car)
        self._answers = AnswerCheck(car.number, car.settings.fleet.size)
        self._peer: Peer = (
            ListeningPort(address, settings.wait_s, f"car {car.number}")
            if (address := car.settings.listens_on)
            else StartedProgram(settings.command)
        )
        car.at_end.callback(self._peer.close)
        self._has_begun = False

    def __deepcopy__(self, memo: dict[int, object]) -> "_External":
        raise InputError(
            f"Car {self._car.number} is driven by another program, whose state cannot be copied for a fork. "
            "Run the scenario again, or write the law as a plug-in."
        )

    def drive(self, ego: Ego) -> Decision:
        line, limit_s = _line(self._viewer.look(ego)), self._car.deadline_s
        if not self._has_begun:
            self._has_begun, limit_s = True, start_deadline_s(limit_s)
            line["setup"] = _setup(self._car)
        try:
            answer = self._peer.ask(json.dumps(line, separators=(",", ":")).encode(), limit_s)
            return self._answers.decision(_decision(answer))
        except PeerError as error:
            deed, rest = error.args
        except AnswerError as error:
            deed, rest = "gave a wrong answer", f": {error}"
        raise RunError(
            f"The program of car {self._car.number}, {self._peer.name}, {deed} at {ego.t_s:g} s{rest}"
            f"{self._peer.last_words()}"
        )


def _line(view: CarView) -> dict[str, Any]:
    """Return the fields of `Ego`, the rest of the view, and what the radio holds."""
    ego, radio = view.ego, view.car.radio
    signals = [
        {
            **ahead._asdict(),
            "spat": ahead.spat
            and {
                "generated_s": ahead.spat.generated_s,
                "phases": ahead.spat.groups.get(ahead.signal_group, ()),
            },
        }
        for ahead in radio.signals_ahead(ego.s_m)
    ]
    heard = {
        "pcms": radio.pcms(),
        "pams": radio.pams(),
        "signals": signals,
        "cams": radio.cams(),
        "denms": radio.denms(),
        "messages": {name: radio.arrived(name) for name in radio.custom_names},
        "distrusted": sorted(radio.distrusted),
    }
    rest = {name: value for name, value in view._asdict().items() if name not in ("ego", "car")}
    line: dict[str, Any] = _plain({**ego._asdict(), **rest, "radio": heard})
    return line


def _setup(car: Car) -> dict[str, Any]:
    return {
        "version": LINES_VERSION,
        "number": car.number,
        "parameters": car.settings.external.parameters,
        "route": {"length_m": car.route.length_m, "closed": car.route.closed},
        "settings": car.settings.model_dump(mode="json", include=_TOLD_KEYS),
    }


def _plain(value: Any) -> Any:
    """Convert to JSON's types. A named tuple becomes an object, bytes become hex, and infinity null."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, tuple | list):
        items = map(_plain, value)
        return dict(zip(value._fields, items, strict=True)) if hasattr(value, "_fields") else list(items)
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, bytes | bytearray):
        return value.hex()
    return value.value if isinstance(value, Enum) else value


def _decision(answer: bytes) -> Decision:
    """Read a line as a decision, whose values are still to be checked. Raises AnswerError."""
    try:
        fields = json.loads(answer)
    except (ValueError, RecursionError):
        fields = None
    if not isinstance(fields, Mapping) or "accel_mps2" not in fields:
        shown = printable(answer[:200].decode(errors="replace").strip())
        raise AnswerError(
            f"it is `{shown}`. It must be one line such as {_EXAMPLE}. Print all else to standard error."
        )
    for name in fields.keys() - Decision._fields:
        nearest = difflib.get_close_matches(name[:100], Decision._fields, n=1)
        cure = f"Did you mean {nearest[0]}?" if nearest else "Leave it out."
        raise AnswerError(f"a decision has no field {printable(reprlib.repr(name))}. {cure}")
    # MATLAB and Octave write an empty value as [].
    given = {name: value for name, value in fields.items() if value not in (None, []) or name == "accel_mps2"}
    for name in given.keys() & _NESTED.keys():
        try:
            given[name] = _adapter(name).validate_python(given[name])
        except ValidationError as failure:
            problem = failure.errors()[0]
            where = ".".join(map(str, (name, *problem["loc"])))
            raise AnswerError(printable(f"{where[:100]}: {problem['msg']}.")) from None
    return Decision(**given)


@functools.cache
def _adapter(name: str) -> TypeAdapter[Any]:
    return TypeAdapter(_NESTED[name])

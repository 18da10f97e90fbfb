"""The scenario's `messages:` keys: how often ours are sent, and which the user adds."""

import math
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, create_model

from platoonbase.errors import InputError
from platoonbase.settings import Needs, Settings
from platoonbase.text import decode_text, printable, read_bytes
from v2x.message_type import AnyMessageType, Rate, Switch
from v2x.messages import MESSAGE_SPELLINGS, MESSAGE_TYPES, CustomType
from v2x.messages.custom import MAX_CUSTOM_TYPES
from v2x.wire.errors import ModuleError
from v2x.wire.user_asn1 import check_sendable, compile_module

_MISSED_IN_A_ROW = 3
_SLACK_TICKS = 1e-3
"""So that 3.333 Hz counts as every third tick of 0.1 s."""
_ASN1_LIMIT_BYTES = 2**16
_SWITCHED = {kind.name.lower(): kind for kind in MESSAGE_TYPES if isinstance(kind.setting, Switch)}
_TAKEN_NAMES = {*MESSAGE_SPELLINGS, "other", "all", "error"} - _SWITCHED.keys()
"""The three words are rows in the channel's statistics and in `platoonlab decode`."""
_MOST_LISTED = 30
_RATES = {kind: kind.setting for kind in MESSAGE_TYPES if isinstance(kind.setting, Rate)}


def setting_key(kind: AnyMessageType) -> str:
    """Return the key under `messages` that belongs to one of our types."""
    return kind.name.lower() + ("_hz" if kind in _RATES else "")


def _fields_from_the_table() -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for kind in MESSAGE_TYPES:
        match kind.setting:
            case Rate(default_hz, description, needs=needs):
                field = Field(default_hz, ge=0.1, le=100, description=description)
                fields[setting_key(kind)] = Annotated[float, field, *needs]
            case Switch(description):
                fields[setting_key(kind)] = bool, Field(False, description=description)
    return fields


_TableKeys = create_model("_TableKeys", __base__=Settings, **_fields_from_the_table())


class CustomMessageSettings(Settings):
    file: Path = Field(description="A file with an ASN.1 module.")
    type: str = Field(description="The ASN.1 type to send. Faults and statistics use this name.")


class MessageSettings(_TableKeys):
    """A key for each type in the table, and the user's own types."""

    custom: Annotated[tuple[CustomMessageSettings, ...], Needs.one_of("strategy", "custom", "external")] = (
        Field(
            (),
            max_length=MAX_CUSTOM_TYPES,
            description="Your own message types, for your own strategy to send.",
        )
    )

    def is_on(self, kind: AnyMessageType) -> bool:
        """Whether a type that has a switch is sent."""
        return bool(getattr(self, setting_key(kind)))

    def interval_s(self, kind: AnyMessageType) -> float:
        """Return the period of a type that has a rate."""
        rate_hz: float = getattr(self, setting_key(kind))
        return 1 / rate_hz

    def intervals_s(self) -> dict[str, float]:
        """Return the period of every type that has a rate, by its name."""
        return {kind.name: self.interval_s(kind) for kind in _RATES}

    def slower_s(self, kind: AnyMessageType) -> float:
        """Return by how much the period is longer than its default."""
        return max(0.0, self.interval_s(kind) - 1 / _RATES[kind].default_hz)

    def timeout_s(self, usual_s: float, *kinds: AnyMessageType) -> float:
        """Lengthen a timeout that suits the default rates, so that slower messages do not run it out."""
        return usual_s + _MISSED_IN_A_ROW * max(map(self.slower_s, kinds))

    def rate_problem(self, step_s: float) -> str | None:
        """Return the error message if a rate is above one message a tick."""
        kind = min(_RATES, key=self.interval_s)
        interval_s = self.interval_s(kind)
        if interval_s / step_s >= 1 - _SLACK_TICKS:
            return None
        return (
            f"messages.{setting_key(kind)} is {1 / interval_s:g}, but a tick of {step_s:g} s allows at most "
            f"{1 / step_s:.4g} {kind.name}s a second. Set step_s to {interval_s:.4g} or less, or lower the "
            "rate."
        )

    def rate_cautions(self, step_s: float) -> list[str]:
        """Return a warning for each period that is no whole number of ticks."""
        cautions = []
        for kind, rate in _RATES.items():
            ticks = self.interval_s(kind) / step_s
            if rate.should_be_even and ticks > 1 and abs(ticks - round(ticks)) > _SLACK_TICKS:
                short_s, long_s = math.floor(ticks) * step_s, math.ceil(ticks) * step_s
                cautions.append(
                    f"messages.{setting_key(kind)} is {1 / self.interval_s(kind):g}, whose period is no "
                    f"whole number of ticks, so {kind.name}s go unevenly, {short_s:g} or {long_s:g} s apart. "
                    f"For even ones set it to {1 / short_s:.6g} or {1 / long_s:.6g}, or change step_s."
                )
        return cautions


def read_custom_types(messages: MessageSettings) -> tuple[CustomType, ...]:
    """Read and check the files of `messages.custom`. Their order gives each its port and message id."""
    types: list[CustomType] = []
    for number, entry in enumerate(messages.custom):
        key = f"messages.custom.{number}"
        own = read_custom_type(entry, f"{key}.file", f"{key}.type")
        if own.name.lower() in (other.name.lower() for other in types):
            raise InputError(
                f"{key}.type: {entry.file}: {own.name} is listed twice. Remove one, or rename its type."
            )
        if (ours := _SWITCHED.get(own.name.lower())) and messages.is_on(ours):
            raise InputError(
                f"{key}.type: {entry.file}: {own.name} is also the name of the type that "
                f"messages.{setting_key(ours)} sends. Rename your type, or turn that key off."
            )
        types.append(own)
    return tuple(types)


def read_custom_type(entry: CustomMessageSettings, file_key: str, type_key: str) -> CustomType:
    """Read and check one type. The two keys are named in the error messages."""
    try:
        text = decode_text(read_bytes(entry.file, _ASN1_LIMIT_BYTES), str(entry.file))
        text = printable(text.replace("\f", " ").replace("\v", " "))
        present = compile_module(text)
    except InputError as error:
        raise InputError(f"{file_key}: {error}") from None
    except ModuleError as error:
        raise InputError(printable(f"{file_key}: {entry.file}: {error}")) from None
    try:
        name = _name_among(entry.type.strip(), list(present))
        check_sendable(name, present[name])
    except ModuleError as error:
        raise InputError(printable(f"{type_key}: {entry.file}: {error}")) from None
    return CustomType(name=name, source=text)


def _name_among(wanted: str, present: list[str]) -> str:
    """Return the type that the user means, in any letter case. Raises ModuleError."""
    if not wanted and len(present) == 1:
        wanted = present[0]
    if wanted.lower() in _TAKEN_NAMES:
        raise ModuleError(f"the name {wanted} is taken by platoonlab itself. Rename your type.")
    alike = [wanted] if wanted in present else [name for name in present if name.lower() == wanted.lower()]
    if len(alike) != 1:
        listed = ", ".join(present[:_MOST_LISTED]) + (", ..." if len(present) > _MOST_LISTED else "")
        cure = f"Name one of: {listed}." if present else "It defines none; add one."
        raise ModuleError(f"there is no type {wanted:.60}. {cure}" if wanted else f"no type is named. {cure}")
    return alike[0]

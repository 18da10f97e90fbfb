"""The scenario's own message types: read once from their files, then plain data for every node.

asn1tools is slow to import, so it is loaded only where a scenario has such a type.
"""

from typing import Any

from platoonbase.errors import InputError
from platoonbase.settings import Settings
from platoonbase.text import decode_text, printable, read_bytes
from v2x.messages import MESSAGE_SPELLINGS
from v2x.settings import CustomMessageSettings, MessageSettings
from v2x.wire.errors import ModuleError

_LIMIT_BYTES = 2**16
_TAKEN = {*MESSAGE_SPELLINGS, "other", "all", "error"}
"""The last three head rows of the radio figures and of `decode`."""
_MOST_LISTED = 30


class CustomType(Settings):
    name: str
    source: str
    """The ASN.1 text."""

    def compiled(self) -> Any:
        from v2x.wire.custom_module import compiled_types

        return compiled_types(self.source)[self.name]


def read_custom_types(messages: MessageSettings) -> tuple[CustomType, ...]:
    """In the order of `messages.custom`, which gives each its port and message id."""
    types: list[CustomType] = []
    for number, entry in enumerate(messages.custom):
        key = f"messages.custom.{number}"
        own = read_custom_type(entry, f"{key}.file", f"{key}.type")
        if own.name.lower() in (other.name.lower() for other in types):
            raise InputError(
                f"{key}.type: {entry.file}: {own.name} is listed twice. Remove one, or rename its type."
            )
        types.append(own)
    return tuple(types)


def read_custom_type(entry: CustomMessageSettings, file_key: str, type_key: str) -> CustomType:
    from v2x.wire.custom_module import check_sendable, compiled_types

    try:
        text = decode_text(read_bytes(entry.file, _LIMIT_BYTES), str(entry.file))
        text = printable(text.replace("\f", " ").replace("\v", " "))
        present = compiled_types(text)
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
    if not wanted and len(present) == 1:
        wanted = present[0]
    if wanted.lower() in _TAKEN:
        raise ModuleError(f"the name {wanted} is taken by platoonlab itself. Rename your type.")
    alike = [wanted] if wanted in present else [name for name in present if name.lower() == wanted.lower()]
    if len(alike) != 1:
        listed = ", ".join(present[:_MOST_LISTED]) + (", ..." if len(present) > _MOST_LISTED else "")
        cure = f"Name one of: {listed}." if present else "It defines none; add one."
        raise ModuleError(f"there is no type {wanted:.60}. {cure}" if wanted else f"no type is named. {cure}")
    return alike[0]

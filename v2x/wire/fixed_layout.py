"""UPER as plain arithmetic, for a type that is nothing but bounded integers in nested SEQUENCEs.

The layouts are worked out from the compiled ASN.1, one for each choice of optional fields. They cover valid
values without extensions. For all else they answer None, and asn1tools has the say.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

from asn1tools.codecs import per, uper

from v2x.wire.modules import compiled_types


class _Slot(NamedTuple):
    name: str
    lowest: int
    span: int
    shift: int
    mask: int


class _Layout(NamedTuple):
    length: int
    flags: int
    flag_mask: int
    """The bits that say what is present, and the padding."""
    slots: tuple[_Slot, ...]


class FixedLayout:
    """A value is one mapping of all its integers by name, however they are nested."""

    def __init__(self, type_name: str) -> None:
        root = compiled_types()[type_name].type
        integers = list(_integers(root))
        if len({integer.name for integer in integers}) < len(integers):
            raise TypeError(f"{type_name} has two integers of one name. Rename one.")
        optional = [integer for integer in integers if integer.optional]
        choices = (itertools.combinations(optional, count) for count in range(len(optional) + 1))
        layouts = (_layout(root, missing) for missing in itertools.chain(*choices))
        self._layouts = [({slot.name for slot in layout.slots}, layout) for layout in layouts]

    def encode(self, fields: Mapping[str, object]) -> bytes | None:
        for names, (length, word, _, slots) in self._layouts:
            if fields.keys() == names:
                for name, lowest, span, shift, _ in slots:
                    number = fields[name]
                    if type(number) is not int or not 0 <= number - lowest <= span:
                        return None
                    word |= (number - lowest) << shift
                return word.to_bytes(length)
        return None

    def decode(self, data: bytes) -> dict[str, int] | None:
        word = int.from_bytes(data)
        for _, (length, flags, flag_mask, slots) in self._layouts:
            if length == len(data) and word & flag_mask == flags:
                fields = {}
                for name, lowest, span, shift, mask in slots:
                    if (above := word >> shift & mask) > span:
                        return None
                    fields[name] = lowest + above
                return fields
        return None


@cache
def fixed_layout(type_name: str) -> FixedLayout:
    return FixedLayout(type_name)


def _layout(root: Any, missing: Sequence[Any]) -> _Layout:
    parts = list(_parts(root, missing))
    bits = sum(1 if isinstance(part, bool) else part.number_of_bits for part in parts)
    shift = bits + -bits % 8
    length, flags, flag_mask, slots = shift // 8, 0, (1 << shift) - 1, []
    for part in parts:
        if isinstance(part, bool):
            shift -= 1
            flags |= part << shift
        else:
            shift, mask = shift - part.number_of_bits, (1 << part.number_of_bits) - 1
            flag_mask ^= mask << shift
            slots.append(_Slot(part.name, part.minimum, part.maximum - part.minimum, shift, mask))
    return _Layout(length, flags, flag_mask, tuple(slots))


def _integers(member: Any) -> Iterator[Any]:
    """What is optional and no integer can only be absent here."""
    if isinstance(member, uper.Integer) and member.number_of_bits and not member.has_extension_marker:
        yield member
    elif isinstance(member, per.Sequence) and not member.optional:
        for inner in member.root_members:
            yield from _integers(inner)
    elif not member.optional:
        raise TypeError(f"{member.name} has no fixed layout. Make it OPTIONAL, or an extension.")


def _parts(member: Any, missing: Sequence[Any]) -> Iterator[Any]:
    """In the order of the bits: a flag as a bool, and an integer as its type."""
    if not isinstance(member, per.Sequence):
        yield member
        return
    present = [inner for inner in member.root_members if any(_integers(inner)) and inner not in missing]
    if member.additions is not None:
        yield False
    yield from (inner in present for inner in member.optionals)
    for inner in present:
        yield from _parts(inner, missing)

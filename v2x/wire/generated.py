"""UPER as plain arithmetic: a function for each type and direction, written from our compiled ASN.1.

They cover valid values of bounded integers, enumerations, bit strings of whole bytes, and sequences, choices
and lists of those. Of extensions they cover the short ones that a sequence is known to have. For all else
they answer None, and asn1tools has the say.
"""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any

from asn1tools.codecs import per, uper

from v2x.wire.modules import compiled_type

_MOST_ADDITIONS, _MOST_ADDITION_BYTES = 64, 127
"""Beyond these, UPER writes the count and the length in longer forms."""


@cache
def encoder(type_name: str) -> Callable[[Any], bytes | None]:
    code = _Code("given")
    code.add("word = 1")  # which keeps count of the leading zeros
    _write(code, compiled_type(type_name).type, "given")
    code.add("bits = word.bit_length() - 1", "return (word << -bits % 8).to_bytes((bits + 7) // 8 + 1)[1:]")
    return code.compiled(f"<encoder of {type_name}>")


@cache
def decoder(type_name: str) -> Callable[[bytes], Any]:
    code = _Code("data")
    code.add("word, left = int.from_bytes(data), 8 * len(data)")
    _read(code, compiled_type(type_name).type, "found")
    code.add("return None if word & (1 << left) - 1 else found")
    return code.compiled(f"<decoder of {type_name}>")


class _Code:
    def __init__(self, argument: str) -> None:
        self._lines, self._depth, self._names = [f"def code({argument}):", " try:"], 2, 0

    def name(self) -> str:
        self._names += 1
        return f"part{self._names}"

    def add(self, *lines: str) -> None:
        self._lines += (" " * self._depth + line for line in lines)

    @contextlib.contextmanager
    def under(self, heading: str) -> Iterator[None]:
        self.add(heading)
        self._depth += 1
        yield
        self._depth -= 1

    def write(self, number: str, bits: int) -> None:
        self.add(f"word = word << {bits} | {number}")

    def read(self, bits: int) -> str:
        """Return an expression, to be used at once.

        Past the end, the shift is negative and raises ValueError.
        """
        self.add(f"left -= {bits}")
        return f"(word >> left & {(1 << bits) - 1})"

    def compiled(self, title: str) -> Callable[[Any], Any]:
        source = "\n".join(
            [
                *self._lines,
                " except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError): return None",
            ]
        )
        names: dict[str, Callable[[Any], Any]] = {}
        exec(compile(source, title, "exec"), names)
        return names["code"]


def _write(code: _Code, member: Any, given: str) -> None:
    code.add(f"{(value := code.name())} = {given}")
    is_extended = " or ".join(f"{each.name!r} in {value}" for each in _additions(member))
    if _is_extensible(member):
        code.write(f"({is_extended or 0})", 1)
    match member:
        case uper.Integer() if _is_bounded(member):
            _write_bounded(code, member, value)
        case uper.Choice():
            code.add(f"{(index := code.name())} = {member.root_name_to_index}[{value}[0]]")
            code.write(index, member.root_number_of_bits)
            for number, each in member.root_index_to_member.items():
                with code.under(f"if {index} == {number}:"):
                    _write(code, each, f"{value}[1]")
        case per.Enumerated():
            code.write(f"{member.root_data_to_index}[{value}]", member.root_number_of_bits)
        case uper.BitString() if size := _whole_bytes(member):
            code.add(f"if len({value}[0]) != {size} or {value}[1] != {8 * size}: return None")
            code.write(f"int.from_bytes({value}[0])", 8 * size)
        case uper.SequenceOf() if _is_bounded(member):
            _write_bounded(code, member, f"len({value})")
            with code.under(f"for {(item := code.name())} in {value}:"):
                _write(code, member.element_type, item)
        case per.Sequence() if _has_plain_additions(member):
            is_present = {
                each.name: f"{each.name!r} in {value}"
                if each.optional
                else f"{value}.get({each.name!r}, {each.default!r}) != {each.default!r}"
                for each in member.optionals
            }
            for flag in is_present.values():
                code.write(f"({flag})", 1)
            for each in member.root_members:
                with code.under(f"if {is_present.get(each.name, True)}:"):
                    _write(code, each, f"{value}[{each.name!r}]")
            if is_extended:
                with code.under(f"if {is_extended}:"):
                    _write_additions(code, member.additions, value)
        case _:
            code.add("return None")


def _write_additions(code: _Code, additions: Sequence[Any], value: str) -> None:
    """Write how many there could be and which there are, and then each in whole bytes after its length."""
    code.write(str(len(additions) - 1), 7)
    for each in additions:
        code.write(f"({each.name!r} in {value})", 1)
    for each in additions:
        with code.under(f"if {each.name!r} in {value}:"):
            code.add(f"{(before := code.name())}, word = word, 1")
            _write(code, each, f"{value}[{each.name!r}]")
            code.add("bits = word.bit_length() - 1", "size = (bits + 7) // 8")
            code.add(f"if not 0 < size <= {_MOST_ADDITION_BYTES}: return None")
            code.add(f"word = ({before} << 8 | size) << 8 * size | (word ^ 1 << bits) << -bits % 8")


def _write_bounded(code: _Code, member: Any, number: str) -> None:
    code.add(f"if not {member.minimum} <= {number} <= {member.maximum}: return None")
    code.write(f"{number} - {member.minimum}" if member.minimum else number, member.number_of_bits)


def _read(code: _Code, member: Any, target: str) -> None:
    if _additions(member):
        code.add(f"{(is_extended := code.name())} = {code.read(1)}")
    elif _is_extensible(member):
        code.add(f"if {code.read(1)}: return None")
    match member:
        case uper.Integer() if _is_bounded(member):
            code.add(f"{target} = {_read_bounded(code, member)}")
        case uper.Choice():
            code.add(f"{(index := code.name())} = {code.read(member.root_number_of_bits)}")
            chosen = code.name()
            for number, each in member.root_index_to_member.items():
                with code.under(f"if {index} == {number}:"):
                    _read(code, each, chosen)
            code.add(f"{target} = {tuple(member.root_name_to_index)}[{index}], {chosen}")
        case per.Enumerated():
            names = tuple(member.root_index_to_data.values())
            code.add(f"{target} = {names}[{code.read(member.root_number_of_bits)}]")
        case uper.BitString() if size := _whole_bytes(member):
            code.add(f"{target} = {code.read(8 * size)}.to_bytes({size}), {8 * size}")
        case uper.SequenceOf() if _is_bounded(member):
            code.add(f"{target} = {(items := code.name())} = [None] * {_read_bounded(code, member)}")
            with code.under(f"for {(place := code.name())} in range(len({items})):"):
                _read(code, member.element_type, f"{items}[{place}]")
        case per.Sequence() if _has_plain_additions(member):
            is_present = {each.name: code.name() for each in member.optionals}
            for flag in is_present.values():
                code.add(f"{flag} = {code.read(1)}")
            defaults = {each.name: each.default for each in member.optionals if not each.optional}
            code.add(f"{target} = {(value := code.name())} = {defaults}")
            for each in member.root_members:
                with code.under(f"if {is_present.get(each.name, True)}:"):
                    _read(code, each, f"{value}[{each.name!r}]")
            if _additions(member):
                with code.under(f"if {is_extended}:"):
                    _read_additions(code, member.additions, value)
        case _:
            code.add("return None")


def _read_additions(code: _Code, additions: Sequence[Any], value: str) -> None:
    code.add(f"if {code.read(7)} != {len(additions) - 1}: return None")
    flags = [code.name() for _ in additions]
    for flag in flags:
        code.add(f"{flag} = {code.read(1)}")
    for flag, each in zip(flags, additions, strict=True):
        with code.under(f"if {flag}:"):
            code.add(f"size = {code.read(8)}", f"if not 0 < size <= {_MOST_ADDITION_BYTES}: return None")
            code.add(f"{(after := code.name())} = left - 8 * size")
            _read(code, each, f"{value}[{each.name!r}]")
            code.add(f"if not 0 <= left - {after} < 8: return None", f"left = {after}")


def _read_bounded(code: _Code, member: Any) -> str:
    number, bits = code.name(), member.number_of_bits
    code.add(f"{number} = {code.read(bits)}" + (f" + {member.minimum}" if member.minimum else ""))
    if member.maximum - member.minimum < (1 << bits) - 1:
        code.add(f"if {number} > {member.maximum}: return None")
    return number


def _is_bounded(member: Any) -> bool:
    return member.number_of_bits is not None


def _is_extensible(member: Any) -> bool:
    """Whether a value begins with a bit that says if it has extensions."""
    additions = ("additions", "additions_index_to_member", "additions_index_to_data")
    is_marked = getattr(member, "has_extension_marker", False)
    return is_marked or any(getattr(member, name, None) is not None for name in additions)


def _whole_bytes(bits: Any) -> int:
    is_plain = _is_bounded(bits) and bits.minimum == bits.maximum and not bits.has_named_bits
    return int(bits.minimum // 8) if is_plain and bits.minimum % 8 == 0 else 0


def _additions(member: Any) -> Sequence[Any]:
    """Return the members that a sequence has after its `...`."""
    return member.additions or () if isinstance(member, per.Sequence) else ()


def _has_plain_additions(sequence: Any) -> bool:
    additions = _additions(sequence)
    is_plain = all(each.optional and not isinstance(each, per.AdditionGroup) for each in additions)
    return is_plain and len(additions) <= _MOST_ADDITIONS

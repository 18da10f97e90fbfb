"""A user's ASN.1 module: compiled, and refused where we could not send it by the standard's rules."""

import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import accumulate
from typing import Any

import asn1tools
from asn1tools.codecs import per, uper
from asn1tools.parser import ParseSyntaxException, ignore_comments

from v2x.wire import modules
from v2x.wire.errors import ModuleError

MAX_VALUE_BYTES = 2200
"""With its headers, a frame then fits the 2,304 bytes of 802.11."""
MAX_NESTING = 12
MAX_FIELDS = 2000
MAX_EXPANSIONS = 20
"""The library copies a type at each of these, so a chain of them grows exponentially."""

_NESTING = {"{": 1, "(": 1, "}": -1, ")": -1}
_TOO_DEEP = f"nested more than {MAX_NESTING} levels deep. Flatten it."
_FORM = "A module reads `Name DEFINITIONS AUTOMATIC TAGS ::= BEGIN ... END`, and its names have no `_`."


@lru_cache(maxsize=16)
def compiled_types(text: str) -> dict[str, Any]:
    """The text's own types by name. It may import from our modules."""
    try:
        parse = _parse(text)
        own = list(parse)
        if any(source not in parse for module in parse.values() for source in module["imports"]):
            parse = modules.parse() | parse
        _join_ranges(parse)
        compiled = asn1tools.compile_dict(parse, "uper").modules
    except ModuleError:
        raise
    except asn1tools.ParseError as error:
        raise ModuleError(f"{_shortened(str(error))} Mend that line. {_FORM}") from None
    except asn1tools.Error as error:
        raise ModuleError(f"{_shortened(str(error))} Define it in this file, or mend the name.") from None
    except RecursionError:
        raise ModuleError(f"a type is defined by itself, or {_TOO_DEEP}") from None
    except Exception as error:  # the library stumbles in many ways over what it does not implement
        cause = _shortened(f"{type(error).__name__}: {error}")
        raise ModuleError(f"asn1tools cannot compile it ({cause}). Use plainer types.") from None
    return {name: kind for module in reversed(own) for name, kind in compiled[module].items()}


def check_sendable(name: str, compiled: Any) -> None:
    if _Survey().least_bits(compiled.type, (name,)) > 8 * MAX_VALUE_BYTES:
        raise ModuleError(f"every {name} is over the limit of {MAX_VALUE_BYTES} bytes. Make it smaller.")


def fields_of(kind: Any) -> dict[str, Any]:
    """The members of a compiled SEQUENCE or SET, or the alternatives of a CHOICE."""
    return {member.name: member for member in _members(kind)}


def _members(kind: Any) -> list[Any]:
    if isinstance(kind, per.Choice):
        members = [*kind.root_index_to_member.values(), *(kind.additions_index_to_member or {}).values()]
    else:
        members = list(kind.root_members)
        for addition in kind.additions or ():
            members += addition.root_members if isinstance(addition, per.AdditionGroup) else [addition]
    return members


def _parse(text: str) -> dict[str, Any]:
    # Word processors and web pages leave these, and the standard counts them as a space and a hyphen.
    text = text.translate({0xA0: " ", 0x2011: "-", 0x200B: None, 0xFEFF: None}) + "\n"
    try:
        brackets = re.findall(r"[{}()]", ignore_comments(text))
    except ParseSyntaxException as error:
        raise ModuleError(f"line {error.lineno}: {error.msg}. Close the comment.") from None
    if max(accumulate(_NESTING[each] for each in brackets), default=0) > MAX_NESTING:
        raise ModuleError(f"its brackets are {_TOO_DEEP}")
    parse = dict(asn1tools.parse_string(text))
    if (
        sum(len(part.keys() & {"components-of", "actual-parameters"}) for part in _parts(parse))
        > MAX_EXPANSIONS
    ):
        raise ModuleError(
            f"it uses COMPONENTS OF and parameterised types over {MAX_EXPANSIONS} times. Write some out."
        )
    return parse


def _parts(part: Any) -> Iterator[dict[str, Any]]:
    if isinstance(part, dict):
        yield part
        part = list(part.values())
    if isinstance(part, list):
        for each in part:
            yield from _parts(each)


def _join_ranges(parse: dict[str, Any]) -> None:
    """UPER codes `(1..3 | 7)` as `(1..7)`, where the library would keep only the first range."""
    constraints = [part.get(key) for part in _parts(parse) for key in ("restricted-to", "size")]
    for ranges in (each for each in constraints if isinstance(each, list)):
        root = ranges[: ranges.index(None)] if None in ranges else ranges
        ends = [end for each in root for end in (each if isinstance(each, tuple) else [each])]
        if len(root) > 1 and all(isinstance(end, int) for end in ends):
            ranges[: len(root)] = [(min(ends), max(ends))]


def _shortened(text: str) -> str:
    return text if len(text) <= 300 else f"{text[:200]} ... {text[-90:]}"


class _Survey:
    def __init__(self) -> None:
        self._fields = 0

    def least_bits(self, kind: Any, path: tuple[str, ...]) -> int:
        """A lower bound, which is zero only for a type that takes no bits at all."""
        self._fields += 1
        if self._fields > MAX_FIELDS:
            raise ModuleError(f"{path[0]} has more than {MAX_FIELDS} fields. Make it smaller.")
        if problem := _TOO_DEEP if len(path) > MAX_NESTING else _problem(kind):
            raise ModuleError(f"{'.'.join(path)} is {problem}")
        extensible = bool(getattr(kind, "has_extension_marker", False))
        if isinstance(kind, per.MembersType | per.Choice):
            bits = {name: self.least_bits(each, (*path, name)) for name, each in fields_of(kind).items()}
            if isinstance(kind, per.Choice):
                return min(bits.values()) + (len(bits) > 1)
            always = [member.name for member in kind.root_members if member not in kind.optionals]
            return sum(bits[name] for name in always) + len(kind.optionals) + (kind.additions is not None)
        if isinstance(kind, per.ArrayType):
            # A few hostile bytes could otherwise stand for millions of items.
            if not (item_bits := self.least_bits(kind.element_type, (*path, "item"))):
                raise ModuleError(f"{'.'.join(path)} lists items that hold nothing. Send their number.")
            return _least_size(kind, item_bits)
        if isinstance(kind, per.OctetString | per.BitString | per.KnownMultiplierStringType):
            item_bits = 8 if isinstance(kind, per.OctetString) else getattr(kind, "bits_per_character", 1)
            return _least_size(kind, item_bits)
        if isinstance(kind, per.Enumerated):
            return int(kind.root_number_of_bits + (kind.additions_index_to_data is not None))
        if isinstance(kind, uper.Integer) and kind.number_of_bits is not None:
            return int(kind.number_of_bits + extensible)
        return 0 if isinstance(kind, per.Null) else 1


def _least_size(kind: Any, item_bits: int) -> int:
    if kind.has_extension_marker or not isinstance(kind.minimum, int):
        return 1
    return int(kind.minimum * item_bits + (kind.minimum != kind.maximum))


def _problem(kind: Any) -> str | None:
    if isinstance(kind, per.Recursive):
        return f"a {kind.type_name} within itself, so it could nest without end. Use a SEQUENCE OF."
    if isinstance(kind, per.MembersType | per.Choice) and len(fields_of(kind)) < len(_members(kind)):
        return "a type with two fields of one name. Rename one."
    if isinstance(kind, per.Any | uper.OpenType):
        return "of an open type (ANY), which has no UPER coding here. Use an OCTET STRING or a CHOICE."
    if isinstance(kind, uper.Integer) and kind.minimum is None and kind.has_extension_marker is not None:
        return "bounded on one side only, which asn1tools codes wrongly. Give both bounds, as in (0..65535)."
    if isinstance(kind, uper.Integer) and kind.minimum is not None and kind.minimum > kind.maximum:
        return f"an empty range, {kind.minimum}..{kind.maximum}. Put the lower bound first."
    return None

"""A user's own ASN.1: its module compiled and checked, and its values coded in UPER.

Left to itself, asn1tools codes some types wrongly, skips misspelt fields and damages some values in silence.
So a type that it cannot code by the standard is refused, and every value is checked.
"""

import re
from collections.abc import Iterator, Mapping
from functools import lru_cache
from itertools import accumulate
from numbers import Integral, Real
from typing import Any

import asn1tools
from asn1tools.codecs import per, uper
from asn1tools.parser import ParseSyntaxException, ignore_comments

from v2x.wire import modules
from v2x.wire.errors import FrameError, ModuleError, RangeError
from v2x.wire.uper import Bits

MAX_VALUE_BYTES = 2200
"""With its headers, a frame then fits the 2,304 bytes of 802.11."""
MAX_NESTING = 12
MAX_FIELDS = 2000
MAX_EXPANSIONS = 20
"""Of COMPONENTS OF and parameterised types. Each copies a type, so a chain of them grows exponentially."""

_NESTING = {"{": 1, "(": 1, "}": -1, ")": -1}
_TOO_DEEP = f"nested more than {MAX_NESTING} levels deep. Flatten it."
_FORM = "A module reads `Name DEFINITIONS AUTOMATIC TAGS ::= BEGIN ... END`, and its names have no `_`."


@lru_cache(maxsize=16)
def compile_module(text: str) -> dict[str, Any]:
    """Return the text's own types by name. It may import from our modules. Raises ModuleError."""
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
    """Raise ModuleError unless values of this type can be sent."""
    if _TypeCheck().least_bits(compiled.type, (name,)) > 8 * MAX_VALUE_BYTES:
        raise ModuleError(f"every {name} is over the limit of {MAX_VALUE_BYTES} bytes. Make it smaller.")


def encode(name: str, compiled: Any, value: Any) -> bytes:
    try:
        value = _checked(name, compiled, value)
        # A value of no bits is sent as one zero byte (X.691, 11.1).
        data = bytes(compiled.encode(value)) or b"\0"
    except RangeError:
        raise
    except Exception as error:  # the library's errors are of many classes
        raise RangeError(f"{error!s:.300}") from None
    if len(data) > MAX_VALUE_BYTES:
        raise RangeError(f"it takes {len(data)} bytes, over the limit of {MAX_VALUE_BYTES}")
    try:
        _check_arrival(value, decode(name, compiled, data), name)
    except FrameError as error:
        raise RangeError(f"it would not be readable ({error}); check the sizes of its strings") from None
    return data


def decode(name: str, compiled: Any, data: bytes) -> Any:
    if not 0 < len(data) <= MAX_VALUE_BYTES:
        raise FrameError(f"not a valid {name}: it has {len(data)} bytes")
    bits = Bits(data)
    try:
        value = _checked(name, compiled, compiled.type.decode(bits))
    except Exception as error:
        raise FrameError(f"not a valid {name}: {error!s:.300}") from None
    if any(rest := data[len(data) - bits.number_of_bits // 8 :]):
        raise FrameError(f"not a valid {name}: {len(rest)} of its {len(data)} bytes are left over")
    return value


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
    """Return every dict in a parse, at any depth."""
    if isinstance(part, dict):
        yield part
        part = list(part.values())
    if isinstance(part, list):
        for each in part:
            yield from _parts(each)


def _join_ranges(parse: dict[str, Any]) -> None:
    """Rewrite `(1..3 | 7)` as `(1..7)`, as UPER codes it. The library would keep only the first range."""
    constraints = [part.get(key) for part in _parts(parse) for key in ("restricted-to", "size")]
    for ranges in (each for each in constraints if isinstance(each, list)):
        root = ranges[: ranges.index(None)] if None in ranges else ranges
        ends = [end for each in root for end in (each if isinstance(each, tuple) else [each])]
        if len(root) > 1 and all(isinstance(end, int) for end in ends):
            ranges[: len(root)] = [(min(ends), max(ends))]


def _shortened(text: str) -> str:
    return text if len(text) <= 300 else f"{text[:200]} ... {text[-90:]}"


class _TypeCheck:
    def __init__(self) -> None:
        self._fields = 0

    def least_bits(self, kind: Any, path: tuple[str, ...]) -> int:
        """Check a type and all in it. Returns a lower bound on its bits, zero only if it takes none."""
        self._fields += 1
        if self._fields > MAX_FIELDS:
            raise ModuleError(f"{path[0]} has more than {MAX_FIELDS} fields. Make it smaller.")
        if problem := _TOO_DEEP if len(path) > MAX_NESTING else _problem(kind):
            raise ModuleError(f"{'.'.join(path)} is {problem}")
        extensible = bool(getattr(kind, "has_extension_marker", False))
        if isinstance(kind, per.MembersType | per.Choice):
            bits = {name: self.least_bits(each, (*path, name)) for name, each in _fields_of(kind).items()}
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
    """Return why a type cannot be sent, and the cure. None if it can."""
    if isinstance(kind, per.Recursive):
        return f"a {kind.type_name} within itself, so it could nest without end. Use a SEQUENCE OF."
    if isinstance(kind, per.MembersType | per.Choice) and len(_fields_of(kind)) < len(_members(kind)):
        return "a type with two fields of one name. Rename one."
    if isinstance(kind, per.Any | uper.OpenType):
        return "of an open type (ANY), which has no UPER coding here. Use an OCTET STRING or a CHOICE."
    if isinstance(kind, uper.Integer) and kind.minimum is None and kind.has_extension_marker is not None:
        return "bounded on one side only, which asn1tools codes wrongly. Give both bounds, as in (0..65535)."
    if isinstance(kind, uper.Integer) and kind.minimum is not None and kind.minimum > kind.maximum:
        return f"an empty range, {kind.minimum}..{kind.maximum}. Put the lower bound first."
    return None


def _fields_of(kind: Any) -> dict[str, Any]:
    """Return the members of a compiled SEQUENCE or SET, or the alternatives of a CHOICE."""
    return {member.name: member for member in _members(kind)}


def _members(kind: Any) -> list[Any]:
    if isinstance(kind, per.Choice):
        members = [*kind.root_index_to_member.values(), *(kind.additions_index_to_member or {}).values()]
    else:
        members = list(kind.root_members)
        for addition in kind.additions or ():
            members += addition.root_members if isinstance(addition, per.AdditionGroup) else [addition]
    return members


def _checked(name: str, compiled: Any, value: Any) -> Any:
    value = _plain(compiled.type, value, name)
    compiled.check_types(value)
    compiled.check_constraints(value)
    return value


def _plain(kind: Any, value: Any, path: str) -> Any:
    """Return a copy in the library's own types.

    NumPy's numbers and arrays, and tuples for lists, are welcome.
    """
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(kind, per.MembersType):
        return _plain_members(kind, value, path)
    if isinstance(kind, per.Choice):
        fields = _fields_of(kind)
        is_pair = isinstance(value, tuple | list) and len(value) == 2 and value[0] in list(fields)
        _expect(is_pair, path, value, f"a pair (name, value), with a name of {', '.join(fields)}")
        return value[0], _plain(fields[value[0]], value[1], f"{path}.{value[0]}")
    if isinstance(kind, per.ArrayType):
        _expect(isinstance(value, list | tuple), path, value, "a list")
        return [_plain(kind.element_type, item, f"{path}[{at}]") for at, item in enumerate(value)]
    if isinstance(kind, per.Enumerated):
        names = [*kind.root_data_to_index, *(kind.additions_data_to_index or ())]
        _expect(value in names, path, value, f"one of {', '.join(names)}")
    elif isinstance(kind, uper.Integer):
        is_whole = isinstance(value, Integral) and not isinstance(value, bool)
        _expect(is_whole, path, value, "an int; scale it to the field's unit and round() it")
        return int(value)
    elif isinstance(kind, per.Real):
        _expect(isinstance(value, Real) and not isinstance(value, bool), path, value, "a number")
        return float(value)
    return value


def _plain_members(kind: Any, value: Any, path: str) -> dict[str, Any]:
    fields = _fields_of(kind)
    _expect(isinstance(value, Mapping), path, value, f"a dict with the keys {', '.join(fields)}")
    for name in value:
        if name not in fields:
            raise RangeError(f"{path} has no field {name!r:.60}. Its fields are {', '.join(fields)}")
    for member in kind.root_members:
        if member.name not in value and member not in kind.optionals:
            raise RangeError(f"{path}.{member.name} is missing, and it is not OPTIONAL")
    return {
        name: _plain(fields[name], part, f"{path}.{name}")
        for name, part in value.items()
        if part is not None or not fields[name].optional or isinstance(fields[name], per.Null)
    }


def _check_arrival(sent: Any, read: Any, path: str) -> None:
    """Raise RangeError if a value would be read as another than was sent."""
    match sent:
        case dict():
            for name, part in sent.items():
                if name not in read:
                    raise RangeError(f"{path}.{name} cannot go without the additions before and beside it")
                _check_arrival(part, read[name], f"{path}.{name}")
        case list() if len(sent) == len(read):
            for at, (one, other) in enumerate(zip(sent, read, strict=True)):
                _check_arrival(one, other, f"{path}[{at}]")
        case (str() as name, chosen) if name == read[0]:
            _check_arrival(chosen, read[1], f"{path}.{name}")
        case int() | str() | bytes() | list() | (str(), _) if sent != read:
            raise RangeError(f"{path} is {sent!r:.60}, which would arrive as {read!r:.60}; check its size")


def _expect(holds: bool, path: str, value: Any, wanted: str) -> None:
    if not holds:
        raise RangeError(f"{path} is {value!r:.60}, and must be {wanted}")

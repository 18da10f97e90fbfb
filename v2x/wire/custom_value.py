"""The value of a user's own message, to UPER and back.

Left to itself, asn1tools skips misspelt fields and damages some values in silence, so we check first.
"""

from collections.abc import Collection, Mapping
from numbers import Integral, Real
from typing import Any

from asn1tools.codecs import per, uper

from v2x.wire.custom_module import MAX_VALUE_BYTES, fields_of
from v2x.wire.errors import FrameError, RangeError
from v2x.wire.uper import Bits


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


def _checked(name: str, compiled: Any, value: Any) -> Any:
    value = _plain(compiled.type, value, name)
    compiled.check_types(value)
    compiled.check_constraints(value)
    return value


def _plain(kind: Any, value: Any, path: str) -> Any:
    """A copy in the library's own types. NumPy's numbers and arrays, and tuples for lists, are welcome."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(kind, per.MembersType):
        return _plain_members(kind, value, path)
    if isinstance(kind, per.Choice):
        fields = fields_of(kind)
        is_pair = isinstance(value, tuple | list) and len(value) == 2 and value[0] in list(fields)
        _expect(is_pair, path, value, f"a pair (name, value), with a name of {_listed(fields)}")
        return value[0], _plain(fields[value[0]], value[1], f"{path}.{value[0]}")
    if isinstance(kind, per.ArrayType):
        _expect(isinstance(value, list | tuple), path, value, "a list")
        return [_plain(kind.element_type, item, f"{path}[{at}]") for at, item in enumerate(value)]
    if isinstance(kind, per.Enumerated):
        names = [*kind.root_data_to_index, *(kind.additions_data_to_index or ())]
        _expect(value in names, path, value, f"one of {_listed(names)}")
    elif isinstance(kind, uper.Integer):
        is_whole = isinstance(value, Integral) and not isinstance(value, bool)
        _expect(is_whole, path, value, "an int; scale it to the field's unit and round() it")
        return int(value)
    elif isinstance(kind, per.Real):
        _expect(isinstance(value, Real) and not isinstance(value, bool), path, value, "a number")
        return float(value)
    return value


def _plain_members(kind: Any, value: Any, path: str) -> dict[str, Any]:
    fields = fields_of(kind)
    _expect(isinstance(value, Mapping), path, value, f"a dict with the keys {_listed(fields)}")
    for name in value:
        if name not in fields:
            raise RangeError(f"{path} has no field {name!r:.60}. Its fields are {_listed(fields)}")
    for member in kind.root_members:
        if member.name not in value and member not in kind.optionals:
            raise RangeError(f"{path}.{member.name} is missing, and it is not OPTIONAL")
    return {
        name: _plain(fields[name], part, f"{path}.{name}")
        for name, part in value.items()
        if part is not None or not fields[name].optional or isinstance(fields[name], per.Null)
    }


def _check_arrival(sent: Any, read: Any, path: str) -> None:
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


def _listed(names: Collection[str]) -> str:
    return ", ".join(names)

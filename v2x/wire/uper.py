"""UPER with constraints checked in both directions: by generated code where that can, else by asn1tools."""

from typing import Any

import asn1tools
from asn1tools.codecs import OutOfDataError
from asn1tools.codecs.uper import Decoder

from v2x.wire.errors import FrameError, RangeError
from v2x.wire.generated import decoder, encoder
from v2x.wire.modules import compiled_type

Value = dict[str, Any]
"""An ASN.1 SEQUENCE as asn1tools holds it."""


def encode(type_name: str, value: Value) -> bytes:
    if data := encoder(type_name)(value):
        return data
    if fault := _constraint_fault(type_name, value):
        raise RangeError(fault)
    try:
        return bytes(compiled_type(type_name).encode(value))
    except asn1tools.EncodeError as error:
        raise RangeError(str(error)) from None


def decode(type_name: str, data: bytes) -> Value:
    """Return the value in `data`, which nothing but zeros may follow."""
    value: Value | None = decoder(type_name)(data)
    if value:
        return value
    value, rest = decode_start(type_name, data)
    if any(rest):
        raise FrameError(f"not a valid {type_name}: {len(rest)} of its {len(data)} bytes are left over")
    return value


def decode_start(type_name: str, data: bytes) -> tuple[Value, bytes]:
    """Return the value at the start of `data`, and the whole bytes after it."""
    bits = Bits(data)
    try:
        value: Value = compiled_type(type_name).type.decode(bits)
    except OutOfDataError:
        raise FrameError(f"the {type_name} is cut short: it needs more than its {len(data)} bytes") from None
    except (asn1tools.Error, NotImplementedError, ValueError) as error:
        raise FrameError(f"not a valid {type_name}: {error}") from None
    if fault := _constraint_fault(type_name, value):
        raise FrameError(f"not a valid {type_name}: {fault}")
    return value, data[len(data) - bits.number_of_bits // 8 :]


class Bits(Decoder):  # type: ignore[misc]
    """The library's bit reader with shorter paths for its hottest calls. It shows what is left unread."""

    number_of_bits: int

    def read_bit(self) -> int:
        if not self.number_of_bits:
            raise OutOfDataError(self.total_number_of_bits)
        self.number_of_bits -= 1
        return 1 if self.value[~self.number_of_bits] == "1" else 0

    def read_non_negative_binary_integer(self, width: int) -> int:
        start = self.total_number_of_bits - self.number_of_bits
        if width > self.number_of_bits:
            raise OutOfDataError(start)
        self.number_of_bits -= width
        return int(self.value[start : start + width] or "0", 2)


def _constraint_fault(type_name: str, value: Value) -> str | None:
    try:
        compiled_type(type_name).check_constraints(value)
    except asn1tools.ConstraintsError as error:
        return str(error)
    return None

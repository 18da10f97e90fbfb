"""UPER through asn1tools, with constraints checked in both directions."""

from functools import cache
from pathlib import Path
from typing import Any

from v2x.wire.faults import FrameError, RangeError

Value = dict[str, Any]
"""An ASN.1 SEQUENCE as asn1tools holds it."""


@cache
def compiled_types() -> dict[str, Any]:
    # Imported here, because the channel emulator reads headers only and should not pay for the library.
    import asn1tools

    package = Path(__file__).resolve().parent.parent
    folder = package / "_asn1" if (package / "_asn1").is_dir() else package.parent / "asn1"
    return dict(asn1tools.compile_files(sorted(map(str, folder.glob("*.asn"))), "uper").types)


def encode(type_name: str, value: Value) -> bytes:
    import asn1tools

    compiled = compiled_types()[type_name]
    try:
        compiled.check_constraints(value)
    except asn1tools.ConstraintsError as error:
        raise RangeError(str(error)) from None
    return bytes(compiled.encode(value))


def decode(type_name: str, data: bytes) -> Value:
    """The value in `data`, which nothing but zeros may follow."""
    value, rest = decode_start(type_name, data)
    if any(rest):
        raise FrameError(f"not a valid {type_name}: {len(rest)} of its {len(data)} bytes are left over")
    return value


def decode_start(type_name: str, data: bytes) -> tuple[Value, bytes]:
    """The value at the start of `data`, and the whole bytes after it."""
    from asn1tools import Error
    from asn1tools.codecs import OutOfDataError
    from asn1tools.codecs.uper import Decoder

    compiled = compiled_types()[type_name]
    # Our own decoder object, because the library's decode() does not say how many bits it left unread.
    bits = Decoder(data)
    try:
        value: Value = compiled.type.decode(bits)
        compiled.check_constraints(value)
    except OutOfDataError:
        raise FrameError(f"the {type_name} is cut short: it needs more than its {len(data)} bytes") from None
    except (Error, NotImplementedError, ValueError) as error:
        raise FrameError(f"not a valid {type_name}: {error}") from None
    return value, data[len(data) - bits.number_of_bits // 8 :]

"""The standards' other messages, such as CAM and BSM: told from damaged bytes, and not decoded."""

from v2x.wire import uper
from v2x.wire.errors import FrameError
from v2x.wire.frame import MESSAGE_ID, PDU_HEADER_BYTES, PROTOCOL_VERSION

CUSTOM = "custom"
"""What a user's own message is called while its ASN.1 type is not at hand."""
CUSTOM_PLACES = {message_id: kind for kind, message_id in MESSAGE_ID.items() if isinstance(kind, int)}

_ETSI = {
    **{1: "DENM", 2: "CAM", 3: "POI", 6: "IVIM", 7: "EV-RSR", 9: "SREM", 10: "SSEM", 11: "EVCSN"},
    **{12: "SAEM", 13: "RTCMEM", 14: "CPM", 15: "IMZM", 16: "VAM", 20: "MCM"},
    **dict.fromkeys(CUSTOM_PLACES, CUSTOM),
}
_J2735 = {
    **{20: "BSM", 21: "CSR", 22: "EVA", 23: "ICA", 24: "NMEA", 25: "PDM", 26: "PVD", 27: "RSA"},
    **{28: "RTCM", 29: "SRM", 30: "SSM", 31: "TIM", 32: "PSM", 33: "RSM", 41: "SDSM"},
}
# ETSI's messages do not give their length, but their mandatory fields need at least this.
_LEAST_BODY_BYTES = {"CAM": 20, "DENM": 32}


class OtherTypeError(FrameError):
    def __init__(self, message: str, other_type: str) -> None:
        super().__init__(message)
        self.other_type = other_type


def type_of(data: bytes) -> str | None:
    """By the first two bytes alone."""
    if len(data) < 2 or data[0] > PROTOCOL_VERSION:
        return None
    return (_ETSI if data[0] else _J2735).get(data[1])


def refusal(data: bytes) -> FrameError:
    """An OtherTypeError if the message is sound as far as its header and its length tell."""
    message_id = f"{'ETSI' if data[0] else 'J2735'} message id {data[1]}"
    if (name := type_of(data)) is None:
        return FrameError(f"{message_id} is not supported")
    try:
        body = data[PDU_HEADER_BYTES:] if data[0] else uper.decode_start("MessageFrame", data)[0]["value"]
    except FrameError:
        body = b""
    if len(body) < _LEAST_BODY_BYTES.get(name, 1):
        return FrameError(f"{message_id} ({name}) is cut short")
    if name == CUSTOM:
        key = f"messages.custom.{CUSTOM_PLACES[data[1]]}"
        return OtherTypeError(f"a run's own message, {key}; name its type with --asn FILE:TYPE", name)
    return OtherTypeError(f"{message_id} ({name}) is not supported", name)

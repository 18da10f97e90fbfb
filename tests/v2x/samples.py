"""One of each message, and the codec for them."""

from pathlib import Path

from v2x.codec import Codec
from v2x.frame import HEADER_BYTES
from v2x.messages import Colour, IntersectionMap, Lane, Pam, Pcm, Phase, Sender, Spat, Split
from v2x.reference import Reference

CODEC = Codec(Reference())
SENDER = Sender(0.0, 0.0)

PCM = Pcm(3, 12.345, 1, 7, 2, -22.6, 4.5, 13.89, -0.125, 1.5, 6.8)
PAM = Pam(1, 12.5, 9, 7, (1, 2, 3), 27.1, 13.89, 31.25, 2, Split(7, (3,)), 0)
PHASES = (
    Phase(Colour.RED, 20.0, 20.0),
    Phase(Colour.GREEN, 30.0, 34.5, 31.0),
    Phase(Colour.AMBER, 33.0, None),
)
SPAT = Spat(1002, 12.407, 2, {1: PHASES})
MAP = IntersectionMap(1002, 12.0, 2, 0.0, 0.0, (Lane(1, 1, ((0.0, 0.0), (-40.0, 3.5), (-340.0, 3.5))),))
MESSAGES = (PCM, PAM, SPAT, MAP)


def frame_of(message):
    return CODEC.encode(message, SENDER)


def pdu_of(message):
    return frame_of(message)[HEADER_BYTES:]


def received(message):
    return CODEC.decode(frame_of(message))


def message_frame(message):
    """The body of one of our SPaTs or MAPs in a J2735 MessageFrame."""
    body = pdu_of(message)[6:]
    length = bytes([len(body)]) if len(body) < 128 else (0x8000 | len(body)).to_bytes(2)
    return bytes([0, 19 if isinstance(message, Spat) else 18]) + length + body


WARNING_ASN = Path(__file__).with_name("warning.asn")

"""Messages to whole frames and back."""

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from struct import error as packing_error

from v2x.custom_types import CustomType
from v2x.messages import (
    CustomMessage,
    Header,
    IntersectionMap,
    Lhm,
    Message,
    MessageType,
    Pam,
    Pcm,
    Sender,
    Spat,
)
from v2x.reference import Reference
from v2x.wire import custom_value, frame as framing, generated, mapem, platooning, relay, spatem, uper
from v2x.wire.clock import Clock
from v2x.wire.errors import FrameError, RangeError
from v2x.wire.plane import Plane
from v2x.wire.spatem import MAX_PHASE_AHEAD_S

__all__ = [
    "MAX_ACCEL_MPS2",
    "MAX_ARRIVAL_AHEAD_S",
    "MAX_BRAKE_MPS2",
    "MAX_GAP_M",
    "MAX_LANE_NODES",
    "MAX_PHASES",
    "MAX_PHASE_AHEAD_S",
    "MAX_PLATOON_LENGTH_M",
    "MAX_ROUTE_OFFSET_M",
    "MAX_SPEED_MPS",
    "MAX_VEHICLE_LENGTH_M",
    "Codec",
    "FrameError",
    "RangeError",
    "preload",
]

# What the fields in asn1/ can carry. Speeds, lengths and brakes start at zero; the rest reach as far below.
MAX_SPEED_MPS = 163.82
MAX_VEHICLE_LENGTH_M = 100.0
MAX_PLATOON_LENGTH_M = 10_000.0
MAX_ACCEL_MPS2 = 16.0
MAX_BRAKE_MPS2 = 25.5
MAX_GAP_M = 2_000.0
MAX_ROUTE_OFFSET_M = 2_000_000.0
MAX_ARRIVAL_AHEAD_S = 86_400.0

MAX_PHASES = 16
"""In one signal group of a SPaT."""
MAX_LANE_NODES = 63

_MAX_RUN_MS = 2**31
_REMEMBERED_FRAMES = 512
_READERS: dict[MessageType, Callable[[uper.Value, int], Message]] = {
    MessageType.PCM: platooning.read_pcm,
    MessageType.PAM: platooning.read_pam,
    MessageType.LHM: relay.read_lhm,
}
_PCM, _SPAT, _MAP = MessageType.PCM, MessageType.SPAT, MessageType.MAP
"""Looked up once: an enum's attributes are slow."""


def preload() -> None:
    """Compile the ASN.1 modules now, so that processes forked later share the work."""
    for type_name in (*_READERS, "SPATEM", "MAPEM"):
        generated.encoder(type_name)
        generated.decoder(type_name)


class Codec:
    def __init__(
        self, reference: Reference, custom_types: Sequence[CustomType] = (), clock_offset_ms: int = 0
    ) -> None:
        """A station whose clock is ahead sends all its times later, and reads all others as earlier."""
        self._clock, self._plane = _clock_and_plane(reference)
        if clock_offset_ms:
            self._clock = Clock(reference.start_time, clock_offset_ms)
        self._custom = {own.name: (place, own.compiled()) for place, own in enumerate(custom_types)}
        self._names: dict[framing.Kind, str] = {kind: kind for kind in MessageType}
        self._names.update(enumerate(self._custom))
        self.custom_names = tuple(self._custom)

    def __deepcopy__(self, memo: dict[int, object]) -> "Codec":
        """A codec never changes, so copies of a run share it."""
        return self

    def encode(self, message: Message, sender: Sender) -> bytes:
        """The whole frame. Raises RangeError for a value that its field cannot carry."""
        try:
            generated_ms = round(message.generated_s * 1000)
            if not -_MAX_RUN_MS <= generated_ms < _MAX_RUN_MS:
                raise RangeError(f"generated_s of {message.generated_s} is over 24 days from the start")
            kind, pdu = self._encode_pdu(message)
            its_ms = self._clock.start_its_ms + generated_ms
            return framing.wrap(pdu, kind, message.station_id, its_ms, sender, self._plane)
        # Rounding refuses NaN with a ValueError and infinity with an OverflowError.
        # A PAM of the user's own making may hold anything.
        except (ValueError, OverflowError, TypeError, AttributeError, packing_error) as error:
            name = message.type if isinstance(message, CustomMessage) else type(message).__name__
            raise RangeError(f"station {message.station_id} cannot send this {name}: {error}") from None

    def peek(self, frame: bytes) -> Header | None:
        """What the headers say, or None if this is no frame of a known type."""
        (header,) = self.peek_all([frame])
        return header and Header(*header)

    def peek_all(self, frames: Iterable[bytes]) -> list[tuple[str, int, float] | None]:
        """As plain tuples, which are quicker to make. Most frames of an inbox have the same time."""
        headers: list[tuple[str, int, float] | None] = []
        last_its_ms, generated_s = -1, 0.0
        for header in map(framing.read_header, frames):
            if header is None or header[0] not in self._names:
                headers.append(None)
                continue
            kind, station_id, its_ms = header
            if its_ms != last_its_ms:
                last_its_ms, generated_s = its_ms, self._clock.run_ms(its_ms) / 1000
            headers.append((self._names[kind], station_id, generated_s))
        return headers

    def sender(self, frame: bytes) -> Sender:
        """Where the headers put the sender of a frame that `peek` knows."""
        return framing.read_sender(frame, self._plane)

    def decode(self, frame: bytes | bytearray) -> Message:
        """Raises FrameError, and nothing else, whatever the bytes."""
        frame = bytes(frame)
        if self._custom and (header := self.peek(frame)) and header.type in self._custom:
            return self._decode_custom(header, framing.unwrap(frame))
        return _decode(frame, self._clock, self._plane)

    def _decode_custom(self, header: Header, pdu: bytes) -> CustomMessage:
        """Never remembered: the value is the receiver's to change."""
        name, station_id, generated_s = header
        value = custom_value.decode(name, self._custom[name][1], pdu[framing.PDU_HEADER_BYTES :])
        return CustomMessage(station_id, generated_s, name, value)

    def _encode_custom(self, message: CustomMessage) -> tuple[int, bytes]:
        if not isinstance(message.type, str) or message.type not in self._custom:
            raise RangeError(f"messages.custom lists {', '.join(self._custom) or 'no type'}; add it there")
        place, compiled = self._custom[message.type]
        header = uper.encode("ItsPduHeader", framing.pdu_header(place, message.station_id))
        return place, header + custom_value.encode(message.type, compiled, message.value)

    def _encode_pdu(self, message: Message) -> tuple[framing.Kind, bytes]:
        zero_its_ms = self._clock.start_its_ms
        match message:
            case Pcm():
                return _PCM, uper.encode(_PCM, platooning.pcm_value(message, zero_its_ms))
            case Spat():
                return _SPAT, spatem.encode(message, self._clock)
            case Pam():
                return MessageType.PAM, uper.encode("PAM", platooning.pam_value(message, zero_its_ms))
            case IntersectionMap():
                return _MAP, mapem.encode(message, self._plane)
            case Lhm():
                return MessageType.LHM, uper.encode("LHM", relay.lhm_value(message, zero_its_ms))
            case CustomMessage():
                return self._encode_custom(message)


@lru_cache(maxsize=8)
def _clock_and_plane(reference: Reference) -> tuple[Clock, Plane]:
    """The same two objects for equal references, so that a process's codecs share what they remember."""
    return Clock(reference.start_time), Plane(reference.latitude_deg, reference.longitude_deg)


@lru_cache(maxsize=_REMEMBERED_FRAMES)
def _decode(frame: bytes, clock: Clock, plane: Plane) -> Message:
    header = framing.read_header(frame)
    if header is None:
        raise FrameError("not a GeoNetworking frame with a PAM, PCM, LHM, SPaT or MAP")
    kind, _, its_ms = header
    if not isinstance(kind, MessageType):
        raise FrameError(f"a frame of messages.custom.{kind}, which this scenario does not have")
    pdu = framing.unwrap(frame)
    generated_ms = clock.run_ms(its_ms)
    if kind is _SPAT:
        return spatem.decode(pdu, generated_ms, clock)
    if kind is _MAP:
        return mapem.decode(pdu, generated_ms, plane)
    message = _READERS[kind](uper.decode(kind, pdu), clock.start_its_ms)
    # A damaged time far in the future would otherwise outrank every later message.
    if message.generated_s != generated_ms / 1000:
        raise FrameError(f"the {kind} and its frame disagree about the time")
    return message

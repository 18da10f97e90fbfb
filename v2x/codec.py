"""Messages to whole frames and back, and the limits of what they can carry."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from struct import error as packing_error
from typing import Self

from v2x.frame import FrameReader, Sender, read_subject, sender_of, unwrap, wrap
from v2x.geonetworking import packet_in
from v2x.message_type import AnyMessageType, Message, Switch
from v2x.messages import MESSAGE_TYPES, CustomMessage, CustomType, message_types
from v2x.messages.spat import MAX_PHASE_AHEAD_S as MAX_PHASE_AHEAD_S
from v2x.reference import Reference
from v2x.wire import generated
from v2x.wire.errors import FrameError as FrameError, RangeError as RangeError
from v2x.wire.units import Clock, Plane, Units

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
"""The most in one signal group of a SPaT."""
MAX_LANE_NODES = 63

_MAX_RUN_MS = 2**31
_STATION_BITS = 32
_REMEMBERED_FRAMES = 512


Label = tuple[AnyMessageType, int, float, int]
"""What a frame's headers tell: its type, its sender, when it was generated, and its `stream_key`.

It is a plain tuple, since those are quicker to unpack.
"""


def stream_key(station_id: int, subject: int) -> int:
    """Combine a sender and what it reports on, such as a SPaT's intersection. With no subject, that is 0."""
    return subject << _STATION_BITS | station_id


def sender_in(key: int) -> int:
    """Return the station id in a `stream_key`."""
    return key & (1 << _STATION_BITS) - 1


class Codec:
    """Encodes and decodes the frames of one run, for one station."""

    def __init__(
        self, reference: Reference, custom_types: Sequence[CustomType] = (), clock_offset_ms: int = 0
    ) -> None:
        """Set up. With `clock_offset_ms`, the station sends its times that much later, and reads earlier."""
        self.types = message_types(tuple(custom_types))
        self._units = _shared_units(reference, clock_offset_ms)
        self.label = _shared_labeller(self.types, self._units.clock)
        """Reads a frame's `Label`, or None. The receivers in one process do that once for all of them."""
        self._types_of = {kind.message_class: kind for kind in self.types if kind in MESSAGE_TYPES}
        self.custom_names = tuple(own.name for own in custom_types)
        for own in custom_types:
            own.compiled()  # now, and not within a tick's deadline

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        """Share the codec between the copies of a run, since it never changes."""
        return self

    def encode(self, message: Message, sender: Sender) -> bytes:
        """Return the whole frame. Raises RangeError for a value that its field cannot carry."""
        try:
            generated_ms = round(message.generated_s * 1000)
            if not -_MAX_RUN_MS <= generated_ms < _MAX_RUN_MS:
                raise RangeError(f"generated_s of {message.generated_s} is over 24 days from the start")
            kind, units = self._types_of.get(type(message)) or self._type_of(message), self._units
            its_ms = units.clock.start_its_ms + generated_ms
            return wrap(kind.encode(message, units), kind, message.station_id, its_ms, sender, units.plane)
        # Rounding refuses NaN with a ValueError and infinity with an OverflowError.
        # A PAM of the user's own making may hold anything.
        except (ValueError, OverflowError, TypeError, AttributeError, packing_error) as error:
            name = message.type if isinstance(message, CustomMessage) else type(message).__name__
            raise RangeError(f"station {message.station_id} cannot send this {name}: {error}") from None

    def decode(self, frame: bytes | bytearray) -> Message:
        """Return the message in a frame. Raises FrameError, and nothing else, whatever the bytes."""
        frame = bytes(frame)
        if (label := self.label(frame)) is None:
            names = ", ".join(kind.name for kind in self.types)
            raise FrameError(f"not a GeoNetworking frame of this run's message types, which are {names}")
        # An event's value is the receiver's to change. Other messages are immutable, and so can be shared.
        return (_decode if label[0].is_event else _decode_remembered)(frame, label[0], label[2], self._units)

    def sender(self, frame: bytes) -> Sender:
        """Return where a frame's headers put its sender. Raises FrameError."""
        return sender_of(packet_in(frame).source, self._units.plane)

    def _type_of(self, message: Message) -> AnyMessageType:
        for kind in self.types:
            # The user's types share one class.
            if isinstance(message, kind.message_class) and (
                not isinstance(message, CustomMessage) or message.type == kind.name
            ):
                return kind
        raise RangeError(f"messages.custom lists {', '.join(self.custom_names) or 'no type'}; add it there")


def preload() -> None:
    """Compile the ASN.1 modules now, so that processes forked later share the work."""
    for kind in MESSAGE_TYPES:
        if not isinstance(kind.setting, Switch):  # which few runs send
            generated.encoder(kind.asn1.name)
            generated.decoder(kind.asn1.name)


@lru_cache(maxsize=8)
def _shared_units(reference: Reference, clock_offset_ms: int) -> Units:
    """Return the same object for equal clocks, so that a process's codecs share what they remember."""
    plane = Plane(reference.latitude_deg, reference.longitude_deg)
    return Units(Clock(reference.start_time, clock_offset_ms), plane)


@lru_cache(maxsize=8)
def _shared_labeller(types: tuple[AnyMessageType, ...], clock: Clock) -> Callable[[bytes], Label | None]:
    return lru_cache(maxsize=_REMEMBERED_FRAMES)(partial(_label, FrameReader(types), clock))


def _label(reader: FrameReader, clock: Clock, frame: bytes) -> Label | None:
    if (found := reader.header(frame)) is None:
        return None
    kind, station_id, its_ms = found
    key = stream_key(station_id, read_subject(frame, kind)) if kind.subject else station_id
    return kind, station_id, clock.run_ms(its_ms) / 1000, key


def _decode(frame: bytes, kind: AnyMessageType, generated_s: float, units: Units) -> Message:
    message: Message = kind.decode(unwrap(frame, kind), round(generated_s * 1000), units)
    # A damaged time far in the future would otherwise outrank every later message. Other stacks stamp a
    # frame with the time of their last fix.
    if message.generated_s != generated_s and not kind.is_from_any_stack:
        raise FrameError(f"the {kind.name} and its frame disagree about the time")
    return message


_decode_remembered = lru_cache(maxsize=_REMEMBERED_FRAMES)(_decode)

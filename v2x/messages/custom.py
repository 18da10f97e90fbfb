"""A user's own message types, those of `messages.custom`. Each is an entry of the run's table, like ours."""

from typing import Any, NamedTuple

from platoonbase.settings import Settings
from v2x.message_type import PDU_HEADER_BYTES, MessageType, pdu_header
from v2x.wire import uper, user_asn1
from v2x.wire.units import Units
from v2x.wire.uper import Value

MAX_CUSTOM_TYPES = 8
CUSTOM_PORTS = range(3007, 3007 + MAX_CUSTOM_TYPES)
CUSTOM_MESSAGE_IDS = range(242, 242 + MAX_CUSTOM_TYPES)
"""In the order of `messages.custom`."""


class CustomMessage(NamedTuple):
    """A message of one of the scenario's `messages.custom`."""

    station_id: int
    generated_s: float
    type: str
    value: Any
    """As asn1tools holds it: a dict for a SEQUENCE, a list for a SEQUENCE OF, a name for an ENUMERATED."""


class CustomType(Settings):
    """A user's ASN.1 type, as plain data that can travel to every node. It is sent after ETSI's header."""

    name: str
    source: str
    """The ASN.1 text."""

    def message_type(self, place: int) -> MessageType[CustomMessage]:
        """Return its entry in the table, if it stands at this place in `messages.custom`."""
        message_id = CUSTOM_MESSAGE_IDS[place]

        def encode(message: CustomMessage, units: Units) -> bytes:
            return self.pack(pdu_header(message_id, message.station_id), message.value)

        def decode(pdu: bytes, generated_ms: int, units: Units) -> CustomMessage:
            header, value = self.unpack(pdu)
            return CustomMessage(header["stationID"], generated_ms / 1000, self.name, value)

        return MessageType(
            name=self.name,
            message_class=CustomMessage,
            port=CUSTOM_PORTS[place],
            message_id=message_id,
            asn1=self,
            encode=encode,
            decode=decode,
            is_event=True,
        )

    def compiled(self) -> Any:
        return user_asn1.compile_module(self.source)[self.name]

    def pack(self, header: Value, body: object) -> bytes:
        return uper.encode("ItsPduHeader", header) + user_asn1.encode(self.name, self.compiled(), body)

    def unpack(self, pdu: bytes) -> tuple[Value, object]:
        header = uper.decode("ItsPduHeader", pdu[:PDU_HEADER_BYTES])
        return header, user_asn1.decode(self.name, self.compiled(), pdu[PDU_HEADER_BYTES:])

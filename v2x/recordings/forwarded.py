"""Messages sent to a roadside unit as text: the `Key=value` lines of the US RSU 4.1 specification."""

import re

from v2x.wire.errors import FrameError

PAYLOAD_KEY = re.compile(r"^[ \t]*payload\d*[ \t]*=", re.IGNORECASE | re.MULTILINE)
OTHER_KEY = re.compile(
    r"\s*(?:version|type|psid|priority|tx[a-z]+|delivery[a-z]+|signature|encryption)\s*=[^=]*", re.IGNORECASE
)
_ONLY_HEX = re.compile(r"\s*(?:0x)?[0-9a-f]{8}[0-9a-f\s]*", re.IGNORECASE)


def payload(datagram: bytes) -> bytes | None:
    """None if the datagram is no such text. Some senders leave out all but the hex."""
    text = datagram.rstrip(b"\0").decode("latin-1").replace("\r", "\n")
    if key := PAYLOAD_KEY.search(text):
        text = text[key.end() :].partition("\n")[0]
    elif not _ONLY_HEX.fullmatch(text):
        return None
    try:
        return bytes.fromhex(text.strip().lower().removeprefix("0x"))
    except ValueError:
        raise FrameError("the payload of this forwarded text is not whole bytes in hex") from None

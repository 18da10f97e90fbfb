"""What ZeroMQ tells of a socket's connections."""

import struct

import zmq

HANDSHAKE_FAILURES = (
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
)


def next_event(monitor: "zmq.Socket[bytes]") -> tuple[int, int]:
    """The event and its value. zmq.utils.monitor does this too, but loads asyncio and so slows the start."""
    event, value = struct.unpack("=Hi", monitor.recv_multipart()[0])
    return event, value

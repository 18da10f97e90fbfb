"""What ZeroMQ tells of a socket's connections."""

import struct

import zmq

HANDSHAKE_FAILURES = (
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
)


def watch(watched: "zmq.Socket[bytes]", events: int) -> "zmq.Socket[bytes]":
    """Its queue has no limit: a full one, as after a long pause, would stall every connection."""
    endpoint = f"inproc://monitor-{id(watched)}"
    watched.monitor(endpoint, events)
    monitor: zmq.Socket[bytes] = watched.context.socket(zmq.PAIR)
    monitor.rcvhwm = 0
    monitor.connect(endpoint)
    return monitor


def next_event(monitor: "zmq.Socket[bytes]") -> tuple[int, int]:
    """The event and its value. zmq.utils.monitor does this too, but loads asyncio and so slows the start."""
    event, value = struct.unpack("=Hi", monitor.recv_multipart()[0])
    return event, value

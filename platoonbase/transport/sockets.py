"""The addresses of sockets, and the events that ZeroMQ reports on their connections."""

import ipaddress
import re
import socket
import struct
from typing import NamedTuple

import zmq

from platoonbase.errors import InputError

HANDSHAKE_FAILURES = (
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
)
LOOPBACK = "127.0.0.1"
EVERY_INTERFACE = "0.0.0.0"
_FORM = re.compile(r"(?:tcp://)?(?P<host>[a-z0-9_][a-z0-9_.-]*|\*)?(?::(?P<port>[0-9]{1,5}))?", re.IGNORECASE)


class Address(NamedTuple):
    host: str
    port: int
    """For listening, 0 takes a free one."""

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"

    @property
    def endpoint(self) -> str:
        return f"tcp://{self}"


def parse_address(text: str, option: str, default_port: int) -> Address:
    bare = text.strip()
    parts = _FORM.fullmatch(f":{bare}" if bare.isdecimal() else bare)
    if not parts or int(parts["port"] or 0) > 65535 or not (parts["host"] or parts["port"]):
        raise InputError(f"{option} {text}: write HOST or HOST:PORT, with a name or an IPv4 address.")
    host = EVERY_INTERFACE if parts["host"] == "*" else parts["host"] or LOOPBACK
    return Address(host, int(parts["port"] or default_port))


def is_loopback(ip: str) -> bool:
    return ipaddress.ip_address(ip).is_loopback


def own_ip_towards(address: Address) -> str:
    """Return the address of the interface that leads there. Connecting a UDP socket sends nothing."""
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.connect(address)
        ip: str = probe.getsockname()[0]
    return ip


def watch(watched: "zmq.Socket[bytes]", events: int) -> "zmq.Socket[bytes]":
    """Return a monitor of a socket's events.

    Its queue has no limit: a full one would stall every connection.
    """
    endpoint = f"inproc://monitor-{id(watched)}"
    watched.monitor(endpoint, events)
    monitor: zmq.Socket[bytes] = watched.context.socket(zmq.PAIR)
    monitor.rcvhwm = 0
    monitor.connect(endpoint)
    return monitor


def next_event(monitor: "zmq.Socket[bytes]") -> tuple[int, int]:
    """Read an event and its value. zmq.utils.monitor does this too, but is slow to import."""
    event, value = struct.unpack("=Hi", monitor.recv_multipart()[0])
    return event, value

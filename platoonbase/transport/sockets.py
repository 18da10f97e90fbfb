"""Where a socket listens or connects."""

import ipaddress
import json
import os
import re
import socket
import struct
import tempfile
from pathlib import Path
from typing import NamedTuple

import zmq

from platoonbase.errors import InputError
from platoonbase.text import read_text

# JOINED platoonbase/transport/sockets.py: CURVE keys: one pair for the orchestrator, and one that all nodes share.


KEY_FORMAT = 1
ORCHESTRATOR_FILE = "orchestrator.key"
NODE_FILE = "node.key"

_MAX_FILE_BYTES = 4096
_Z85_KEY_LENGTH = 40


class Keys(NamedTuple):
    """One end's own pair, and the public key of the only peer it trusts. All in Z85."""

    public: bytes
    secret: bytes
    trusted: bytes


def default_folder() -> Path:
    return Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config") / "platoonlab" / "keys"


def fresh_keys(trusted: bytes) -> Keys:
    return Keys(*zmq.curve_keypair(), trusted)


def orchestrator_keys(folder: Path) -> Keys:
    """Makes both files, for their owner's eyes only, unless they are there."""
    own_file, node_file = folder / ORCHESTRATOR_FILE, folder / NODE_FILE
    try:
        if not own_file.exists():
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The link is atomic, so of two first runs at once one makes the keys and both use them.
            _publish(own_file, {"orchestrator": zmq.curve_keypair()[1], "node": zmq.curve_keypair()[1]})
        own_secret, node_secret = _read(own_file, "orchestrator", "node")
        keys = Keys(zmq.curve_public(own_secret), own_secret, zmq.curve_public(node_secret))
        if not node_file.exists():
            _publish(node_file, {"node": node_secret, "orchestrator_public": keys.public})
    except OSError as error:
        raise InputError(
            f"{folder}: keys cannot be kept here ({error.strerror}). Name another folder with --keys."
        ) from None
    return keys


def node_keys(file: Path) -> Keys:
    secret, orchestrator_public = _read(file, "node", "orchestrator_public")
    return Keys(zmq.curve_public(secret), secret, orchestrator_public)


def _publish(file: Path, keys: dict[str, bytes]) -> None:
    content = {"format": KEY_FORMAT} | {name: key.decode() for name, key in keys.items()}
    with tempfile.NamedTemporaryFile("w", dir=file.parent) as draft:
        print(json.dumps(content, indent=1), file=draft, flush=True)
        try:
            os.link(draft.name, file)
        except FileExistsError:
            return


def _read(file: Path, *names: str) -> list[bytes]:
    text = read_text(file, _MAX_FILE_BYTES)
    try:
        content = json.loads(text)
        keys = [content[name].encode() for name in names]
        if content["format"] == KEY_FORMAT and all(
            len(key) == _Z85_KEY_LENGTH and zmq.curve_public(key) for key in keys
        ):
            return keys
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError, zmq.ZMQError):
        pass
    is_nodes = "orchestrator" not in names
    cure = "Copy it again from the orchestrator's host" if is_nodes else "Remove its folder to get new keys"
    raise InputError(f"{file}: is not a key file of this platoonlab. {cure}.")


# JOINED platoonbase/transport/sockets.py: What ZeroMQ tells of a socket's connections.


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


# JOINED platoonbase/transport/sockets.py:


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
    """The address of the interface that leads there. Connecting a UDP socket sends nothing."""
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.connect(address)
        ip: str = probe.getsockname()[0]
    return ip

"""The listening socket of the orchestrator and of netem. What a stranger sends costs a line in the log."""

import logging
import resource
import socket
import time
from typing import Generic

import zmq

from platoonbase.errors import InputError
from platoonbase.transport.keys import Keys
from platoonbase.transport.messages import M, MalformedError, Message, Reader, pack
from platoonbase.transport.sockets import HANDSHAKE_FAILURES, Address, next_event, watch

Peer = bytes
"""Names one connection. A node that connects again is another peer."""

MAX_GREETING_BYTES = 1024
"""The most that is read from a peer that has not joined."""

_QUEUED_A_PEER = 64
_OPEN_FILES = 4096
_FAREWELL_MS = 200
_REPEAT_REFUSAL_AFTER_S = 10.0
_MOST_REFUSALS_LOGGED = 50
# Plain integers: combining the enum's members costs as much as sending.
_AT_ONCE = int(zmq.DONTWAIT)
_FIRST_PART = int(zmq.DONTWAIT | zmq.SNDMORE)

_log = logging.getLogger(__name__)


class Hub(Generic[M]):
    def __init__(
        self, name: str, address: Address, keys: Keys | None, reader: Reader[M], max_bytes: int, wait_s: float
    ) -> None:
        """Listen.

        With `keys`, only the trusted key gets in and all is encrypted. `receive` waits `wait_s`.
        """
        self._name, self._reader, self._max_bytes = name, reader, max_bytes
        self._members: set[Peer] = set()
        self._heard_fds: set[int] = set()
        self._handshake_failed = False
        self._refusals: set[str] = set()
        self._refusals_since_s = time.monotonic()
        _allow_many_connections()
        self._context = zmq.Context()
        self._key_check = _KeyCheck(self._context, keys.trusted) if keys else None
        self._socket = router = self._context.socket(zmq.ROUTER)
        router.router_mandatory = True
        router.maxmsgsize, router.rcvhwm, router.backlog = max_bytes, _QUEUED_A_PEER, socket.SOMAXCONN
        router.rcvtimeo = round(wait_s * 1000)
        if keys:
            router.curve_server, router.curve_secretkey = True, keys.secret
        self._monitor = watch(router, zmq.EVENT_ACCEPTED | zmq.EVENT_DISCONNECTED | HANDSHAKE_FAILURES)
        try:
            host = socket.gethostbyname(address.host)
            router.bind(Address(host, address.port).endpoint)
        except (OSError, UnicodeError, zmq.ZMQError) as error:
            self.close()
            raise InputError(
                f"{name} cannot listen on {address}: {error}. "
                "Give --listen an address of this machine and a free port."
            ) from None
        self.address = Address(host, int(router.get_string(zmq.LAST_ENDPOINT).rpartition(":")[2]))

    def admit(self, peer: Peer) -> None:
        self._members.add(peer)

    def send(self, peer: Peer, message: Message) -> bool:
        """Send without blocking. Return False if the peer's connection is gone."""
        data = pack(message)
        try:
            self._socket.send(peer, _FIRST_PART)
            self._socket.send(data, _AT_ONCE)
        except zmq.ZMQError as error:
            return error.errno == zmq.EAGAIN
        return True

    def receive(self) -> tuple[Peer, M] | None:
        """Return the next message with its sender, or None if nothing readable came in time."""
        try:
            envelope = self._socket.recv(copy=False)
        except zmq.Again:
            return None
        if not envelope.more:  # the rest of a message whose reading Ctrl-C cut short
            return None
        peer, part = envelope.bytes, self._socket.recv(copy=False)
        is_stranger = peer not in self._members
        if is_stranger:
            # First, since an earlier connection may have had the same descriptor.
            self.log_dropped_connections()
            self._heard_fds.add(part.get(zmq.SRCFD))
        try:
            if part.more:
                self._socket.recv_multipart(copy=False)
                raise MalformedError("a malformed message in several parts")
            if is_stranger and len(part) > MAX_GREETING_BYTES:
                raise MalformedError("an oversized message")
            return peer, self._reader.read(part.bytes)
        except MalformedError as error:
            self.log_refusal(f"{error} from {_origin(part)}")
            return None

    def log_dropped_connections(self) -> None:
        """Log the connections that ZeroMQ dropped by itself, of which it tells only its monitor."""
        while self._monitor.poll(0):
            event, fd = next_event(self._monitor)
            if event == zmq.EVENT_ACCEPTED:
                self._heard_fds.discard(fd)
            elif event != zmq.EVENT_DISCONNECTED:
                self._handshake_failed = True
            elif fd in self._heard_fds:
                self._heard_fds.remove(fd)
            elif self._handshake_failed:
                self._handshake_failed = False
                self.log_refusal("a connection with a wrong key, no key or another protocol")
            else:
                limit = f"{self._max_bytes >> 20} MiB"
                self.log_refusal(f"a connection that sent nothing, or an oversized message (over {limit})")

    def log_refusal(self, what: str) -> None:
        """Log a refusal, unless it was logged just now. A peer that keeps trying must not flood the log."""
        if time.monotonic() - self._refusals_since_s > _REPEAT_REFUSAL_AFTER_S:
            self._refusals, self._refusals_since_s = set(), time.monotonic()
        if what not in self._refusals and len(self._refusals) < _MOST_REFUSALS_LOGGED:
            self._refusals.add(what)
            _log.warning("%s refused %s.", self._name, what)

    def close(self) -> None:
        if self._context.closed:
            return
        self._socket.disable_monitor()
        self._monitor.close(0)
        self._socket.close(_FAREWELL_MS)
        if self._key_check:
            self._key_check.stop()
        self._context.term()


class _KeyCheck:
    """Lets one public key in. A CURVE server without it takes any client that knows the server's key."""

    def __init__(self, context: "zmq.Context[zmq.Socket[bytes]]", trusted: bytes) -> None:
        from zmq.auth.thread import ThreadAuthenticator  # loads asyncio, which a local fleet does without

        self._trusted = trusted
        authenticator = ThreadAuthenticator(context)
        authenticator.configure_curve_callback(credentials_provider=self)
        authenticator.start()
        self.stop = authenticator.stop

    def callback(self, domain: str, key: bytes) -> bool:
        return key == self._trusted


def _allow_many_connections() -> None:
    """Raise the soft limit on open files, which is usually lower than the largest fleet."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < _OPEN_FILES:
        resource.setrlimit(
            resource.RLIMIT_NOFILE, (_OPEN_FILES if hard < 0 else min(hard, _OPEN_FILES), hard)
        )


def _origin(part: zmq.Frame) -> str:
    try:
        return str(part.get("Peer-Address"))
    except zmq.ZMQError:
        return "a peer that has left"

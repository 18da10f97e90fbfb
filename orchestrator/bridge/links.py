"""The sockets of a bridge: TCP, UDP and raw Ethernet. None ever blocks, and every buffer is bounded."""

import contextlib
import errno
import ipaddress
import re
import selectors
import socket
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from platoonbase.errors import InputError
from platoonbase.text import printable
from platoonbase.transport.sockets import Address, parse_address
from v2x.geonetworking import GEONETWORKING_ETHERTYPE

DEFAULT_PORT = 8947
MOST_CONNECTIONS = 64
_LENGTH_BYTES = 2
_READ_BYTES = 2**16
_MOST_WAITING_BYTES = 2**16
"""For one connection, in our buffer and again in the kernel's. A peer that takes less misses whole frames."""
_KERNEL_BUFFER_BYTES = 2**20
_DATAGRAMS_AT_ONCE = 256
_ECHOES_KEPT = 4096
_URL = re.compile(r"(tcp|udp|eth)://(.+?)/?", re.IGNORECASE)
_INTERFACE = re.compile(r"[!-.0-~]{1,15}")


class BridgeUrl(NamedTuple):
    scheme: str
    address: Address
    """For `eth`, the host is the interface."""

    def __str__(self) -> str:
        return f"{self.scheme}://{self.address.host if self.scheme == 'eth' else self.address}"


def parse_url(text: str) -> BridgeUrl:
    """Read the value of --bridge. Raises InputError."""
    if parts := _URL.fullmatch(text.strip()):
        scheme, rest = parts[1].lower(), parts[2]
        if scheme == "eth" and _INTERFACE.fullmatch(rest):
            return BridgeUrl(scheme, Address(rest, 0))
        if scheme != "eth":
            with contextlib.suppress(InputError):
                return BridgeUrl(scheme, parse_address(rest, "--bridge", DEFAULT_PORT))
    raise InputError(
        f"--bridge {printable(text[:100])}: write tcp://HOST:PORT or udp://HOST:PORT, with a name or an IPv4 "
        f"address, or eth://INTERFACE. For example, tcp://127.0.0.1:{DEFAULT_PORT}."
    )


class Link(Protocol):
    """The way to one peer. All stations behind it get the same frames."""

    @property
    def is_open(self) -> bool: ...

    def send(self, frames: Sequence[bytes]) -> int:
        """Send what can be sent at once, and return how many frames could not."""


Received = Iterator[tuple[Link, bytes]]


class Unframer:
    """Cuts a stream into frames, each of which follows its length in two bytes."""

    def __init__(self) -> None:
        self.rest = b""
        """The beginning of a frame. It is never longer than 64 KiB and a byte."""

    def feed(self, data: bytes) -> list[bytes]:
        data, start, frames = self.rest + data, 0, []
        while (end := start + _LENGTH_BYTES + int.from_bytes(data[start : start + _LENGTH_BYTES])) <= len(
            data
        ):
            frames.append(data[start + _LENGTH_BYTES : end])
            start = end
        self.rest = data[start:]
        return frames


class _Connection:
    """One peer over TCP."""

    def __init__(self, connected: socket.socket) -> None:
        connected.setblocking(False)
        with contextlib.suppress(OSError):  # the peer may be gone already
            connected.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            connected.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _MOST_WAITING_BYTES)
        self.socket, self.is_open, self.has_been_answered = connected, True, False
        self._unframer, self._waiting = Unframer(), bytearray()

    def read(self) -> Received:
        try:
            data = self.socket.recv(_READ_BYTES)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        self.is_open &= bool(data)
        yield from ((self, frame) for frame in self._unframer.feed(data))
        if not data and self._unframer.rest:
            yield self, b""  # so that half a frame counts as malformed

    def send(self, frames: Sequence[bytes]) -> int:
        self.has_been_answered, unsent = True, 0
        for frame in frames:
            if len(self._waiting) >= _MOST_WAITING_BYTES:
                self._flush()
            if len(self._waiting) < _MOST_WAITING_BYTES:
                self._waiting += len(frame).to_bytes(_LENGTH_BYTES) + frame
            else:
                unsent += 1
        self._flush()
        return unsent

    def _flush(self) -> None:
        with contextlib.suppress(OSError):  # a broken connection shows when it is read
            del self._waiting[: self.socket.send(self._waiting)]


@dataclass(frozen=True)
class _Destination:
    """Where the answers to a datagram go: to its sender, to a multicast group, or out of an interface."""

    port: "_DatagramPort"
    address: tuple[str, int]
    is_open: bool = True

    def send(self, frames: Sequence[bytes]) -> int:
        return sum(not self.port.send(frame, self.address) for frame in frames)


class _DatagramPort:
    """A socket that carries one frame in each datagram."""

    def __init__(self, bound: socket.socket, shared: tuple[str, int] | None = None) -> None:
        """`shared` is the address at which all peers listen, if there is one."""
        bound.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _KERNEL_BUFFER_BYTES)
        self._socket, self._shared = bound, shared
        self._echoes: dict[bytes, None] = {}
        """The last frames that were sent to a shared address, which may bring them back."""

    def read(self) -> Received:
        for _ in range(_DATAGRAMS_AT_ONCE):
            try:
                frame, sender = self._socket.recvfrom(_READ_BYTES)
            except OSError:
                return
            if frame not in self._echoes:
                yield _Destination(self, self._shared or sender), frame

    def send(self, frame: bytes, address: tuple[str, int]) -> bool:
        if self._shared:
            self._echoes[frame] = None
            if len(self._echoes) > _ECHOES_KEPT:
                del self._echoes[next(iter(self._echoes))]
        try:
            self._socket.sendto(frame, address)
        except OSError:
            return False
        return True


class Ports:
    """All that a bridge listens on."""

    def __init__(self, urls: Sequence[BridgeUrl]) -> None:
        """Listen. Raises InputError."""
        self._selector = selectors.DefaultSelector()
        self._connections: list[_Connection] = []
        try:
            self.urls = [self._listen(url) for url in urls]
            """With the port that was taken in place of 0."""
        except BaseException:
            self.close()
            raise

    def receive(self, wait_s: float) -> Received:
        """Wait for frames, and yield a bounded number from each peer that has some."""
        for key, _ in self._selector.select(wait_s):
            read: Callable[[], Received] = key.data
            yield from read()
        live = [each for each in self._connections if each.is_open]
        if len(live) > MOST_CONNECTIONS:  # the oldest that has never had a station gives way
            idle = [each for each in live if not each.has_been_answered]
            for connection in idle[: len(live) - MOST_CONNECTIONS]:
                connection.is_open = False
        for connection in [each for each in self._connections if not each.is_open]:
            self._connections.remove(connection)
            self._selector.unregister(connection.socket)
            connection.socket.close()

    def close(self) -> None:
        for key in list(self._selector.get_map().values()):
            assert isinstance(key.fileobj, socket.socket)
            key.fileobj.close()
        self._selector.close()

    def _listen(self, url: BridgeUrl) -> BridgeUrl:
        with contextlib.ExitStack() as if_it_fails:
            try:
                bound = if_it_fails.enter_context(_socket(url.scheme))
                read = self._bind(bound, url)
            except (OSError, UnicodeError) as error:
                raise InputError(f"--bridge {url}: {_cure(url, error)}") from None
            if_it_fails.pop_all()
        bound.setblocking(False)
        self._selector.register(bound, selectors.EVENT_READ, read)
        return url if url.scheme == "eth" else url._replace(address=Address(*bound.getsockname()))

    def _bind(self, bound: socket.socket, url: BridgeUrl) -> Callable[[], Received]:
        if url.scheme == "eth":
            bound.bind(interface := (url.address.host, GEONETWORKING_ETHERTYPE))
            return _DatagramPort(bound, interface).read
        ip = socket.gethostbyname(url.address.host)
        is_group = ipaddress.ip_address(ip).is_multicast
        bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, url.scheme == "tcp" or is_group)
        bound.bind((ip, url.address.port))
        if url.scheme == "tcp":
            bound.listen(MOST_CONNECTIONS)
            return lambda: self._accept(bound)
        if is_group:
            bound.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, socket.inet_aton(ip) + bytes(4))
        return _DatagramPort(bound, bound.getsockname() if is_group else None).read

    def _accept(self, listener: socket.socket) -> Received:
        with contextlib.suppress(OSError):
            connection = _Connection(listener.accept()[0])
            self._connections.append(connection)
            self._selector.register(connection.socket, selectors.EVENT_READ, connection.read)
        return iter(())


def _socket(scheme: str) -> socket.socket:
    if scheme != "eth":
        return socket.socket(type=socket.SOCK_STREAM if scheme == "tcp" else socket.SOCK_DGRAM)
    if not hasattr(socket, "AF_PACKET"):
        raise InputError("--bridge eth:// needs Linux. Use tcp:// or udp://.")
    return socket.socket(socket.AF_PACKET, socket.SOCK_RAW)


def _cure(url: BridgeUrl, error: Exception) -> str:
    number = getattr(error, "errno", None)
    if url.scheme == "eth":
        if number == errno.EPERM:
            return (
                "raw Ethernet needs root, or the capability CAP_NET_RAW. Run it so, or use tcp:// or udp://."
            )
        if number != errno.ENODEV:
            return f"cannot listen there ({getattr(error, 'strerror', error)}). Use tcp:// or udp://."
        names = ", ".join(name for _, name in socket.if_nameindex())
        return f"there is no such interface. This host has {names}."
    if number == errno.EADDRINUSE:
        return "that port is taken. Choose another, or 0 for a free one."
    why = getattr(error, "strerror", "not a host's name")
    return (
        f"cannot listen there ({why}). Name an address of this host, such as 127.0.0.1: the peer comes to us."
    )

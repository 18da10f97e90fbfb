"""netem as a process: the sockets around the channel, and its messages to and from the orchestrator."""

import contextlib
import time
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from netem.channel import Channel
from netem.faults import Fault
from netem.interface import Antenna, ChannelSetup, FatePage, Heard, SentFrame, Visitor
from netem.settings import channel_plugins
from platoonbase.plugins.permission import Digests, with_permitted
from platoonbase.transport.hub import Hub, Peer
from platoonbase.transport.keys import fresh_keys
from platoonbase.transport.messages import Inbox, Outbox, RadioAccess, Reader, Ready, TuneIn
from platoonbase.transport.sockets import EVERY_INTERFACE, Address, is_loopback, own_ip_towards
from platoonbase.transport.uplink import GLANCE_S, FinishedError, Uplink

MAX_OUTBOX_BYTES = 2**20
_FROM_STATIONS = Reader[TuneIn | Outbox](TuneIn, Outbox)


class NetemWelcome(NamedTuple):
    setup_json: str
    tickets: list[bytes]
    """One for each station."""
    orchestrator_listens_on: str
    plugins: dict[str, Digests]
    """By dotted key."""
    is_recorded: bool = False


class ChannelTick(NamedTuple):
    t_s: float
    sensed: list[bytes]
    """For each station, packed. netem passes it on unread."""
    antennas: list[Antenna]
    faults_json: list[str]
    wants_live: bool
    lost: list[int]
    """The places of the stations that the run goes on without."""
    watched: list[tuple[int, int]]
    """The (sender, receiver) of each link whose age is scored."""
    visitors: Sequence[Visitor] = ()


class Transmitted(NamedTuple):
    controls: list[bytes]
    """From each station, packed. Empty where it commands nothing, or is lost."""
    frames: list[SentFrame]
    """A copy for the capture."""
    live: dict[str, Any] | None
    ages_ms: list[float]
    fate_pages: tuple[FatePage, ...] = ()
    heard: Heard = Heard()


class ChannelReport(NamedTuple):
    summary: dict[str, Any]
    fate_pages: tuple[FatePage, ...] = ()
    """The last pages. The first of them may have been sent before."""


_WELCOME = Reader(NetemWelcome)
_TICK = Reader(ChannelTick)


def serve_netem(uplink: Uplink, listen: Address | None, permissions: Iterable[str]) -> None:
    """Pass frames between the stations until the run ends.

    Without `listen` it takes a free port, on an address that is no more open than the orchestrator's.
    """
    welcome = uplink.receive(_WELCOME)
    setup = ChannelSetup.model_validate_json(welcome.setup_json)
    plugins = channel_plugins(setup.settings)
    settings = with_permitted(setup.settings, plugins, welcome.plugins, permissions, "netem", "channel.")
    channel = Channel(setup.model_copy(update={"settings": settings}), welcome.is_recorded)
    pages: tuple[FatePage, ...] = ()
    outboxes: list[Outbox] = []

    def tell(frames: list[SentFrame], live: dict[str, Any] | None = None) -> None:
        nonlocal pages
        pages = tuple(channel.fate_pages())
        ages_ms = channel.pcm_ages_ms(tick.t_s, tick.watched)
        controls, heard = [outbox.control for outbox in outboxes], channel.of_visitors(inboxes)
        uplink.send(Transmitted(controls, frames, live, ages_ms, pages, heard))

    with (
        contextlib.closing(_Stations(uplink, welcome, listen)) as stations,
        contextlib.suppress(FinishedError),
    ):
        stations.let_all_tune_in()
        uplink.send(Ready())
        while True:
            tick = uplink.receive(_TICK)
            for fault_json in tick.faults_json:
                channel.add_fault(Fault.model_validate_json(fault_json))
            channel.set_absent(tick.lost)
            inboxes = channel.deliver(tick.t_s)
            outboxes = stations.exchange(list(map(Inbox, inboxes, tick.sensed)), tick.lost)
            sending = (tick.t_s, tick.antennas, [outbox.frames for outbox in outboxes], tick.visitors)
            if tick.wants_live:
                tell(channel.transmit(*sending), channel.live())
            else:
                # The orchestrator scores and steps the world while the frames' fates are worked out.
                channel.transmit(*sending, tell)
    # The answer to a tick that was cut short is never read, so its pages go again.
    uplink.report(ChannelReport(channel.summary(), (*pages, *channel.fate_pages(is_over=True))))


class _Stations:
    """The sockets to the vehicles and the roadside units."""

    def __init__(self, uplink: Uplink, welcome: NetemWelcome, listen: Address | None) -> None:
        self._uplink, self._tickets = uplink, welcome.tickets
        self._peers: dict[int, Peer] = {}
        self._places: dict[Peer, int] = {}
        self._looked_for_drops_s = time.monotonic()
        own_ip = own_ip_towards(uplink.address)
        beside_orchestrator = is_loopback(own_ip)
        listen = listen or Address(welcome.orchestrator_listens_on if beside_orchestrator else own_ip, 0)
        keys = fresh_keys(trusted=uplink.keys.public) if uplink.keys else None
        self._hub = Hub("netem", listen, keys, _FROM_STATIONS, MAX_OUTBOX_BYTES, GLANCE_S)
        host: str | None = self._hub.address.host
        if host == EVERY_INTERFACE:
            host = None if beside_orchestrator else own_ip
        uplink.send(RadioAccess(host, self._hub.address.port, keys.public if keys else None))

    def let_all_tune_in(self) -> None:
        missing = set(range(len(self._tickets)))
        for peer, message in self._messages(missing):
            if isinstance(message, TuneIn) and message.ticket in self._tickets:
                missing.discard(self._tune_in(peer, message.ticket))
            else:
                self._refuse(peer)

    def exchange(self, inboxes: Sequence[Inbox], lost: Sequence[int]) -> list[Outbox]:
        """Send each station its inbox, and wait until every one has answered with its outbox."""
        outboxes = [Outbox([])] * len(inboxes)
        missing = self._peers.keys() - lost
        for place in sorted(missing):
            self._hub.send(self._peers[place], inboxes[place])
        for peer, message in self._messages(missing):
            place = self._places.get(peer, -1)
            if place in missing and isinstance(message, Outbox):
                outboxes[place] = message
                missing.remove(place)
            elif isinstance(message, TuneIn) and place < 0 and message.ticket in self._tickets:
                # A station that was started again. If this is its first tick, its inbox went astray.
                if (place := self._tune_in(peer, message.ticket)) in missing:
                    self._hub.send(peer, inboxes[place])
            else:
                self._refuse(peer)
        return outboxes

    def close(self) -> None:
        self._hub.close()

    def _tune_in(self, peer: Peer, ticket: bytes) -> int:
        place = self._tickets.index(ticket)
        self._places.pop(self._peers.get(place, b""), None)
        self._peers[place], self._places[peer] = peer, place
        self._hub.admit(peer)
        return place

    def _messages(self, missing: set[int]) -> Iterator[tuple[Peer, TuneIn | Outbox]]:
        """Yield messages until nobody is `missing`. Remove those whom the orchestrator gives up meanwhile."""
        waiting_since_s = time.monotonic()
        while missing:
            if received := self._hub.receive():
                yield received
            now_s = time.monotonic()
            if now_s - self._looked_for_drops_s >= GLANCE_S:
                self._looked_for_drops_s = now_s
                self._hub.log_dropped_connections()
            if missing and now_s - waiting_since_s >= GLANCE_S:
                waiting_since_s = now_s
                if probe := self._uplink.glance(sorted(missing)):
                    missing.difference_update(probe.lost)

    def _refuse(self, peer: Peer) -> None:
        known = peer in self._places
        self._hub.log_refusal("a message out of turn" if known else "a station that is not of this run")

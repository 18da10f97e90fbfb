"""The orchestrator's port: it lets the nodes of a run join, and tells any other why it may not."""

import contextlib
import time
from collections.abc import Collection

from agents.process import Counters
from netem.process import ChannelReport, Transmitted
from orchestrator.node_names import NETEM, RSU, SPARE, VEHICLE, split_name
from platoonbase.transport.hub import Hub, Peer
from platoonbase.transport.keys import Keys
from platoonbase.transport.messages import (
    PROTOCOL,
    Assignment,
    Dismissal,
    Failure,
    Hello,
    Leaving,
    Message,
    Probe,
    RadioAccess,
    Reader,
    Ready,
    Used,
    Waiting,
)
from platoonbase.transport.sockets import Address
from platoonbase.version import exact_version

MAX_MESSAGE_BYTES = 64 * 2**20
CHECK_INTERVAL_S = 0.25
_FROM_NODES = Reader[Message](
    Hello, RadioAccess, Ready, Transmitted, Waiting, Failure, Leaving, Used, Counters, ChannelReport
)


class Admission:
    def __init__(self, address: Address, keys: Keys | None = None, started: Collection[str] = ()) -> None:
        """Listen. `started` names nodes known to be on their way: each gets an answer, needed or not."""
        self.hub = Hub("The orchestrator", address, keys, _FROM_NODES, MAX_MESSAGE_BYTES, CHECK_INTERVAL_S)
        self.joined: dict[str, Peer] = {}
        self._started = frozenset(started)
        self.unanswered = set(started)
        self._wanted: list[str] = []

    def want(self, names: list[str]) -> None:
        self._wanted = names

    def missing(self) -> list[str]:
        return [name for name in self._wanted if name not in self.joined]

    def answer(self, peer: Peer, message: Message) -> str | None:
        """Answer a peer that has not joined. Returns the name under which it joins, if it may."""
        if not isinstance(message, Hello):
            self.hub.log_refusal("a message from a node that has not joined")
            return None
        name = self._name_asked_for(message)
        self.unanswered.discard(name)
        # A node that is started again may be back before its death has been noticed.
        if name in self.joined and not self.hub.send(self.joined[name], Probe([])):
            del self.joined[name]
        if name in self._started and name not in (*self._wanted, SPARE):
            self.hub.send(peer, Dismissal(f"{name} is not needed.", is_error=False))
        elif objection := self._objection(message, name):
            self.hub.log_refusal(f"{name}: {objection}")
            self.hub.send(peer, Dismissal(f"The orchestrator refused {name}: {objection}.", is_error=True))
        elif name == SPARE:
            self.hub.send(peer, Assignment([name for name in self._wanted if name not in self._started]))
        else:
            self.joined[name] = peer
            self.hub.admit(peer)
            return name
        return None

    def attend(self) -> None:
        """Handle the next message before the run, waiting a moment for it."""
        if received := self.hub.receive():
            peer, message = received
            if isinstance(message, Leaving):
                self.joined = {name: other for name, other in self.joined.items() if other != peer}
            elif peer not in self.joined.values():
                self.answer(peer, message)
        self.hub.log_dropped_connections()

    def dismiss_all(self, wait_s: float) -> None:
        """Dismiss the nodes that still come, so that none waits for a run that will not begin."""
        self.want([])
        give_up_s = time.monotonic() + wait_s
        with contextlib.suppress(KeyboardInterrupt):
            while self.unanswered and time.monotonic() < give_up_s:
                self.attend()

    def close(self) -> None:
        self.hub.close()

    def _name_asked_for(self, hello: Hello) -> str:
        if hello.role not in (VEHICLE, RSU):
            return hello.role if hello.role in (NETEM, SPARE) else "a node of an unknown role"
        if hello.number is not None:
            return f"{hello.role}-{hello.number}"
        free = (name for name in self.missing() if split_name(name)[0] == hello.role)
        return next(free, f"one more {hello.role}")

    def _objection(self, hello: Hello, name: str) -> str | None:
        if (hello.protocol, hello.version) != (PROTOCOL, exact_version()):
            return (
                f"it is version {hello.version[:40]!r} (protocol {hello.protocol}), and the run is "
                f"{exact_version()!r} (protocol {PROTOCOL}). Install the same version on every host, "
                "or add --build to Compose's `up`"
            )
        if name == SPARE:
            return None if SPARE in self._started else "the orchestrator was not started with --spare"
        if name in self.joined:
            return "a node with that id has already joined. Give each node an id of its own"
        if name not in self._wanted:
            roles = [split_name(wanted)[0] for wanted in self._wanted]
            return (
                f"the scenario has {roles.count(VEHICLE)} vehicles and {roles.count(RSU)} roadside units, "
                "each numbered from 0"
            )
        return None

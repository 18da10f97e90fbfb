"""The nodes of a run: letting them join, waiting for their answers, and naming one that gives none."""

import contextlib
import logging
import time
from collections.abc import Callable, Collection, Mapping

from agents.process import Counters
from netem.process import ChannelReport, Transmitted
from orchestrator.node_names import NETEM, RSU, SPARE, VEHICLE, listed, split_name
from platoonbase.errors import RunError
from platoonbase.plugins import usage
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
from platoonbase.transport.uplink import SILENCE_LIMIT_S
from platoonbase.version import exact_version

MAX_MESSAGE_BYTES = 64 * 2**20
_CHECK_INTERVAL_S = 0.25
_FROM_NODES = Reader[Message](
    Hello, RadioAccess, Ready, Transmitted, Waiting, Failure, Leaving, Used, Counters, ChannelReport
)

OnLoss = Callable[[str, str], None]
"""Takes a node's name and what became of it. Raises RunError if the run cannot do without."""

_BLAME_THE_LINK_AFTER_S = 1.0
"""A wait beyond the deadline, so that a hung node is found before those that wait for it are suspected."""
_log = logging.getLogger(__name__)


class Admission:
    """The orchestrator's port: it lets the nodes of a run join, and tells any other why it may not."""

    def __init__(self, address: Address, keys: Keys | None = None, started: Collection[str] = ()) -> None:
        """Listen. `started` names nodes known to be on their way: each gets an answer, needed or not."""
        self.hub = Hub("The orchestrator", address, keys, _FROM_NODES, MAX_MESSAGE_BYTES, _CHECK_INTERVAL_S)
        self.joined: dict[str, Peer] = {}
        self._started = frozenset(started)
        self.unanswered = set(started)
        self.wanted: list[str] = []

    def missing(self) -> list[str]:
        return [name for name in self.wanted if name not in self.joined]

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
        if name in self._started and name not in (*self.wanted, SPARE):
            self.hub.send(peer, Dismissal(f"{name} is not needed.", is_error=False))
        elif objection := self._objection(message, name):
            self.hub.log_refusal(f"{name}: {objection}")
            self.hub.send(peer, Dismissal(f"The orchestrator refused {name}: {objection}.", is_error=True))
        elif name == SPARE:
            self.hub.send(peer, Assignment([name for name in self.wanted if name not in self._started]))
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

    def await_all(self, names: list[str], wait_s: float, check: Callable[[], None] = lambda: None) -> None:
        """Wait until these nodes have joined. Raises RunError, as `check` may meanwhile."""
        self.wanted = names
        give_up_s = time.monotonic() + wait_s
        while (self.missing() or self.unanswered) and time.monotonic() < give_up_s:
            self.attend()
            check()
        self.unanswered.clear()
        if missing := self.missing():
            raise RunError(f"{listed(missing)} did not join within {wait_s:g} s.")

    def dismiss_all(self, wait_s: float) -> None:
        """Dismiss the nodes that still come, so that none waits for a run that will not begin."""
        self.wanted = []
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
        if name not in self.wanted:
            roles = [split_name(wanted)[0] for wanted in self.wanted]
            return (
                f"the scenario has {roles.count(VEHICLE)} vehicles and {roles.count(RSU)} roadside units, "
                "each numbered from 0"
            )
        return None


class _Wait:
    """Times one wait for answers. It leaves out any stall of the orchestrator, so that blames no node."""

    def __init__(self) -> None:
        self.netem_misses: list[str] = []
        self.stuck_s = self._listened_s = 0.0
        self._checked_s = time.monotonic()
        self._heard_s: dict[str, float] = {}

    def hear(self, name: str) -> None:
        self._heard_s[name] = self._listened_s

    def silence_s(self, name: str) -> float:
        return self._listened_s - self._heard_s.get(name, 0.0)

    def is_check_due(self) -> bool:
        passed_s = time.monotonic() - self._checked_s
        if passed_s < _CHECK_INTERVAL_S:
            return False
        self._checked_s += passed_s
        self._listened_s += min(passed_s, 2 * _CHECK_INTERVAL_S)
        self.stuck_s += min(passed_s, 2 * _CHECK_INTERVAL_S)
        return True


class Members:
    """The nodes of a run that has begun. A lost node's name is kept for its return."""

    def __init__(self, admission: Admission, names: list[str]) -> None:
        self._admission, self._hub, self._names = admission, admission.hub, names
        self._peers = {name: admission.joined[name] for name in names}
        self._name_of = {peer: name for name, peer in self._peers.items()}
        self._used = usage.current()
        self._given_up: set[Peer] = set()
        self._looked_for_drops_s = time.monotonic()
        self.lost_places: list[int] = []
        self.newcomers: list[str] = []
        """Lost nodes that have joined again, and wait for their welcome."""
        self._ready: list[str] = []
        self.is_ending = False
        """Once the run is ending nothing raises, and answers to a tick that was cut short are let pass."""

    def __contains__(self, name: str) -> bool:
        return name in self._peers

    def send(self, name: str, message: Message) -> None:
        """Send a message to a node. If it is gone, `gather` will notice."""
        if peer := self._peers.get(name):
            self._hub.send(peer, message)

    def send_to_returning(self, name: str, message: Message) -> None:
        if name not in self._peers and (peer := self._admission.joined.get(name)):
            self._hub.send(peer, message)

    def readmit(self) -> list[str]:
        """Take back the returning nodes that have answered their welcome, between two ticks."""
        names, self._ready = self._ready, []
        for name in names:
            self._peers[name] = self._admission.joined[name]
            self.lost_places.remove(self._names.index(name))
        return names

    def gather(self, kinds: Mapping[str, type], deadline_s: float, on_loss: OnLoss) -> dict[str, Message]:
        """Wait for one message of the given kind from each node named, unless it is lost."""
        answers: dict[str, Message] = {}
        due = self._peers.keys() & kinds.keys()
        wait = _Wait()
        while due:
            if received := self._hub.receive():
                peer, message = received
                if peer in self._given_up:
                    pass
                elif (name := self._name_of.get(peer)) is None:
                    self._meet(peer, message, wait, on_loss)
                    due &= self._peers.keys()
                elif name in due and type(message) is kinds[name]:
                    answers[name] = message
                    due.remove(name)
                    wait.hear(name)
                elif name in self._peers:
                    self._handle_other(name, message, wait, on_loss)
                    due &= self._peers.keys()
                else:
                    self._hear_returning(name, message)
            if due and wait.is_check_due():
                for name, fate in self._nodes_at_fault(due, wait, deadline_s).items():
                    self._lose(name, fate, wait, on_loss)
                due &= self._peers.keys()
        if time.monotonic() - self._looked_for_drops_s > _CHECK_INTERVAL_S:
            self._looked_for_drops_s = time.monotonic()
            self._hub.log_dropped_connections()
        return answers

    def give_up(self, name: str, fate: str, on_loss: OnLoss) -> None:
        self.send(name, Dismissal(f"The run has given up {name}: it {fate}.", is_error=True))
        del self._peers[name]
        self._forget(name)
        self.lost_places.append(self._names.index(name))
        on_loss(name, fate)

    def _meet(self, peer: Peer, message: Message, wait: _Wait, on_loss: OnLoss) -> None:
        """Answer a peer that is new. If it takes the name of a member, that member has died."""
        if (name := self._admission.answer(peer, message)) is None:
            return
        if name in self._peers:
            self._lose(name, "died", wait, on_loss)
        self._forget(name)
        self._admission.joined[name], self._name_of[peer] = peer, name
        self.newcomers.append(name)

    def _hear_returning(self, name: str, message: Message) -> None:
        """Handle a message of a returning node. If it fails, the run goes on, and it may try again."""
        if isinstance(message, Ready) and name not in (*self._ready, *self.newcomers):
            self._ready.append(name)
        elif isinstance(message, Failure | Leaving):
            if isinstance(message, Failure):
                _log.warning("%s cannot return: %s", name, message.text)
            self._forget(name)

    def _forget(self, name: str) -> None:
        """Free a name, and ignore whatever its last bearer still sends."""
        self._given_up.update(peer for peer, bearer in self._name_of.items() if bearer == name)
        self._admission.joined.pop(name, None)
        self.newcomers = [other for other in self.newcomers if other != name]
        self._ready = [other for other in self._ready if other != name]

    def _handle_other(self, name: str, message: Message, wait: _Wait, on_loss: OnLoss) -> None:
        if isinstance(message, Waiting):
            wait.hear(name)
            if name == NETEM:
                places = range(len(self._names))
                wait.netem_misses = [self._names[place] for place in message.stations if place in places]
        elif isinstance(message, Used):
            self._used.merge(message.report)
        elif isinstance(message, Leaving):
            self._lose(name, f"was stopped ({message.signal_name[:10]})", wait, on_loss)
        elif isinstance(message, Failure) and (message.is_crash or self.is_ending):
            self._lose(name, f"crashed ({message.text})", wait, on_loss)
        elif isinstance(message, Failure):
            del self._peers[name]
            raise RunError(message.text)
        elif not self.is_ending:
            self._hub.log_refusal(f"a message that is malformed or out of turn from {name}")

    def _nodes_at_fault(self, due: set[str], wait: _Wait, deadline_s: float) -> dict[str, str]:
        """Find the nodes that hold the run up. One that merely waits for another answers a probe."""
        probe = Probe(self.lost_places)
        suspects = [name for name in self._peers if name in due or name in wait.netem_misses]
        if gone := [name for name, peer in self._peers.items() if not self._hub.send(peer, probe)]:
            if len(gone) == len(self._peers) > 1 and not self.is_ending:
                self._peers.clear()
                raise RunError(
                    f"Every node has left ({listed(gone)}), as they do when the network is down or "
                    f"the orchestrator is frozen for {SILENCE_LIMIT_S} s."
                )
            return dict.fromkeys(gone, "died")
        if silent := [name for name in self._peers if wait.silence_s(name) >= deadline_s]:
            return dict.fromkeys(silent, f"hangs (no answer within {deadline_s:g} s, nodes.deadline_s)")
        if wait.stuck_s < deadline_s + _BLAME_THE_LINK_AFTER_S:
            return {}
        if cut_off := [name for name in suspects if name in wait.netem_misses]:
            return dict.fromkeys(cut_off, "cannot reach netem")
        return dict.fromkeys(suspects, f"gave no valid answer within {deadline_s:g} s")

    def _lose(self, name: str, fate: str, wait: _Wait, on_loss: OnLoss) -> None:
        wait.stuck_s = 0.0
        self.give_up(name, fate, on_loss)

"""A node's connection to its orchestrator, and the watchdog that ends the node when that is gone."""

import contextlib
import logging
import os
import signal
import socket
import sys
import threading
import time
import traceback
from collections.abc import Callable, Sequence
from typing import NoReturn

import zmq

from platoonbase.errors import InputError, RunError
from platoonbase.plugins import usage
from platoonbase.transport.keys import Keys
from platoonbase.transport.messages import (
    PROTOCOL,
    Dismissal,
    Failure,
    Finish,
    Hello,
    Leaving,
    M,
    MalformedError,
    Message,
    Probe,
    Reader,
    Used,
    Waiting,
    pack,
)
from platoonbase.transport.sockets import HANDSHAKE_FAILURES, Address, next_event, watch
from platoonbase.version import exact_version

SILENCE_LIMIT_S = 10
"""ZeroMQ's own thread answers heartbeats, so a paused or busy orchestrator is not silent. A frozen one is."""
EXIT_ABANDONED = 3
GLANCE_S = 0.1
"""How often a node that waits on the radio looks whether its orchestrator wants something."""

_HEARTBEAT_MS = 1000
_REFUSED_FOR_S = 5.0
_GREETING_S = 1.0
_LAST_WORDS_S = 2.0
_GOODBYE_MS = 500
_ANY_TIME = Reader[Probe | Finish | Dismissal](Probe, Finish, Dismissal)

_log = logging.getLogger(__name__)


class FinishedError(Exception):
    """The orchestrator has ended the run."""


class _DismissedError(Exception):
    """The orchestrator has sent this node away. It has a reason, unless the node is just not needed."""


class Uplink:
    def __init__(self, address: Address, keys: Keys | None, wait_s: float) -> None:
        """Connect. Keep trying for `wait_s`, so that the orchestrator may start later."""
        self.address, self.keys = address, keys
        self._context = zmq.Context()
        self._socket = self._dealer(keys)
        self._socket.heartbeat_ivl, self._socket.heartbeat_timeout = _HEARTBEAT_MS, SILENCE_LIMIT_S * 1000
        self._reported = threading.Event()
        self._hung_up = threading.Event()
        self._used = usage.Usage()
        self._monitor = watch(
            self._socket, zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | HANDSHAKE_FAILURES
        )
        self._socket.connect(address.endpoint)
        self._await_handshake(wait_s)
        threading.Thread(target=self._watch, name="watchdog", daemon=True).start()

    def serve(self, role: str, number: int | None, shell: Callable[[], None]) -> None:
        """Say hello and run the `shell`. What goes wrong is raised here, and told at the orchestrator too."""
        self.send(Hello(PROTOCOL, exact_version(), role, number))
        try:
            with usage.recording() as self._used:
                shell()
        except FinishedError:
            return
        except _DismissedError as dismissal:
            self._reported.set()
            if dismissal.args:
                raise InputError(*dismissal.args) from None
        except (InputError, RunError) as error:
            self._send_last(Failure(str(error), is_crash=False))
            raise
        except Exception as error:
            traceback.print_exc()
            self._send_last(Failure(f"{type(error).__name__}: {error}", is_crash=True))
            raise RunError("This node crashed.") from error

    def leave_on_signal(self, number: int, _: object = None) -> NoReturn:
        """Handle a signal by leaving. It raises nothing, since a solver or a plug-in might swallow that."""
        if self._reported.is_set():
            leave(0)
        self.send(Leaving(signal.Signals(number).name))
        # Time for the message to get out. The orchestrator dismisses the node at once, unless it is paused.
        while self._socket.poll(_GOODBYE_MS):
            with contextlib.suppress(MalformedError):
                if isinstance(_ANY_TIME.read(self._socket.recv()), Dismissal):
                    break
        leave(128 + number)

    def send(self, message: Message) -> None:
        self._socket.send(pack(message))

    def receive(self, reader: Reader[M]) -> M:
        """Wait for the next message, however long it takes. Raises FinishedError when the run is over."""
        while True:
            data = self._socket.recv()
            try:
                return reader.read(data)
            except MalformedError:
                self._obey(data, ())

    def glance(self, waiting_for: Sequence[int] = ()) -> Probe | None:
        """Answer the orchestrator while waiting on another socket. Raises FinishedError at the run's end."""
        probe = None
        while self._socket.poll(0):
            probe = self._obey(self._socket.recv(), waiting_for)
        return probe

    def connect_beside(self, address: Address, server_key: bytes | None) -> "zmq.Socket[bytes]":
        """Open a second connection, as well protected as this one."""
        dealer = self._dealer(self.keys._replace(trusted=server_key or b"") if self.keys else None)
        dealer.rcvtimeo = round(GLANCE_S * 1000)
        dealer.connect(address.endpoint)
        return dealer

    def report(self, message: Message) -> None:
        """Send the node's last message, and stay until the hang-up, so that no exit looks like a crash."""
        self.expect_hang_up()
        self._send_used()
        self.send(message)
        self.await_hang_up()

    def expect_hang_up(self) -> None:
        """Let this process live on when the orchestrator hangs up."""
        self._reported.set()

    def await_hang_up(self) -> None:
        self._hung_up.wait()

    def _send_used(self) -> None:
        if report := self._used.report():
            self.send(Used(report))

    def _send_last(self, failure: Failure) -> None:
        self._reported.set()
        self._send_used()
        self.send(failure._replace(text=failure.text.encode(errors="replace").decode()))
        self._hung_up.wait(_LAST_WORDS_S)

    def _obey(self, data: bytes, waiting_for: Sequence[int]) -> Probe:
        try:
            order = _ANY_TIME.read(data)
        except MalformedError as error:
            raise RunError(f"The orchestrator at {self.address} sent {error}.") from None
        if isinstance(order, Finish):
            raise FinishedError
        if isinstance(order, Dismissal):
            raise _DismissedError(order.reason) if order.is_error else _DismissedError
        self.send(Waiting(list(waiting_for)))
        return order

    def _dealer(self, keys: Keys | None) -> "zmq.Socket[bytes]":
        dealer = self._context.socket(zmq.DEALER)
        dealer.linger = 0
        if keys:
            dealer.curve_publickey, dealer.curve_secretkey, dealer.curve_serverkey = keys
        return dealer

    def _await_handshake(self, wait_s: float) -> None:
        give_up_s, refused = time.monotonic() + wait_s, False
        while (left_s := give_up_s - time.monotonic()) > 0:
            if not self._monitor.poll(round(left_s * 1000)):
                break
            event = next_event(self._monitor)[0]
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                return
            if event & HANDSHAKE_FAILURES and not refused and self._is_refusal(event):
                give_up_s, refused = min(give_up_s, time.monotonic() + _REFUSED_FOR_S), True
        if refused:
            raise InputError(
                f"{self.address} refuses this node's key, or is no `platoonlab node orchestrator`. "
                "Check --connect, and copy node.key from the orchestrator's host."
            )
        raise RunError(
            f"No orchestrator answered at {self.address} within {wait_s:g} s. "
            "Start one, or check --connect and the orchestrator's --listen."
        )

    def _is_refusal(self, event: int) -> bool:
        """Whether a failed handshake was with a server, and not with a forwarder that has none behind it yet.

        ZeroMQ reports no detail for either a wrong server key or a closed connection. But a server greets
        whoever connects, and a forwarder closes without a byte.
        """
        if event != zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL:
            return True
        server = self.address.host, self.address.port
        with contextlib.suppress(OSError), socket.create_connection(server, _GREETING_S) as probe:
            return bool(probe.recv(1))
        return False

    def _watch(self) -> None:
        """End the node when the orchestrator is gone.

        As a thread, it also ends one that is stuck in a loop.
        """
        while next_event(self._monitor)[0] != zmq.EVENT_DISCONNECTED:
            pass
        self._hung_up.set()
        # The last message may still wait to be read.
        if not self._reported.wait(_LAST_WORDS_S):
            _log.error("Error: the orchestrator at %s is gone.", self.address)
            leave(EXIT_ABANDONED)


def leave(exit_code: int) -> NoReturn:
    """End this process from any thread, whatever the others are doing."""
    with contextlib.suppress(OSError, ValueError, RuntimeError):
        sys.stdout.flush()
        sys.stderr.flush()
    os._exit(exit_code)

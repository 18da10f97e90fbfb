"""Exchanges lines with a user's program: one that we start, or one that connects to our port."""

import contextlib
import logging
import os
import select
import shutil
import signal
import socket
import subprocess
import sys
import time

from platoonbase.errors import InputError
from platoonbase.plugins.loader import announce
from platoonbase.plugins.settings import CommandSettings
from platoonbase.plugins.sources import users_environment
from platoonbase.text import printable

LONGEST_ANSWER_BYTES = 2**16

_SLICE_S = 0.1
_LEAVE_WITHIN_S = 1.0
_LAST_BYTES, _LAST_LINES = 1000, 5
_WATCHDOG = "read _; kill -s KILL 0"
"""Ends its process group once its input closes, which happens however we end."""

_log = logging.getLogger(__name__)


class PeerError(Exception):
    """The program failed. The two arguments say what it did, and end that sentence."""


class Peer:
    """The other end of a conversation in which each of our lines gets one line back."""

    name: str

    def __init__(self) -> None:
        self._inlet = self._outlet = self._errors = -1
        """The descriptors of its input, its output and its standard error."""
        self._read = self._last_errors = b""

    def ask(self, line: bytes, limit_s: float) -> bytes:
        """Send a line, and return the answer. Raises PeerError."""
        unsent, left_s = line + b"\n", limit_s
        while unsent or b"\n" not in self._read:
            if left_s <= 0:
                raise PeerError(
                    "hangs",
                    f" (no answer within {limit_s:g} s). End each answer with a newline, and flush it. "
                    "If it needs longer, raise nodes.deadline_s.",
                )
            began_s, ready = time.monotonic(), self._ready(bool(unsent))
            if self._errors in ready:
                self._pass_errors_on()
            if self._outlet in ready:
                self._receive()
            if unsent and self._read:
                raise self._unasked()
            if self._inlet in ready and unsent:
                # If it has gone, the end of its output tells that.
                with contextlib.suppress(BlockingIOError, ConnectionError):
                    unsent = unsent[os.write(self._inlet, unsent) :]
            # Counted in slices, so that time spent suspended, as by Ctrl-Z, does not count.
            left_s -= min(time.monotonic() - began_s, 2 * _SLICE_S)
        answer, _, rest = self._read.partition(b"\n")
        self._read = rest.lstrip()
        return answer

    def last_words(self) -> str:
        """Return a sentence with the end of its standard error, after a space. Empty if there is none."""
        return ""

    def close(self) -> None:
        raise NotImplementedError

    def _gone(self) -> PeerError:
        raise NotImplementedError

    def _ready(self, wants_to_write: bool) -> set[int]:
        events = {self._inlet: 0, self._outlet: select.POLLIN, self._errors: select.POLLIN}
        events[self._inlet] |= select.POLLOUT * wants_to_write
        poller = select.poll()
        for descriptor, wanted in events.items():
            if descriptor >= 0 and wanted:
                poller.register(descriptor, wanted)
        return {descriptor for descriptor, _ in poller.poll(1000 * _SLICE_S)}

    def _receive(self) -> None:
        try:
            data = os.read(self._outlet, LONGEST_ANSWER_BYTES)
        except BlockingIOError:  # a socket that was ready only for writing
            return
        except ConnectionError:
            data = b""
        if not data:
            raise self._gone()
        self._read = (self._read + data).lstrip()
        if len(self._read.partition(b"\n")[0]) > LONGEST_ANSWER_BYTES:
            raise PeerError("gave a wrong answer", f": it is over the limit of {LONGEST_ANSWER_BYTES} bytes.")

    def _unasked(self) -> PeerError:
        shown = printable(self._read[:200].partition(b"\n")[0].decode(errors="replace").strip())
        return PeerError(
            "wrote a line that was not asked for",
            f": `{shown}`. Answer each line with one line, and print all else to standard error.",
        )

    def _pass_errors_on(self) -> None:
        """Show what it has written to its standard error, and keep the end of that."""
        if data := os.read(self._errors, LONGEST_ANSWER_BYTES):
            self._last_errors = (self._last_errors + data)[-_LAST_BYTES:]
            with contextlib.suppress(OSError, ValueError):
                sys.stderr.write(data.decode(errors="replace"))
        else:
            self._errors = -1


class StartedProgram(Peer):
    """A command that we run, in a process group of its own. Nothing in that group outlives us."""

    def __init__(self, command: CommandSettings) -> None:
        """Start it. Raises InputError if that fails."""
        super().__init__()
        self.name = printable(f"`{command.source}`")
        pipe = subprocess.PIPE
        self._watchdog = subprocess.Popen(["/bin/sh", "-c", _WATCHDOG], stdin=pipe, process_group=0)
        try:
            self._process = process = subprocess.Popen(
                command.words,
                cwd=command.folder,
                env=users_environment(),
                stdin=pipe,
                stdout=pipe,
                stderr=pipe,
                process_group=self._watchdog.pid,
            )
        except OSError as error:
            self._watchdog.communicate()
            raise InputError(
                f"external.command: {self.name} cannot be started ({error.strerror}). "
                "It must be built for this machine, or be a script with a #! line."
            ) from None
        assert process.stdin
        assert process.stdout
        assert process.stderr
        self._pipes = process.stdin, process.stdout, process.stderr
        self._inlet, self._outlet, self._errors = (each.fileno() for each in self._pipes)
        os.set_blocking(self._inlet, False)
        os.set_blocking(self._errors, False)

    def last_words(self) -> str:
        self._drain_errors()
        lines = self._last_errors.decode(errors="replace").split("\n")
        last = [printable(line.strip()) for line in lines if line.strip()][-_LAST_LINES:]
        return f" The end of its standard error: {' | '.join(last)}" if last else ""

    def close(self) -> None:
        """Close its input, give it a moment to leave, and then end whatever is left of its group."""
        try:
            self._pipes[0].close()
            self._await_exit()
            self._drain_errors()
        finally:
            os.killpg(self._watchdog.pid, signal.SIGKILL)
            self._watchdog.communicate()
            self._process.kill()  # it may have left the group
            self._process.wait()
            for each in self._pipes:
                each.close()

    def _gone(self) -> PeerError:
        self._await_exit()
        if (code := self._process.returncode) is None:
            return PeerError("closed its output", ".")
        return PeerError("died", f" ({f'exit code {code}' if code >= 0 else signal.strsignal(-code)}).")

    def _await_exit(self) -> None:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(_LEAVE_WITHIN_S)

    def _drain_errors(self) -> None:
        if self._errors >= 0:
            with contextlib.suppress(BlockingIOError):
                self._pass_errors_on()


class ListeningPort(Peer):
    """A TCP port that takes one connection, when the first line is due."""

    def __init__(self, address: tuple[str, int], wait_s: float, purpose: str) -> None:
        """Open the port. Raises InputError if that fails."""
        super().__init__()
        shown = "{}:{}".format(*address)
        self.name, self._wait_s = f"on {shown}", wait_s
        try:
            self._socket = socket.create_server(address)
        except OSError as error:
            raise InputError(
                f"external.listen: {shown} cannot be opened ({os.strerror(abs(error.errno or 0))}). Choose "
                "another port. Runs at the same time cannot share one, so give a study or a search --jobs 1."
            ) from None
        _log.warning("Waiting on %s for the program of %s.", shown, purpose)

    def ask(self, line: bytes, limit_s: float) -> bytes:
        if self._inlet < 0:
            self._accept()
        return super().ask(line, limit_s)

    def close(self) -> None:
        self._socket.close()

    def _accept(self) -> None:
        self._socket.settimeout(self._wait_s)
        try:
            connection, _ = self._socket.accept()
        except OSError:
            rest = f", within {self._wait_s:g} s. Start it sooner, or raise external.wait_s."
            raise PeerError("did not connect", rest) from None
        self._socket.close()
        self._socket = connection
        connection.setblocking(False)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        self._inlet = self._outlet = connection.fileno()

    def _gone(self) -> PeerError:
        return PeerError("closed its connection", ".")


def check_command(command: CommandSettings) -> None:
    """Raise InputError unless a command's program and files are there, and name it. Nothing is run."""
    if not command.words or not command.folder:
        raise InputError(
            "strategy is external, but no program is named. Set external.command or external.listen."
        )
    for name in command.files:
        if not (command.folder / name).is_file():
            raise InputError(f"external.command: {command.folder / name} is not a file. Correct the path.")
    program = printable(command.words[0])
    path = command.folder / program
    if shutil.which(path if "/" in program else program):
        announce("external program", f"`{command.source}`")
        return
    if not path.is_file():
        where = f"at {os.path.normpath(path)}" if "/" in program else "on the PATH"
        raise InputError(f"external.command: there is no program {program} {where}. Build or install it.")
    cure = "Run chmod +x on it, or put its interpreter first" if "/" in program else f"Write ./{program}"
    raise InputError(f"external.command: {program} cannot be run. {cure}.")

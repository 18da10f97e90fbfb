"""SUMO in a process of its own.

libsumo holds only one simulation in a process, and a crash or hang of SUMO must not take the orchestrator
with it.
"""

import contextlib
import os
import signal
import socket
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TypeVar

from orchestrator.extras import require_sumo
from orchestrator.operating_system import require_posix
from orchestrator.state import TrafficTotals
from orchestrator.worlds.sumo.messages import Occupied, Refusal, Scene, Survey, receive, send
from orchestrator.worlds.sumo.work_folder import WorkFolder
from platoonbase.errors import InputError, RunError
from platoonbase.text import printable
from platoonbase.transport.messages import Message, Reader
from platoonbase.version import INSTALL_ROOT

Answer = TypeVar("Answer", bound=Message)

_LONGEST_REASON = 400
_LOG_TAIL_BYTES = 8192


class SumoError(RunError):
    """SUMO itself refused to go on."""

    def __init__(self, reason: str) -> None:
        super().__init__(f"SUMO stopped: {reason}")
        self.reason = reason


class SumoProcess:
    """Starts SUMO's process, and sends it requests."""

    def __init__(self, timeout_s: float) -> None:
        require_sumo()
        require_posix("world.kind sumo")
        self._timeout_s = timeout_s
        self._reader = Reader[Message](Survey, Scene, Occupied, TrafficTotals, Refusal)
        self.folder = WorkFolder()
        self.is_answering = True
        """False once a request has failed. No later answer could be trusted."""
        path = os.pathsep.join(filter(None, (os.environ.get("PYTHONPATH"), str(INSTALL_ROOT))))
        ours, theirs = socket.socketpair()
        ours.settimeout(timeout_s)
        with ours, theirs, self.folder.log.open("wb") as log:
            self._stream = ours.makefile("rwb")  # which keeps our end open
            # In its own session, since Ctrl-C is for the orchestrator, which then closes SUMO in order.
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "orchestrator.worlds.sumo.server"],
                stdin=theirs.fileno(),
                stdout=log,
                stderr=log,
                env=os.environ | {"PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"},
                start_new_session=True,
            )

    def ask(self, request: Message, *kinds: type[Answer]) -> Answer:
        """Send a request, and return the answer, which is of one of these kinds.

        Raises RunError if SUMO fails, and InputError for a route that the network does not have.
        """
        self.is_answering = False
        try:
            send(self._stream, request)
            answer = self._reader.read(receive(self._stream))
        except TimeoutError:
            raise RunError(
                f"SUMO gave no answer in {self._timeout_s:g} s. If the network is that large, "
                "raise world.load_timeout_s."
            ) from None
        except (EOFError, ConnectionError):
            raise RunError(self._how_it_ended()) from None
        if isinstance(answer, Refusal):
            raise SumoError(self._reason(answer.reason)) if answer.is_sumos else InputError(answer.reason)
        assert isinstance(answer, kinds)
        self.is_answering = True
        return answer

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        with contextlib.suppress(OSError):
            self._stream.close()
        self.folder.remove()

    def _how_it_ended(self) -> str:
        code = self._process.wait()
        how = f"was ended by {signal.Signals(-code).name}" if code < 0 else f"ended with exit code {code}"
        last_words = self._tidy(" ".join(self._log_lines()[-1:])) if code > 0 else ""
        return f"SUMO {how}{last_words and f' ({last_words})'}."

    def _reason(self, raised: str) -> str:
        """Find SUMO's reason in its log. libsumo often raises only "Process Error"."""
        lines = [line for line in self._log_lines() if not line.startswith(("Warning", "Quitting"))]
        first = next((number for number, line in enumerate(lines) if line.startswith("Error")), None)
        told = raised if first is None else " ".join(lines[first:]).replace("Error: ", "")
        return self._tidy(told).rstrip(". ") + "."

    def _tidy(self, text: str) -> str:
        words = text.replace(f"{self.folder.inputs}/", "").split()
        return printable(" ".join(words))[:_LONGEST_REASON]

    def _log_lines(self) -> list[str]:
        return self.folder.log.read_bytes()[-_LOG_TAIL_BYTES:].decode(errors="replace").splitlines()


@contextlib.contextmanager
def as_bad_input(config: Path) -> Iterator[None]:
    """Report a failure of SUMO before the run as a fault of the user's configuration."""
    try:
        yield
    except SumoError as error:
        raise InputError(
            f"world.config: SUMO refuses {config}: {error.reason} Mend that; `sumo -c` shows it too."
        ) from None
    except RunError as error:
        raise InputError(f"world.config: while {config} was loaded, {error}") from None

"""SUMO in a process of its own: libsumo holds one simulation, and its crash or hang must not be ours."""

import contextlib
import os
import signal
import subprocess
import sys
from pathlib import Path
from typing import TypeVar

from orchestrator.operating_system import require_posix
from orchestrator.sumo_client import pipe
from orchestrator.sumo_client.extra import require_sumo
from orchestrator.sumo_client.records import Occupied, Refusal, Scene, Survey, Tally
from orchestrator.sumo_client.workshop import Workshop
from platoonbase.errors import InputError, RunError
from platoonbase.inputs.printable import printable
from v2x.link.packing import Message, Reader

Answer = TypeVar("Answer", bound=Message)

_OUR_PACKAGES = Path(__file__).resolve().parents[2]
_LONGEST_REASON = 400
_LOG_TAIL_BYTES = 8192


class SumoError(RunError):
    """SUMO itself refused to go on."""

    def __init__(self, reason: str) -> None:
        super().__init__(f"SUMO stopped: {reason}")
        self.reason = reason


class SumoProcess:
    def __init__(self, timeout_s: float) -> None:
        require_sumo()
        require_posix("world.kind sumo")
        self._timeout_s = timeout_s
        self._reader = Reader[Message](Survey, Scene, Occupied, Tally, Refusal)
        self.workshop = Workshop()
        self.is_in_step = True
        """False once a question has gone unanswered, after which no answer can be trusted."""
        path = os.pathsep.join(filter(None, (os.environ.get("PYTHONPATH"), str(_OUR_PACKAGES))))
        with self.workshop.log.open("wb") as log:
            # In its own session, since Ctrl-C is for the orchestrator, which then closes SUMO in order.
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "orchestrator.sumo_client.inside"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                env=os.environ | {"PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"},
                start_new_session=True,
            )

    def ask(self, question: Message, *kinds: type[Answer]) -> Answer:
        """Raises RunError if SUMO breaks, and InputError for a route that the network does not have."""
        assert self._process.stdin
        assert self._process.stdout
        self.is_in_step = False
        try:
            pipe.send(self._process.stdin.fileno(), question)
            answer = self._reader.read(pipe.receive(self._process.stdout.fileno(), self._timeout_s))
        except TimeoutError:
            raise RunError(
                f"SUMO gave no answer in {self._timeout_s:g} s. If the network is that large, "
                "raise world.load_timeout_s."
            ) from None
        except (EOFError, BrokenPipeError):
            raise RunError(self._obituary()) from None
        if isinstance(answer, Refusal):
            raise SumoError(self._reason(answer.reason)) if answer.is_sumos else InputError(answer.reason)
        assert isinstance(answer, kinds)
        self.is_in_step = True
        return answer

    def close(self) -> None:
        self._process.kill()
        with contextlib.suppress(OSError):
            self._process.communicate()
        self.workshop.remove()

    def _obituary(self) -> str:
        code = self._process.wait()
        how = f"was ended by {signal.Signals(-code).name}" if code < 0 else f"ended with exit code {code}"
        last_words = self._tidy(" ".join(self._log_lines()[-1:])) if code > 0 else ""
        return f"SUMO {how}{last_words and f' ({last_words})'}."

    def _reason(self, raised: str) -> str:
        """libsumo often raises a bare "Process Error", and prints what it was."""
        lines = [line for line in self._log_lines() if not line.startswith(("Warning", "Quitting"))]
        first = next((number for number, line in enumerate(lines) if line.startswith("Error")), None)
        told = raised if first is None else " ".join(lines[first:]).replace("Error: ", "")
        return self._tidy(told).rstrip(". ") + "."

    def _tidy(self, text: str) -> str:
        words = text.replace(f"{self.workshop.inputs}/", "").split()
        return printable(" ".join(words))[:_LONGEST_REASON]

    def _log_lines(self) -> list[str]:
        return self.workshop.log.read_bytes()[-_LOG_TAIL_BYTES:].decode(errors="replace").splitlines()

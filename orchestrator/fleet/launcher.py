"""Loads everything once and forks the nodes, which so share its memory. It outlives none of them by much.

It is a program of its own because the orchestrator may have threads, and must not be forked.
"""

import contextlib
import gc
import json
import logging
import os
import signal
import sys
import time
import traceback
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NoReturn

from orchestrator.fleet.joining import take_part
from orchestrator.fleet.processes import DONE, LaunchOrder
from orchestrator.node_names import NETEM, split_name
from orchestrator.record.folder import promote_checkpoint
from platoonbase.errors import InputError, RunError
from platoonbase.transport import uplink
from platoonbase.transport.sockets import LOOPBACK, Address
from platoonbase.version import code_digest

_LEAVE_WITHIN_S = 2.0
_REAP_INTERVAL_S = 0.2


class _Brood:
    def __init__(self, order: LaunchOrder, pipe: Connection) -> None:
        self._order, self._pipe = order, pipe
        self._pids: dict[str, int] = {}
        self._has_told = self.is_abandoned = False

    def fork(self, name: str) -> None:
        if pid := os.fork():
            self._pids[name] = pid
        else:
            self._pipe.close()
            _be_node(name, self._order)

    def kill(self, name: str) -> None:
        if name in self._pids:
            os.kill(self._pids[name], signal.SIGKILL)

    def reap(self) -> None:
        for name, pid in list(self._pids.items()):
            exited, status = os.waitpid(pid, os.WNOHANG)
            if exited:
                del self._pids[name]
                self.is_abandoned |= (name, os.waitstatus_to_exitcode(status)) == (
                    NETEM,
                    uplink.EXIT_ABANDONED,
                )
                self._tell_of(name)

    def _tell_of(self, name: str) -> None:
        """Only the first exit is of interest, and more could fill a pipe that nobody reads."""
        if not self._has_told:
            self._has_told = True
            with contextlib.suppress(OSError):
                self._pipe.send_bytes(name.encode())

    def end(self, grace_s: float) -> None:
        give_up_s = time.monotonic() + grace_s
        while self._pids and time.monotonic() < give_up_s:
            time.sleep(0.005)
            self.reap()
        for name in self._pids:
            self.kill(name)
        while self._pids:
            os.waitpid(self._pids.popitem()[1], 0)


def main() -> None:
    _name_process("platoonlab launcher")
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))
    # Outside the terminal's foreground group, a print must not stop a node.
    signal.signal(signal.SIGTTOU, signal.SIG_IGN)
    pipe = Connection(int(sys.argv[1]))
    if not (text := _read(pipe)):
        return
    order = LaunchOrder(*json.loads(text))
    brood = _Brood(order, pipe)
    try:
        _launch(brood, order)
        if _follow_orders(brood, pipe):
            brood.end(_LEAVE_WITHIN_S)
        elif order.folder:
            brood.end(0)
            promote_checkpoint(Path(order.folder), is_frozen=brood.is_abandoned)
    except OSError as error:
        sys.exit(f"Error: the launcher of the nodes failed: {error}")
    finally:
        brood.end(0)


def _launch(brood: _Brood, order: LaunchOrder) -> None:
    # A collection writes to every object, and so would give each node its own copy of them all.
    gc.disable()
    code_digest()
    brood.fork(NETEM)
    from agents.process import preload_stations

    preload_stations(order.sample_setup_json)
    for name in order.names:
        if name != NETEM:
            brood.fork(name)
    gc.enable()


def _follow_orders(brood: _Brood, pipe: Connection) -> bool:
    """False if the orchestrator has gone without a word."""
    while not brood.is_abandoned:
        if pipe.poll(_REAP_INTERVAL_S):
            if (text := _read(pipe)) in (DONE, ""):
                return text == DONE
            brood.kill(text)
        brood.reap()
    return False


def _name_process(title: str, short: str | None = None) -> None:
    """Not on macOS, where setproctitle calls CoreFoundation, and that crashes after a fork."""
    if sys.platform != "darwin":
        import setproctitle

        setproctitle.setproctitle(title)
        if short:
            setproctitle.setthreadtitle(short)


def _read(pipe: Connection) -> str:
    """Empty once the orchestrator is dead."""
    try:
        return pipe.recv_bytes().decode()
    except (EOFError, OSError):
        return ""


def _be_node(name: str, order: LaunchOrder) -> NoReturn:
    exit_code = 1
    try:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        gc.freeze()
        gc.enable()
        _name_process(f"platoonlab node {name}", short=name)
        # A hundred nodes need not all say that the orchestrator is gone.
        logging.getLogger(uplink.__name__).disabled = name != NETEM
        link = uplink.Uplink(Address(LOOPBACK, order.port), None, uplink.SILENCE_LIMIT_S)
        take_part(link, *split_name(name), order.permissions.get(name, ()))
        exit_code = 0
    except (InputError, RunError):
        pass  # The orchestrator tells the user.
    except Exception:
        traceback.print_exc()
    finally:
        uplink.leave(exit_code)


if __name__ == "__main__":
    main()

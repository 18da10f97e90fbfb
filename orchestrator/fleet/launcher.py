"""The program that loads everything once and forks the nodes, which so share its memory.

It is a program of its own because the orchestrator may have threads, and must not be forked. It ends with its
nodes.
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

from orchestrator.fleet.joining import serve_role
from orchestrator.fleet.processes import DONE, LaunchOrder
from orchestrator.node_names import NETEM, split_name
from orchestrator.record.folder import promote_checkpoint
from platoonbase.errors import InputError, RunError
from platoonbase.transport import uplink
from platoonbase.transport.sockets import LOOPBACK, Address
from platoonbase.version import code_digest

_LEAVE_WITHIN_S = 2.0
_REAP_INTERVAL_S = 0.2


class _Children:
    """The node processes that the launcher has forked."""

    def __init__(self, order: LaunchOrder, pipe: Connection) -> None:
        self._order, self._pipe = order, pipe
        self._pids: dict[str, int] = {}
        self._has_told = self.is_abandoned = False

    def fork(self, name: str) -> None:
        if pid := os.fork():
            self._pids[name] = pid
        else:
            self._pipe.close()
            _run_node(name, self._order)

    def kill(self, name: str) -> None:
        if name in self._pids:
            os.kill(self._pids[name], signal.SIGKILL)

    def reap(self) -> None:
        for name, pid in list(self._pids.items()):
            exited, status = os.waitpid(pid, os.WNOHANG)
            if exited:
                del self._pids[name]
                if name == NETEM and os.waitstatus_to_exitcode(status) == uplink.EXIT_ABANDONED:
                    self.is_abandoned = True
                self._report_exit(name)

    def _report_exit(self, name: str) -> None:
        """Tell the orchestrator of the first exit. More could fill a pipe that nobody reads."""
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
    children = _Children(order, pipe)
    try:
        _launch(children, order)
        if _follow_orders(children, pipe):
            children.end(_LEAVE_WITHIN_S)
        elif order.folder:
            children.end(0)
            promote_checkpoint(Path(order.folder), is_frozen=children.is_abandoned)
    except OSError as error:
        sys.exit(f"Error: the launcher of the nodes failed: {error}")
    finally:
        children.end(0)


def _launch(children: _Children, order: LaunchOrder) -> None:
    # A collection writes to every object, and so would give each node its own copy of them all.
    gc.disable()
    code_digest()
    children.fork(NETEM)
    from agents.process import preload_stations

    preload_stations(order.sample_setup_json)
    for name in order.names:
        if name != NETEM:
            children.fork(name)
    gc.enable()


def _follow_orders(children: _Children, pipe: Connection) -> bool:
    """Obey the orchestrator until it is done. Returns False if it has gone without saying so."""
    while not children.is_abandoned:
        if pipe.poll(_REAP_INTERVAL_S):
            if (text := _read(pipe)) in (DONE, ""):
                return text == DONE
            children.kill(text)
        children.reap()
    return False


def _name_process(title: str, short: str | None = None) -> None:
    """Set the name that `ps` shows. Not on macOS, where setproctitle crashes after a fork."""
    if sys.platform != "darwin":
        import setproctitle

        setproctitle.setproctitle(title)
        if short:
            setproctitle.setthreadtitle(short)


def _read(pipe: Connection) -> str:
    """Read the next order, which is empty once the orchestrator is dead."""
    try:
        return pipe.recv_bytes().decode()
    except (EOFError, OSError):
        return ""


def _run_node(name: str, order: LaunchOrder) -> NoReturn:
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
        serve_role(link, *split_name(name), order.permissions.get(name, ()))
        exit_code = 0
    except (InputError, RunError):
        pass  # The orchestrator tells the user.
    except Exception:
        traceback.print_exc()
    finally:
        uplink.leave(exit_code)


if __name__ == "__main__":
    main()

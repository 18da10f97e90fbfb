"""A fleet of processes on this machine, started and reaped through a launcher."""

import contextlib
import json
import os
import signal
import subprocess
import sys
from multiprocessing.connection import Pipe
from pathlib import Path
from typing import NamedTuple

from orchestrator.fleet.interface import FleetReport
from orchestrator.fleet.linked import LinkedFleet
from orchestrator.fleet.members import Admission
from orchestrator.plan import RunPlan
from platoonbase.errors import RunError
from platoonbase.plugins.deadline import start_deadline_s
from platoonbase.plugins.permission import needed_permissions
from platoonbase.plugins.sources import with_our_import_path
from platoonbase.transport.sockets import LOOPBACK, Address

DONE = "done"
"""The last that a launcher is sent. Before it come its order, and the names of nodes to kill."""

_REAP_S = 5.0


class LaunchOrder(NamedTuple):
    """Which nodes the launcher is to start. It answers with the name of the first that exits."""

    port: int
    names: list[str]
    sample_setup_json: str
    """A vehicle's setup, by which the launcher loads what the vehicles will need."""
    permissions: dict[str, list[str]]
    """For a node, by its name: what it would be given as --controller."""
    folder: str | None


class ProcessFleet(LinkedFleet):
    def __init__(self, plan: RunPlan, folder: Path | None) -> None:
        wait_s = start_deadline_s(plan.scenario.nodes.deadline_s)
        super().__init__(plan, Admission(Address(LOOPBACK, 0)), wait_s)
        self._folder = folder
        self._launcher: subprocess.Popen[bytes] | None = None
        self._pipe, self._launchers_end = Pipe()

    def start(self, is_recorded: bool = False) -> None:
        order = LaunchOrder(
            port=self._admission.hub.address.port,
            names=self.names,
            sample_setup_json=self._plan.setups[0].model_dump_json(),
            permissions={name: needed_permissions(each.values()) for name, each in self._plugins.items()},
            folder=str(self._folder.absolute()) if self._folder else None,
        )
        descriptor = self._launchers_end.fileno()
        try:
            self._launcher = subprocess.Popen(
                # -P keeps a stranger's `agents` or `orchestrator` in the current folder off the path.
                [sys.executable, "-P", "-m", "orchestrator.fleet.launcher", str(descriptor)],
                stdin=subprocess.DEVNULL,
                pass_fds=[descriptor],
                env=_launcher_environment(),
                # A group of their own: Ctrl-C reaches the orchestrator alone, and it ends them in order.
                process_group=0,
            )
        except OSError as error:
            raise RunError(f"The nodes cannot be started ({error.strerror}). Try --in-process.") from None
        self._launchers_end.close()
        self._tell_launcher(json.dumps(order))
        super().start(is_recorded)

    def finish(self) -> FleetReport:
        try:
            return super().finish()
        finally:
            self._admission.close()
            self._reap()
            self._pipe.close()
            self._launchers_end.close()

    def _check_missing(self) -> None:
        if self._pipe.poll():
            try:
                name = self._pipe.recv_bytes().decode()
            except (EOFError, OSError):
                name = "The launcher of the nodes"
            raise RunError(f"{name} died before the first tick.")

    def _give_up(self, name: str, fate: str) -> None:
        self._tell_launcher(name)

    def _tell_launcher(self, text: str) -> None:
        with contextlib.suppress(OSError):
            self._pipe.send_bytes(text.encode())

    def _reap(self) -> None:
        if not (launcher := self._launcher):
            return
        if self._members:
            self._tell_launcher(DONE)
        else:
            launcher.terminate()
        try:
            has_reaped_all = launcher.wait(_REAP_S) == 0
        except subprocess.TimeoutExpired:
            has_reaped_all = False
        if not has_reaped_all:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(launcher.pid, signal.SIGKILL)
        launcher.wait()


def _launcher_environment() -> dict[str, str]:
    return {
        "OPENBLAS_NUM_THREADS": "1",
        "OMP_NUM_THREADS": "1",
        **os.environ,
        # The nodes import what the orchestrator would: this platoonlab, and the user's modules.
        **with_our_import_path(),
        # Or setproctitle would write over what /proc shows of the environment.
        "SPT_NOENV": "1",
        # Looking for them reads the metadata of every installed package.
        "PYDANTIC_DISABLE_PLUGINS": "1",
    }

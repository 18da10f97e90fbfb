"""Starts, as processes, the nodes that a scenario needs beyond those that were started for it."""

import signal
import subprocess
import sys
from collections.abc import Sequence

from orchestrator.node_names import RSU, SPARE, VEHICLE, split_name
from platoonbase.errors import RunError
from v2x.link.messages import Assignment
from v2x.link.packing import Reader
from v2x.link.uplink import Uplink, leave

_ASSIGNMENT = Reader(Assignment)


def serve_spare(uplink: Uplink, for_all: Sequence[str], for_vehicles: Sequence[str]) -> None:
    """Takes the options that its nodes get. With none to start it still stays until the run ends."""
    nodes: list[subprocess.Popen[bytes]] = []

    def stop(number: int, _: object) -> None:
        for node in nodes:
            node.terminate()
        if not nodes:
            leave(0)

    def start_nodes() -> None:
        for name in uplink.receive(_ASSIGNMENT).names:
            role, number = split_name(name)
            if role not in (VEHICLE, RSU) or number is None:
                raise RunError(f"The orchestrator at {uplink.address} asks for a node of an unknown role.")
            words = ["node", name, *for_all, *(for_vehicles if role == VEHICLE else ())]
            nodes.append(subprocess.Popen([sys.executable, "-P", "-m", "platoonlab", *words]))
        uplink.expect_hang_up()
        exit_codes = [node.wait() for node in nodes]
        if not nodes:
            uplink.await_hang_up()
        leave(max((code if code >= 0 else 128 - code for code in exit_codes), default=0))

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, stop)
    uplink.serve(SPARE, None, start_nodes)

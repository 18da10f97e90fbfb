"""The `spare` node. It starts, as processes, the nodes that a scenario needs beyond those in containers."""

import signal
import subprocess
import sys
from collections.abc import Sequence

from orchestrator.node_names import RSU, SPARE, VEHICLE, split_name
from platoonbase.errors import RunError
from platoonbase.transport.messages import Assignment, Reader
from platoonbase.transport.uplink import Uplink, leave

_ASSIGNMENT = Reader(Assignment)


def serve_spare(uplink: Uplink, for_all: Sequence[str], for_vehicles: Sequence[str]) -> None:
    """Start the nodes that the orchestrator assigns, with these options. Stay until the run ends."""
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

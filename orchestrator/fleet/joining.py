"""A node's whole life: connect, say who it is, and serve until the run ends."""

import logging
import os
import signal
import time
from collections.abc import Iterable
from pathlib import Path

from orchestrator.node_names import NETEM, VEHICLE
from platoonbase.errors import InputError
from platoonbase.transport.keys import NODE_FILE, Keys, node_keys
from platoonbase.transport.sockets import Address
from platoonbase.transport.uplink import Uplink

_LOOK_FOR_KEY_S = 0.2
_MENTION_KEY_AFTER_S = 5.0

_log = logging.getLogger(__name__)


def connect_node(orchestrator: Address, key_folder: Path, wait_s: float, is_composed: bool) -> Uplink:
    """Connect a node that was started by hand or in a container, perhaps before its orchestrator."""
    uplink = Uplink(orchestrator, _await_keys(key_folder, wait_s, is_composed), wait_s)
    signal.signal(signal.SIGTERM, uplink.leave_on_signal)
    if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:
        signal.signal(signal.SIGINT, uplink.leave_on_signal)
    return uplink


def serve_role(
    uplink: Uplink,
    role: str,
    number: int | None,
    permissions: Iterable[str] = (),
    listen: Address | None = None,
) -> None:
    """Serve until the run ends. Each role imports only its own code: netem needs no controller."""
    if role == NETEM:
        from netem.process import serve_netem

        uplink.serve(role, number, lambda: serve_netem(uplink, listen, permissions))
    elif role == VEHICLE:
        from agents.process import serve_vehicle

        uplink.serve(role, number, lambda: serve_vehicle(uplink, permissions, listen))
    else:
        from agents.process import serve_roadside_unit

        uplink.serve(role, number, lambda: serve_roadside_unit(uplink))
    # Python drops our handler as it exits, and Compose may stop a finished node just then.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)


def _await_keys(folder: Path, wait_s: float, is_composed: bool) -> Keys:
    """Wait for the key file. On a shared disk the orchestrator writes it as it starts."""
    file = folder if folder.name == NODE_FILE else folder / NODE_FILE
    cure = "Copy it from the orchestrator's host, or name its folder with --keys."
    # Compose starts the orchestrator last, so there the wait is no news.
    if is_composed:
        cure = "The orchestrator's container makes it: see why that has not started."
    began_s, has_said = time.monotonic(), is_composed
    while not os.access(file, os.R_OK):
        waited_s = time.monotonic() - began_s
        if waited_s >= wait_s:
            raise InputError(f"{file}: no such readable file. {cure}")
        if waited_s >= _MENTION_KEY_AFTER_S and not has_said:
            has_said = True
            _log.warning("Waiting for %s. %s", file, cure)
        time.sleep(_LOOK_FOR_KEY_S)
    return node_keys(file)

import contextlib
import socketserver
import threading

import pytest

from platoonbase.errors import InputError, RunError
from platoonbase.transport.keys import NODE_FILE, node_keys, orchestrator_keys
from platoonbase.transport.sockets import LOOPBACK, Address
from platoonbase.transport.uplink import Uplink
from tests.platoonbase.transport.test_hub import open_hub


@contextlib.contextmanager
def forwarder_with_nothing_behind():
    """It accepts each connection and closes it, as Docker's and SSH's do."""
    with socketserver.TCPServer((LOOPBACK, 0), socketserver.BaseRequestHandler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield Address(*server.server_address)
        finally:
            server.shutdown()


@pytest.fixture
def keys(tmp_path):
    orchestrator_keys(tmp_path)
    return node_keys(tmp_path / NODE_FILE)


def test_a_port_that_accepts_and_closes_is_waited_for_and_not_taken_for_a_wrong_key(keys):
    with (
        forwarder_with_nothing_behind() as address,
        pytest.raises(RunError, match="No orchestrator answered"),
    ):
        Uplink(address, keys, wait_s=1)


def test_an_orchestrator_with_another_key_is_still_told_apart(keys, tmp_path):
    with open_hub(orchestrator_keys(tmp_path / "other")) as hub, pytest.raises(InputError, match="key"):
        Uplink(hub.address, keys, wait_s=2)

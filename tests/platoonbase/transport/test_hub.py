import contextlib
import select
import socket

import pytest
import zmq

from platoonbase.errors import InputError
from platoonbase.transport.hub import Hub
from platoonbase.transport.keys import NODE_FILE, fresh_keys, node_keys, orchestrator_keys
from platoonbase.transport.messages import Reader, TuneIn, pack
from platoonbase.transport.sockets import LOOPBACK, Address
from tests.end_to_end.fleets import wait_until

SECRET = TuneIn(b"for the hub's eyes only")


def open_hub(keys, port=0):
    return contextlib.closing(Hub("hub", Address(LOOPBACK, port), keys, Reader(TuneIn), 2**20, 0.01))


@pytest.fixture
def say():
    context, dealers = zmq.Context(), []

    def say(port, keys):
        dealers.append(dealer := context.socket(zmq.DEALER))
        if keys:
            dealer.curve_publickey, dealer.curve_secretkey, dealer.curve_serverkey = keys
        dealer.connect(Address(LOOPBACK, port).endpoint)
        dealer.send(pack(SECRET))

    yield say
    context.destroy(linger=0)


@pytest.mark.parametrize("has_keys", [False, True])
def test_only_with_keys_does_an_eavesdropper_learn_nothing(tmp_path, say, has_keys):
    keys = orchestrator_keys(tmp_path) if has_keys else None
    with open_hub(keys) as hub, socket.create_server((LOOPBACK, 0)) as relay:
        say(relay.getsockname()[1], keys and node_keys(tmp_path / NODE_FILE))
        overheard = bytearray()
        with relay.accept()[0] as near, socket.create_connection(hub.address) as far:

            def pass_on():
                for end in select.select([near, far], [], [], 0)[0]:
                    overheard.extend(data := end.recv(4096))
                    (far if end is near else near).sendall(data)
                return hub.receive()

            assert wait_until(pass_on, every_s=0)[1] == SECRET
    assert (SECRET.ticket in overheard) != has_keys


@pytest.mark.parametrize("knows_the_hubs_key", [False, True])
def test_a_client_with_no_key_or_one_of_its_own_is_refused_and_logged(
    tmp_path, say, caplog, knows_the_hubs_key
):
    keys = orchestrator_keys(tmp_path)
    with open_hub(keys) as hub:
        say(hub.address.port, fresh_keys(trusted=keys.public) if knows_the_hubs_key else None)

        def is_refused():
            assert hub.receive() is None
            hub.log_dropped_connections()
            return "wrong key" in caplog.text

        wait_until(is_refused)


def test_an_oversized_message_is_logged_though_the_next_peer_gets_its_descriptor(caplog):
    with open_hub(None) as hub, zmq.Context() as context, context.socket(zmq.DEALER) as dealer:
        with dealer.get_monitor_socket(zmq.EVENT_DISCONNECTED) as monitor:
            dealer.connect(hub.address.endpoint)
            dealer.send(bytes(2**20 + 1))
            assert monitor.poll(60_000)
            dealer.disable_monitor()
        wait_until(lambda: dealer.send(pack(SECRET)) or hub.receive())
        dealer.linger = 0
        hub.log_dropped_connections()
    assert "oversized" in caplog.text


def test_a_flood_of_refusals_does_not_flood_the_log(caplog):
    with open_hub(None) as hub:
        for number in range(1000):
            hub.log_refusal(f"stranger {number // 2}")
    assert len(caplog.records) == len(set(caplog.messages)) == 50


def test_a_taken_port_is_bad_input():
    with open_hub(None) as hub, pytest.raises(InputError, match=r"cannot listen.*in use"):
        open_hub(None, hub.address.port)


def test_a_port_scan_during_a_pause_does_not_stall_the_connections():
    with open_hub(None) as hub:
        for _ in range(1500):
            with socket.create_connection(hub.address, timeout=30) as knock:
                assert knock.recv(1) == b"\xff"  # how ZeroMQ's greeting begins

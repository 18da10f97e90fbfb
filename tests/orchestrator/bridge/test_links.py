"""The sockets of a bridge, on loopback."""

import contextlib
import itertools
import random
import socket

import pytest

from orchestrator.bridge import sources
from orchestrator.bridge.links import MOST_CONNECTIONS, Ports, Unframer, parse_url
from orchestrator.bridge.sources import open_bridge
from orchestrator.bridge.stations import OutsideStations
from orchestrator.planning import plan_run
from orchestrator.scenario.loading import load_scenario
from platoonbase.errors import InputError
from tests.end_to_end.fleets import wait_until
from tests.stacks import cam, mac, their_frame, with_length


@contextlib.contextmanager
def listening(scheme):
    with contextlib.closing(Ports([parse_url(f"{scheme}://127.0.0.1:0")])) as ports:
        yield ports, ports.urls[0].address


def next_frames(ports):
    return wait_until(lambda: list(ports.receive(0.1)), within_s=20, every_s=0)


@pytest.mark.parametrize("seed", range(20))
def test_frames_come_out_whole_however_the_stream_is_cut(seed):
    draws = random.Random(seed)
    frames = [draws.randbytes(draws.choice([0, 1, 2, 90, 255, 256, 2304, 65535])) for _ in range(20)]
    stream, unframer = b"".join(map(with_length, frames)), Unframer()
    cuts = sorted([0, len(stream), *(draws.randrange(len(stream)) for _ in range(200)), *range(30)])
    assert [each for at, to in itertools.pairwise(cuts) for each in unframer.feed(stream[at:to])] == frames
    assert unframer.rest == b""


@pytest.mark.parametrize("seed", range(5))
def test_a_stream_of_noise_needs_bounded_memory_and_loses_no_byte(seed):
    draws, unframer, taken = random.Random(seed), Unframer(), 0
    for _ in range(100):
        taken += sum(2 + len(frame) for frame in unframer.feed(draws.randbytes(5000)))
        assert len(unframer.rest) <= 2**16
    assert taken + len(unframer.rest) == 500_000


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        (" TCP://localhost:9000/ ", "tcp://localhost:9000"),
        ("udp://:9000", "udp://127.0.0.1:9000"),
        ("tcp://9000", "tcp://127.0.0.1:9000"),
        ("udp://0.0.0.0", "udp://0.0.0.0:8947"),
        ("eth://veth0.1", "eth://veth0.1"),
    ],
)
def test_a_url_means_loopback_unless_it_names_a_host(typed, meant):
    assert str(parse_url(typed)) == meant


@pytest.mark.parametrize(
    "typed", ["", "127.0.0.1:9000", "tcp://", "http://a:1", "tcp://a:70000", "eth://a/b", "udp://[::1]:1"]
)
def test_a_wrong_url_is_refused_with_the_forms(typed):
    with pytest.raises(InputError, match="write tcp://HOST:PORT"):
        parse_url(typed)


@pytest.mark.parametrize("scheme", ["tcp", "udp"])
def test_a_taken_port_is_named(scheme):
    with listening(scheme) as (_, address), pytest.raises(InputError, match=f"{address}: that port is taken"):
        Ports([parse_url(f"{scheme}://{address}")])


def test_a_missing_interface_or_right_is_named():
    with pytest.raises(InputError, match=r"no such interface\. This host has .*lo|CAP_NET_RAW"):
        Ports([parse_url("eth://nowhere0")])


def test_a_datagram_is_answered_where_it_came_from():
    with listening("udp") as (ports, address), socket.socket(type=socket.SOCK_DGRAM) as peer:
        peer.sendto(b"hello", address)
        ((link, frame),) = next_frames(ports)
        assert (frame, link.send([b"one", b"two"])) == (b"hello", 0)
        assert [peer.recv(99), peer.recv(99)] == [b"one", b"two"]


def test_a_peer_that_stalls_misses_whole_frames_and_never_blocks():
    with listening("tcp") as (ports, address), socket.create_connection(address) as peer:
        peer.sendall(with_length(b"hello"))
        ((link, _),) = next_frames(ports)
        frames = [number.to_bytes(4) * 250 for number in range(20_000)]
        unsent = link.send(frames)
        assert 15_000 < unsent < 20_000
        unframer, got = Unframer(), []
        while len(got) < len(frames) - unsent:
            link.send([])
            got += unframer.feed(peer.recv(2**20))
        assert got == sorted(set(got) & set(frames))


def test_a_peer_may_reconnect_when_all_connections_are_in_use():
    with listening("tcp") as (ports, address), contextlib.ExitStack() as stack:

        def connect():
            peer = stack.enter_context(socket.create_connection(address, timeout=20))
            peer.sendall(with_length(b"hello"))
            ((link, _),) = next_frames(ports)
            link.send([b"welcome"])
            assert peer.recv(99) == with_length(b"welcome")
            return peer

        peers = [connect() for _ in range(MOST_CONNECTIONS)]
        peers[0].close()
        connect()


def test_idle_connections_cannot_lock_a_peer_out():
    with listening("tcp") as (ports, address), contextlib.ExitStack() as stack:
        peers = []
        for _ in range(MOST_CONNECTIONS + 1):
            peers.append(stack.enter_context(socket.create_connection(address, timeout=20)))
            list(ports.receive(1))
        assert peers[0].recv(1) == b""
        peers[-1].sendall(with_length(b"hello"))
        assert next_frames(ports)[0][1] == b"hello"


@contextlib.contextmanager
def bridged(monkeypatch, lead_s):
    monkeypatch.setattr(sources, "_LEAD_S", lead_s)
    monkeypatch.setattr(sources, "_LEAD_S_A_NODE", 0)
    with open_bridge([parse_url("tcp://127.0.0.1:0")]) as bridge:
        stations = OutsideStations(bridge.start_clock(plan_run(load_scenario("ring"))), ())
        stations.begin(0.0)
        with socket.create_connection(bridge.urls[0].address, timeout=20) as peer:
            yield bridge, stations, peer


def test_stations_behind_one_link_get_each_frame_once_and_not_each_others(monkeypatch):
    one, other = (their_frame(cam(5000 + n), address=mac(n)) for n in (1, 2))
    with bridged(monkeypatch, lead_s=0) as (bridge, stations, peer):
        peer.sendall(with_length(one) + with_length(other))
        wait_until(lambda: bridge.feed(0.0, stations) and len(stations.on_air()) == 2)
        bridge.send([b"a", other, b"b", one, b"c"], {mac(1): [0, 1, 2], mac(2): [3, 2, 4]})
        assert Unframer().feed(peer.recv(999)) == [b"a", b"b", b"c"]
        peer.sendall(b"\x00\x50half")
        peer.close()
        intakes = []
        wait_until(lambda: intakes.append(bridge.feed(0.0, stations)) or intakes[-1].left)
        assert (intakes[-1].left, intakes[-1].dropped) == ((mac(1), mac(2)), {"malformed": 1})


def test_a_run_that_is_late_says_so(monkeypatch, caplog):
    with bridged(monkeypatch, lead_s=-60) as (bridge, stations, _):
        stations.end(bridge.feed(0.0, stations))
    assert stations.summary()["behind_s"] > 59
    assert "behind real time" in next(stations.warnings())
    assert "behind real time" in caplog.text

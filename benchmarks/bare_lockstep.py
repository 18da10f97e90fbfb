"""The floor under a tick: as many processes and the same four messages a node, with no work at all."""

import multiprocessing
import time
from multiprocessing.connection import Connection

import zmq

_PAYLOAD = bytes(100)
_WARM_UP_TICKS = 20


def bare_tick_ms(nodes: int, ticks: int) -> float:
    ticks += _WARM_UP_TICKS
    forking = multiprocessing.get_context("fork")
    ours, theirs = forking.Pipe()
    hubs = [forking.Process(target=hub, args=(theirs, nodes, ticks)) for hub in (_orchestrator, _netem)]
    ports = []
    for hub in hubs:
        hub.start()
        ports.append(ours.recv())
    ours.send(ports[0])
    stations = [forking.Process(target=_station, args=(ports, ticks)) for _ in range(nodes)]
    for station in stations:
        station.start()
    tick_ms = float(ours.recv())
    for process in (*hubs, *stations):
        process.join()
    return tick_ms


def _bind(pipe: Connection) -> "zmq.Socket[bytes]":
    router: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.ROUTER)
    pipe.send(router.bind_to_random_port("tcp://127.0.0.1"))
    return router


def _connect(port: int) -> "zmq.Socket[bytes]":
    dealer: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.DEALER)
    dealer.connect(f"tcp://127.0.0.1:{port}")
    dealer.send(b"")
    return dealer


def _round(router: "zmq.Socket[bytes]", peers: list[bytes]) -> None:
    for peer in peers:
        router.send_multipart([peer, _PAYLOAD])
    for _ in peers:
        router.recv_multipart()


def _orchestrator(pipe: Connection, nodes: int, ticks: int) -> None:
    router = _bind(pipe)
    peers = [router.recv_multipart()[0] for _ in range(nodes + 1)]
    for _ in range(_WARM_UP_TICKS):
        _round(router, peers)
    started_s = time.perf_counter()
    for _ in range(ticks - _WARM_UP_TICKS):
        _round(router, peers)
    pipe.send(1000 * (time.perf_counter() - started_s) / (ticks - _WARM_UP_TICKS))


def _netem(pipe: Connection, nodes: int, ticks: int) -> None:
    router = _bind(pipe)
    uplink = _connect(pipe.recv())
    peers = [router.recv_multipart()[0] for _ in range(nodes)]
    for _ in range(ticks):
        uplink.recv()
        _round(router, peers)
        uplink.send(_PAYLOAD)
    zmq.Context.instance().destroy(linger=5000)


def _station(ports: list[int], ticks: int) -> None:
    sockets = [_connect(port) for port in ports]
    for _ in range(ticks):
        for socket in sockets:
            socket.recv()
        for socket in reversed(sockets):
            socket.send(_PAYLOAD)
    zmq.Context.instance().destroy(linger=5000)

"""Starting a stand-in server for a test, and looking into it."""

import contextlib
import json
import signal
import socket
import subprocess
import sys

import msgpack

from tests.conftest import CHECKOUT
from tests.orchestrator.routes.maps import stadium

PAIR = {"strategy": "baseline", "fleet.size": 2, "world.timeout_s": 60, "world.connect_timeout_s": 60}
"""Overrides for a cheap run that is patient with a loaded machine."""

DEFAULTS = {
    "version": "294096eb1-dirty",  # what 0.9.16 calls itself when built from source
    "build": "saloon",
    "build_changes": {},
    "port": 0,
    "settings": None,
    "towns": {"Stadium": stadium()},  # the first is loaded at the start
    "large_maps": [],  # the towns in which cars far from a hero have no physics
    "mesh_late_s": 2.0,  # how long a generated road lets cars fall through
    "cold_s": 0.0,  # how long each first tick and each first reading of a map take
    "bare": False,  # no spectator, no word on a car's physics, and one blueprint without attributes
    "obstacle_xy": None,  # where every map that is loaded has somebody's car
    "mishap": None,  # ("hang" or "die", once a car has driven so many metres)
}


class StandIn:
    def __init__(self, process, port):
        self._process, self.port = process, port
        self.overrides = {"world.kind": "carla", "world.host": "127.0.0.1", "world.port": port}

    def call(self, name, *arguments):
        """As a client that needs no stream of frames."""
        with socket.create_connection(("127.0.0.1", self.port), timeout=60) as connection:
            connection.sendall(msgpack.packb([0, 1, name, [[False], *arguments]]))
            return next(msgpack.Unpacker(connection.makefile("rb", buffering=0)))[3]

    def inspect(self, with_history=False):
        return self.call("inspect", with_history)

    def belongings(self):
        """All that a run must leave as it found it."""
        state = self.inspect()
        cars = sorted(actor["id"] for actor in state["actors"] if actor["type"].startswith("vehicle."))
        return {"cars": cars, **{key: state[key] for key in ("settings", "map", "lights_frozen")}}

    @contextlib.contextmanager
    def frozen(self):
        self._process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self._process.send_signal(signal.SIGCONT)


@contextlib.contextmanager
def stand_in(**options):
    command = [sys.executable, "-m", "tests.orchestrator.worlds.carla.stand_in.server"]
    with subprocess.Popen(
        command, cwd=CHECKOUT, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as server:
        print(json.dumps(DEFAULTS | options), file=server.stdin, flush=True)
        yield StandIn(server, int(server.stdout.readline()))

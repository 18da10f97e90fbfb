"""A program that CARLA's client takes for a server. Its options are JSON on stdin; it prints its port.

It is a process of its own because the client holds the GIL while it waits. It ends when stdin closes.
"""

import asyncio
import contextlib
import json
import os
import sys

import msgpack

from tests.orchestrator.worlds.carla.stand_in import wire
from tests.orchestrator.worlds.carla.stand_in.builds import BUILDS
from tests.orchestrator.worlds.carla.stand_in.calls import Calls
from tests.orchestrator.worlds.carla.stand_in.simulation import Simulation

_FREE_RUNNING_S = 0.02
_FRAMES_MISSED = 2
"""Nothing tells a client when its stream is open, so its first frames may pass it by. Here they always do."""


class Server:
    def __init__(self, options):
        self._options = options
        build = BUILDS[options["build"]]._replace(**options["build_changes"])
        self._simulation = Simulation(build, options["mesh_late_s"], options["large_maps"])
        self._simulation.load(*next(iter(options["towns"].items())))
        self._frames_by_subscriber = {}
        self._calls = None
        self._log = []
        self._frames = []
        self._warmed = set()

    async def serve(self):
        stream = await asyncio.start_server(self._subscribe, "127.0.0.1", 0)
        self._calls = Calls(
            self._simulation, self._options, stream.sockets[0].getsockname()[1], self._publish
        )
        rpc = await asyncio.start_server(self._answer, "127.0.0.1", self._options["port"])
        print(rpc.sockets[0].getsockname()[1], flush=True)
        asyncio.get_running_loop().add_reader(sys.stdin, os._exit, 0)
        while True:
            await asyncio.sleep(_FREE_RUNNING_S)
            if not self._calls.get_episode_settings()[0]:
                self._calls.tick_cue()

    async def _subscribe(self, reader, writer):
        with contextlib.suppress(OSError, asyncio.IncompleteReadError):
            await reader.readexactly(4)
            self._frames_by_subscriber[writer] = 0
            await reader.read()
        self._frames_by_subscriber.pop(writer, None)

    def _publish(self, delta_s):
        world = self._simulation
        message = wire.frame_message(world.frame, world.elapsed_s, world.episode, delta_s, world.states())
        for writer in self._frames_by_subscriber:
            self._frames_by_subscriber[writer] += 1
            if self._frames_by_subscriber[writer] > _FRAMES_MISSED:
                writer.write(message)

    async def _answer(self, reader, writer):
        requests = msgpack.Unpacker()
        with contextlib.suppress(OSError):
            while data := await reader.read(2**16):
                requests.feed(data)
                for _, number, name, (_, *arguments) in requests:
                    await self._warm_up(name)
                    if name == "tick_cue":
                        await self._before_tick()
                    writer.write(msgpack.packb([1, number, *self._call(name, arguments)]))

    async def _warm_up(self, name):
        """A cold server is slow over the first use of each map, and over the first frame with cars in it."""
        use = name, self._simulation.episode, name == "tick_cue" and self._simulation.has_cars()
        if name in ("tick_cue", "get_map_data") and use not in self._warmed:
            self._warmed.add(use)
            await asyncio.sleep(self._options["cold_s"])

    async def _before_tick(self):
        """Notes the world as it stands, and brings on the mishap that the options ask for."""
        self._frames.append(self._actors())
        mishap, from_m = self._options["mishap"] or (None, 0)
        if mishap and self._simulation.driven_m >= from_m:
            if mishap == "die":
                os._exit(0)
            await asyncio.Future()  # hang

    def _call(self, name, arguments):
        """An error and a result."""
        if name == "inspect":
            return None, self._inspect(*arguments)
        self._log.append(name)
        try:
            value = getattr(self._calls, name)(*arguments) if hasattr(self._calls, name) else NotImplemented
        except wire.RefusalError as error:
            return None, wire.refusal(str(error), is_void=name == "load_new_episode")
        if value is NotImplemented:
            return f"unknown function {name}", None
        return None, value if name == "apply_batch" else wire.result(value)

    def _actors(self):
        return [
            {"id": actor.id, "type": actor.type_id, "transform": actor.transform, "light": actor.light_state,
             "opendrive_id": actor.opendrive_id}
            for actor in self._simulation.actors.values()
        ]  # fmt: skip

    def _inspect(self, with_history):
        """Not CARLA's: how tests see the server's side."""
        return {
            "settings": self._calls.get_episode_settings(),
            "map": self._simulation.map_name,
            "lights_frozen": self._simulation.lights_frozen,
            "actors": self._actors(),
            "ticks": len(self._frames),
            "driven_m": self._simulation.driven_m,
            "calls": self._log if with_history else [],
            "frames": self._frames if with_history else [],
        }


if __name__ == "__main__":
    asyncio.run(Server(json.loads(sys.stdin.readline())).serve())

"""Observers that measure what the cars and the lights did, for tests and for benchmarks/carla_ring.py."""

from v2x.messages import Colour

_BULBS = {0: Colour.RED, 1: Colour.AMBER, 2: Colour.GREEN}
_TAKING_HOLD_S = 0.7
"""By then the built-in car, with its lag of 0.3 s, is within a tenth of its command."""


class Bulbs:
    """What a stand-in's lights show during each step, beside the plan. No client can read them."""

    def __init__(self, server):
        self._server, self._last = server, None
        self.pairs = []

    def __call__(self, snapshot):
        # The world is not stepped after the last tick, so a pair counts once the next tick has come.
        self.pairs += [self._last] if self._last else []
        lights = [actor for actor in self._server.inspect()["actors"] if actor["opendrive_id"]]
        lights.sort(key=lambda light: light["opendrive_id"])
        self._last = [_BULBS[light["light"]] for light in lights], list(snapshot.colours)


class HardStop:
    """The leader's deceleration in each step of a scripted stop, down to 10 km/h."""

    def __init__(self, at_s):
        self._from_s = at_s + _TAKING_HOLD_S
        self._is_over = False
        self.start_kmh = self.start_m = None
        self.decels_mps2 = []

    def __call__(self, snapshot):
        leader = snapshot.cars[0]
        if snapshot.t_s == 0:
            self.start_kmh = [car.speed_mps * 3.6 for car in snapshot.cars]
            self.start_m = [car.s_m for car in snapshot.cars]
        if snapshot.t_s > self._from_s and not self._is_over:
            self.decels_mps2.append(-leader.accel_mps2)
            self._is_over = leader.speed_mps < 10 / 3.6

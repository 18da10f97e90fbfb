"""Loss on each link: independent, or in bursts by a Gilbert-Elliott chain."""

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from netem.traffic.arrays import Floats, Mask
from netem.traffic.draws import Draws
from netem.traffic.frames import Traffic

_UNUSED, _GOOD, _BAD = range(3)


class Loss:
    def __init__(self, station_count: int, draws: Draws) -> None:
        self._station_count = station_count
        self._draws = draws
        # A link has a chain for each (loss, burst), so a fault on one message type keeps its bursts
        # although frames of other types pass in between.
        self._chains: dict[tuple[float, float], NDArray[np.int8]] = {}
        self.lengthened: dict[tuple[float, float], float] = {}
        """The burst length used for each (loss, burst) that no chain can give."""

    def keep_chains(self, losses: Collection[float], bursts: Collection[float]) -> None:
        self._chains = {
            (loss, burst): chain
            for (loss, burst), chain in self._chains.items()
            if loss in losses and burst in bursts
        }

    def lost(self, traffic: Traffic, exposed: Mask, loss: float | Floats, burst: float | Floats) -> Mask:
        """Only the `exposed` links, whose frame got this far, move their chain."""
        draw = self._draws.uniform(traffic.links.key, "loss")
        lost = draw < loss
        bursty = exposed & (burst > 1) & (loss > 0) & (loss < 1)
        while bursty.any():
            first = bursty.argmax()
            pair = (_value_at(loss, int(first)), _value_at(burst, int(first)))
            alike = bursty & (loss == pair[0]) & (burst == pair[1])
            lost[alike] = self._step_chains(traffic, alike, draw[alike], *pair)
            bursty &= ~alike
        return lost

    def _step_chains(self, traffic: Traffic, rows: Mask, draw: Floats, loss: float, burst: float) -> Mask:
        if (loss, burst) not in self._chains:
            self._chains[loss, burst] = np.zeros(self._station_count**2, np.int8)
        state = self._chains[loss, burst]
        shortest = loss / (1 - loss)
        if burst < shortest * (1 - 1e-9):
            self.lengthened[loss, burst] = shortest
            burst = shortest
        # By state. A chain's first frame is lost at the long-run rate.
        chance_of_loss = np.array([loss, shortest / burst, 1 - 1 / burst])
        links = traffic.links
        link = links.sender[rows] * self._station_count + links.receiver[rows]
        # Not the frames' own turns: two that have waited may have had the same, in different ticks.
        turns = links.frame[rows] - traffic.frames.sender.searchsorted(links.sender[rows])
        lost = np.empty(len(link), bool)
        for turn in range(turns.max() + 1):
            now = turns == turn
            lost[now] = draw[now] < chance_of_loss[state[link[now]]]
            state[link[now]] = np.where(lost[now], _BAD, _GOOD)
        return lost


def _value_at(values: float | Floats, row: int) -> float:
    return float(values[row]) if isinstance(values, np.ndarray) else values

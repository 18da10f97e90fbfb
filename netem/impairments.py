"""What the channel does on top of the radio model: loss, delay, reordering, duplication and corruption."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from netem.arrays import Floats, Ints, Keys, Mask
from netem.draws import Draws
from netem.fault_schedule import Conditions
from netem.links import TickTraffic

_UNUSED, _GOOD, _BAD = range(3)
_NONE = np.empty(0, np.int64)


class Loss:
    """Loses frames on each link: independently, or in bursts by a Gilbert-Elliott chain."""

    def __init__(self, station_count: int, draws: Draws) -> None:
        self._station_count = station_count
        self._draws = draws
        # A link has a chain for each (loss, burst), so a fault on one message type keeps its bursts
        # although frames of other types pass in between.
        self._chains: dict[tuple[float, float], NDArray[np.int8]] = {}
        self.lengthened: dict[tuple[float, float], float] = {}
        """The burst length used for each (loss, burst) that no chain can give."""

    def keep_chains(self, losses: Collection[float], bursts: Collection[float]) -> None:
        """Forget the chains whose loss or burst length is no longer in force."""
        self._chains = {
            (loss, burst): chain
            for (loss, burst), chain in self._chains.items()
            if loss in losses and burst in bursts
        }

    def lost(self, traffic: TickTraffic, exposed: Mask, loss: float | Floats, burst: float | Floats) -> Mask:
        """Return which links lose their frame. Only the `exposed` ones, not yet dropped, move their chain."""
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

    def _step_chains(self, traffic: TickTraffic, rows: Mask, draw: Floats, loss: float, burst: float) -> Mask:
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


class Copies(NamedTuple):
    """What will arrive: one copy for each link that passed, two where it is duplicated."""

    link: Ints
    """The row in the tick's links."""
    delay_us: Ints
    intact: Mask
    data: NDArray[np.object_]
    duplicated_kind: Ints
    """The kind of each extra copy."""
    reordered: int


_NO_COPIES = Copies(_NONE, _NONE, np.empty(0, bool), np.empty(0, object), _NONE, 0)


class Impairments:
    """Delays, duplicates, reorders and corrupts the frames that got through."""

    def __init__(self, reorder_ms: float, draws: Draws) -> None:
        self._reorder_ms = reorder_ms
        self._draws = draws
        self.floored = False
        """Whether jitter has ever asked for a negative delay."""

    def apply(
        self, traffic: TickTraffic, passed: Mask, conditions: Conditions, model_us: Ints | None
    ) -> Copies:
        if not len(link := passed.nonzero()[0]):
            return _NO_COPIES
        keys = traffic.links.key[link]
        twice = self._chosen(keys, link, conditions, "duplicate")
        duplicated_kind = _NONE
        if len(twice):
            duplicated_kind = traffic.links.kind[link[twice]]
            link, keys = np.concatenate([link, link[twice]]), np.concatenate([keys, ~keys[twice]])
            in_order = link.argsort(kind="stable")
            link, keys = link[in_order], keys[in_order]

        latency_ms, jitter_ms = _on(link, conditions["latency_ms"]), _on(link, conditions["jitter_ms"])
        delay_ms = self._draws.uniform(keys, "jitter") * (2 * jitter_ms) + (latency_ms - jitter_ms)
        if np.count_nonzero(delay_ms < 0):
            delay_ms, self.floored = np.maximum(delay_ms, 0), True
        reordered = self._chosen(keys, link, conditions, "reorder")
        if len(reordered):
            delay_ms[reordered] += self._reorder_ms
        delay_us = np.rint(delay_ms * 1000).astype(np.int64)
        if model_us is not None:
            delay_us += model_us[link]

        data, intact = traffic.frames.data[traffic.links.frame[link]], np.ones(len(link), bool)
        damaged = self._chosen(keys, link, conditions, "corrupt")
        if len(damaged):
            intact[damaged] = False
            for copy, share in zip(damaged, self._draws.uniform(keys[damaged], "bit").tolist(), strict=True):
                data[copy] = _flip_bit(data[copy], share)
        return Copies(link, delay_us, intact, data, duplicated_kind, len(reordered))

    def _chosen(self, keys: Keys, link: Ints, conditions: Conditions, key: str) -> Ints:
        """Draw which rows the impairment named by `key` hits."""
        share = conditions[key]
        if not isinstance(share, np.ndarray) and share == 0:
            return _NONE
        return (self._draws.uniform(keys, key) < _on(link, share)).nonzero()[0]


def _on(link: Ints, values: float | Floats) -> float | Floats:
    return values[link] if isinstance(values, np.ndarray) else values


def _flip_bit(frame: bytes, share: float) -> bytes:
    if not frame:
        return frame
    byte, bit = divmod(int(share * 8 * len(frame)), 8)
    return frame[:byte] + bytes([frame[byte] ^ 1 << bit]) + frame[byte + 1 :]

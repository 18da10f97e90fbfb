"""What happens to frames that get through: delay, reordering, duplication and corruption."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from netem.delivery.fault_schedule import Conditions
from netem.traffic.arrays import Floats, Ints, Keys, Mask
from netem.traffic.draws import Draws
from netem.traffic.frames import Traffic

_NONE = np.empty(0, np.int64)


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


class Impairments:
    def __init__(self, reorder_ms: float, draws: Draws) -> None:
        self._reorder_ms = reorder_ms
        self._draws = draws
        self.floored = False
        """Whether jitter has ever asked for a negative delay."""

    def apply(self, traffic: Traffic, passed: Mask, conditions: Conditions, model_us: Ints | None) -> Copies:
        link = passed.nonzero()[0]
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

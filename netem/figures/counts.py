"""Every frame, counted for each receiver under its fate."""

from typing import Any

import numpy as np

from netem import fates
from netem.arrays import Ints, Mask
from netem.impairments import Copies
from netem.traffic import KINDS, Traffic


class Counts:
    """By kind. Offers, drops and deliveries are each counted where they happen, so their sum is a check."""

    def __init__(self, listens: Mask) -> None:
        self._audience = listens.sum() - listens
        self.sent = np.zeros(len(KINDS), np.int64)
        self.offered = np.zeros(len(KINDS), np.int64)
        self.delivered = np.zeros(len(KINDS), np.int64)
        self._fates = np.zeros((len(KINDS), fates.FATE_COUNT), np.int64)
        self.impaired = {"duplicated": 0, "reordered": 0, "corrupted": 0}

    def count_sent(self, traffic: Traffic, fate: Ints, copies: Copies) -> Ints:
        """Returns this tick's links in range, by kind and fate."""
        frames, links = traffic.frames, traffic.links
        self.sent += _by_kind(frames.kind[traffic.on_air])
        offered = np.bincount(frames.kind, self._audience[frames.sender], len(KINDS)).astype(np.int64)
        in_range = np.bincount(links.kind * fates.FATE_COUNT + fate, minlength=self._fates.size)
        in_range = in_range.reshape(self._fates.shape)
        self._fates += in_range
        self._fates[:, fates.RANGE] += offered - _by_kind(links.kind)
        self.offered += offered + _by_kind(links.kind[copies.duplicated])
        self.impaired["duplicated"] += len(copies.duplicated)
        self.impaired["reordered"] += copies.held_back
        self.impaired["corrupted"] += len(copies.intact) - int(np.count_nonzero(copies.intact))
        return in_range

    def count_delivered(self, kind: Ints) -> None:
        self.delivered += _by_kind(kind)

    def count_unheard(self, kind: Ints) -> None:
        """Frames whose receiver died while they were in flight."""
        self._fates[:, fates.DEAD_RADIO] += _by_kind(kind)

    def totals(self, kinds: slice) -> dict[str, Any]:
        dropped = self._fates[kinds].sum(axis=0).tolist()
        return {
            "sent": int(self.sent[kinds].sum()),
            "offered": int(self.offered[kinds].sum()),
            "delivered": int(self.delivered[kinds].sum()),
            "dropped": {name: dropped[cause] for name, cause in fates.CAUSES.items()},
        }


def _by_kind(kind: Ints) -> Ints:
    return np.bincount(kind, minlength=len(KINDS))

"""Every frame, counted for each receiver under its fate."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from netem.figures.backlog import Sent
from netem.traffic import fates
from netem.traffic.arrays import Ints, Mask
from netem.traffic.frames import Frames


class Counts:
    """By kind. Offers, drops and deliveries are each counted where they happen, so their sum is a check."""

    def __init__(self, listens: Mask, kind_count: int, causes: Mapping[str, int]) -> None:
        self._causes = causes
        self._audience = listens.sum() - listens
        self.sent = np.zeros(kind_count, np.int64)
        self.held_back = np.zeros(kind_count, np.int64)
        self.offered = np.zeros(kind_count, np.int64)
        self.delivered = np.zeros(kind_count, np.int64)
        self._fates = np.zeros((kind_count, fates.FATE_COUNT), np.int64)
        self.impaired = {"duplicated": 0, "reordered": 0, "corrupted": 0}

    def offers(self, frames: Frames) -> Ints:
        """By kind: each frame once for every listener but its sender."""
        return np.bincount(frames.kind, self._audience[frames.sender], len(self.sent)).astype(np.int64)

    def count_sent(self, sent: Sent) -> None:
        frames, links = sent.frames, sent.links
        self.sent += self._by_kind(frames.kind[sent.on_air])
        self.held_back += self._by_kind(sent.held_back_kind)
        offered = self.offers(frames)
        np.add.at(self._fates.reshape(-1), links.kind * fates.FATE_COUNT + sent.fate, 1)
        self._fates[:, fates.RANGE] += offered - self._by_kind(links.kind)
        self.offered += offered + self._by_kind(sent.duplicated_kind)
        self.impaired["duplicated"] += len(sent.duplicated_kind)
        self.impaired["reordered"] += sent.reordered
        self.impaired["corrupted"] += sent.corrupted

    def count_delivered(self, kind: Ints) -> None:
        self.delivered += self._by_kind(kind)

    def count_unheard(self, kind: Ints) -> None:
        """Frames whose receiver died while they were in flight."""
        self._fates[:, fates.DEAD_RADIO] += self._by_kind(kind)

    def totals(self, kinds: slice) -> dict[str, Any]:
        dropped = self._fates[kinds].sum(axis=0).tolist()
        return {
            "sent": int(self.sent[kinds].sum()),
            "held_back": int(self.held_back[kinds].sum()),
            "offered": int(self.offered[kinds].sum()),
            "delivered": int(self.delivered[kinds].sum()),
            "dropped": {name: dropped[cause] for name, cause in self._causes.items()},
        }

    def _by_kind(self, kind: Ints) -> Ints:
        return np.bincount(kind, minlength=len(self.sent))

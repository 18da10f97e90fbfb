"""Keeps a run's trajectories and events in memory, for a run that has no folder."""

import json
import zlib
from itertools import chain
from typing import Any

from numpy.typing import NDArray

from orchestrator.record.reading import parse_trajectories
from orchestrator.recorder import trajectory_header, trajectory_rows
from orchestrator.scenario.model import Scenario
from orchestrator.snapshot import Snapshot

_BLOCK_BYTES = 2**16


class History:
    """The text of trajectories.csv and events.jsonl, so that it gives the very numbers that a folder does."""

    def __init__(self, scenario: Scenario) -> None:
        self._vehicles, self._has_traffic = scenario.fleet.size, scenario.world.has_traffic
        self._blocks: list[bytes] = []
        """The earlier rows, compressed. A fork shares them."""
        self._rows = f"{trajectory_header(self._has_traffic)}\n"
        self._events: list[str] = []

    def add(self, snapshot: Snapshot) -> None:
        self._rows += trajectory_rows(snapshot, self._has_traffic)
        self._events += map(json.dumps, snapshot.events)
        if len(self._rows) > _BLOCK_BYTES:
            self._blocks.append(zlib.compress(self._rows.encode(), level=1))
            self._rows = ""

    def trajectories(self) -> dict[str, NDArray[Any]]:
        texts = (zlib.decompress(block).decode() for block in self._blocks)
        lines = (line for text in chain(texts, [self._rows]) for line in text.split("\n")[:-1])
        return parse_trajectories(lines, self._vehicles).flat()

    def events(self) -> list[dict[str, Any]]:
        return [json.loads(line) for line in self._events]

"""Streams what the cars knew to the run's folder, a block at a time."""

from collections.abc import Iterable, Sequence

from agents.interface import Control
from netem.interface import JournalPage
from orchestrator.record import folder as names
from orchestrator.record.knowledge.beliefs import beliefs_block
from orchestrator.record.knowledge.block_file import BlockFile
from orchestrator.record.manifest import OutputFolder
from orchestrator.watcher import Snapshot, Watcher
from v2x.link.blocks import BLOCK_TICKS, pack_block


class KnowledgeRecorder(Watcher):
    def __init__(self, folder: OutputFolder, step_s: float) -> None:
        self._step_s = step_s
        self._frames, self._beliefs = BlockFile(folder, names.FRAMES), BlockFile(folder, names.BELIEFS)
        self._controls: list[Sequence[Control]] = []
        self._first_tick, self._last_page_tick = 0, -1

    def after_tick(self, snapshot: Snapshot) -> None:
        self._write_pages(snapshot.journal)
        self._controls.append(snapshot.controls)
        if len(self._controls) >= BLOCK_TICKS:
            self._write_beliefs()

    def close(self, last_pages: Iterable[JournalPage]) -> None:
        """Once the fleet has reported. Raises RunError if the disk is full."""
        try:
            self._write_pages(last_pages)
            self._write_beliefs()
        finally:
            self._frames.close()
            self._beliefs.close()

    def _write_pages(self, pages: Iterable[JournalPage]) -> None:
        for page in pages:
            if page.first_tick > self._last_page_tick:
                self._frames.append(page.block)
                self._last_page_tick = page.first_tick

    def _write_beliefs(self) -> None:
        if self._controls:
            self._beliefs.append(pack_block(beliefs_block(self._first_tick, self._controls, self._step_s)))
            self._first_tick, self._controls = self._first_tick + len(self._controls), []

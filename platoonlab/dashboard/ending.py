"""What the page is told last, and the report that it fetches before the server goes."""

import threading
from pathlib import Path

from orchestrator.record.folder import REPORT
from platoonlab.dashboard.views import Json

REPORT_POLICY = (
    "sandbox allow-scripts; default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; "
    "img-src data:; frame-ancestors 'self'"
)
"""The report is one file with its script inside. In the sandbox that script is a stranger to the run."""

_FETCH_WITHIN_S = 5.0


class Ending:
    def __init__(self, folder: Path | None, error: str | None) -> None:
        self._folder, self._error = folder, error
        self._fetches = threading.Semaphore(0)
        try:
            self.report = (folder / REPORT).read_bytes() if folder else None
        except OSError:
            self.report = None

    def view(self) -> Json:
        folder = str(self._folder) if self._folder else None
        return {"folder": folder, "error": self._error, "has_report": bool(self.report)}

    def note_fetched(self) -> None:
        self._fetches.release()

    def await_fetches(self, browsers: int) -> None:
        """Gives up at the first that does not come, since a reader of the stream need not be a page."""
        for _ in range(browsers if self.report else 0):
            if not self._fetches.acquire(timeout=_FETCH_WITHIN_S):
                return

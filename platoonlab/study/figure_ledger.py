"""Which files in a folder of figures are ours, and what each was drawn for.

A file is ours while it has the bytes that we wrote, so one that the user has edited is never replaced.
"""

import contextlib
import hashlib
import json
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from orchestrator.record.files import write_failure, write_whole

LEDGER = ".platoonlab-figures.jsonl"


class Ledger:
    def __init__(self, folder: Path, unlisted: Collection[str] = ()) -> None:
        """`unlisted` names what a release without a ledger may have written there."""
        self.folder, self._unlisted = folder, unlisted
        self._entries: list[tuple[Any, dict[str, str]]] = []
        with contextlib.suppress(OSError):
            for line in (folder / LEDGER).read_bytes().splitlines():
                with contextlib.suppress(ValueError, LookupError, TypeError):
                    entry = json.loads(line)
                    self._entries.append((entry["request"], dict(entry["files"])))

    def requests(self) -> dict[str, Any]:
        """What each file of ours was last drawn for, unless it is to stay as it is."""
        newest = {name: request for request, files in self._entries for name in files}
        return {
            name: asked for name, asked in newest.items() if asked is not None and self._is_unchanged(name)
        }

    def may_write(self, name: str, content: bytes) -> bool:
        """Over the file of that name, if there is one."""
        is_ours = self._is_unchanged(name) if self._is_listed(name) else name in self._unlisted
        return is_ours or self._digest_of(name) == _digest(content)

    def is_edited(self, name: str) -> bool:
        return self._is_listed(name) and self._exists(name) and not self._is_unchanged(name)

    def write(self, files: Mapping[str, bytes], request: Mapping[str, Any] | None) -> None:
        """The entry goes first, so that no crash leaves a file of ours unlisted."""
        entry = request, {name: _digest(content) for name, content in files.items()}
        if entry not in self._entries[-1:]:
            try:
                self.folder.mkdir(parents=True, exist_ok=True)
                with (self.folder / LEDGER).open("ab") as ledger:
                    ledger.write(_line(*entry))
            except OSError as error:
                raise write_failure(self.folder, error) from None
            self._entries.append(entry)
        for name, content in files.items():
            write_whole(self.folder / name, content)

    def tidy(self) -> None:
        """Keeps only the newest entry of each file that is still there."""
        if self._entries:
            kept: list[bytes] = []
            seen: set[str] = set()
            for request, files in reversed(self._entries):
                if live := {name: files[name] for name in files if name not in seen and self._exists(name)}:
                    kept.append(_line(request, live))
                    seen.update(live)
            write_whole(self.folder / LEDGER, b"".join(reversed(kept)))

    def _is_listed(self, name: str) -> bool:
        return any(name in files for _, files in self._entries)

    def _exists(self, name: str) -> bool:
        return Path(name).name == name and (self.folder / name).is_file()

    def _is_unchanged(self, name: str) -> bool:
        digest = self._digest_of(name)
        return digest is not None and any(files.get(name) == digest for _, files in self._entries)

    def _digest_of(self, name: str) -> str | None:
        with contextlib.suppress(OSError):
            return _digest((self.folder / name).read_bytes()) if self._exists(name) else None
        return None


def _line(request: Any, files: Mapping[str, str]) -> bytes:
    return json.dumps({"request": request, "files": files}).encode() + b"\n"


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]

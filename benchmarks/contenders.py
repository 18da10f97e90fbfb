"""The installations that are timed side by side, each through its own command."""

import compileall
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

FIRST_RELEASE = "a8ea483"

_CHECKOUT = Path(__file__).resolve().parent.parent
_COMPILED_PYTHON = _CHECKOUT / ".venv" / "compiled" / "bin" / "python"


class Timing(NamedTuple):
    tick_ms: float
    command_s: float
    """With the start-up and the report."""


class Contender(NamedTuple):
    name: str
    python: Path
    tree: Path | None = None

    def time(self, words: Sequence[str]) -> Timing:
        """A recorded run, at the usual ten ticks a second."""
        environment = os.environ | {"PYTHONPATH": str(self.tree or "")}
        with tempfile.TemporaryDirectory() as folder:
            command = [str(self.python), "-P", "-m", "orchestrator", "run", *words, "--out", folder]
            began_s = time.perf_counter()
            ran = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
            command_s = time.perf_counter() - began_s
            if ran.returncode:
                raise SystemExit(f"{self.name} failed: {ran.stderr}")
            timing = json.loads(Path(folder, "summary.json").read_text())["timing"]
        return Timing(100 * timing["wall_s"] / timing["sim_s"], command_s)


def ours() -> list[Contender]:
    """The checkout, and its compiled build if `make compiled` has made one."""
    compiled = [Contender("compiled", _COMPILED_PYTHON)] if _COMPILED_PYTHON.exists() else []
    return [Contender("plain", Path(sys.executable), _CHECKOUT), *compiled]


def first_release(folder: Path) -> Contender:
    """Unpacked there, and run with the libraries that we use."""
    archive = subprocess.run(
        ["git", "archive", FIRST_RELEASE], cwd=_CHECKOUT, capture_output=True, check=False
    )
    if archive.returncode:
        raise SystemExit(f"This clone lacks commit {FIRST_RELEASE}. Run `git fetch --unshallow`.")
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder, check=True)
    compileall.compile_dir(folder, quiet=1)
    return Contender(FIRST_RELEASE, Path(sys.executable), folder)

"""Windows and macOS, as far as they can be played here."""

import subprocess
import sys

import pytest

from orchestrator.fleet import launcher

AS_ON_WINDOWS = """
import signal, sys
import asyncio, matplotlib.figure, typer, zmq  # they would look for the rest of Windows
sys.modules.update(fcntl=None, resource=None)
del signal.SIGHUP, signal.SIGALRM, signal.setitimer
import platoonlab
from platoonlab.cli import main
sys.platform = "win32"
for words in ("run", "run --in-process", "compare", "study quick", "node netem", "compose --out fleet"):
    sys.argv[1:] = words.split()
    try:
        main()
    except SystemExit as end:
        print("exit", end.code)
"""


def test_on_windows_a_run_is_refused_in_a_sentence_and_a_compose_file_can_be_written(tmp_path):
    done = subprocess.run([sys.executable, "-c", AS_ON_WINDOWS], cwd=tmp_path, capture_output=True, text=True)
    assert [line[-1] for line in done.stdout.splitlines() if line.startswith("exit")] == list("222220")
    assert ["use WSL, or Docker" in line for line in done.stderr.splitlines()] == [True] * 5
    assert (tmp_path / "fleet" / "docker-compose.yml").is_file()


def test_on_macos_setproctitle_is_not_even_loaded(monkeypatch):
    monkeypatch.setitem(sys.modules, "setproctitle", None)
    with pytest.raises(ImportError):
        launcher._name_process("title")
    monkeypatch.setattr(sys, "platform", "darwin")
    launcher._name_process("title", "short")

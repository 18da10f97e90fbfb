"""The first release's commands and compose files name these modules."""

import runpy
import sys

import pytest

from platoonbase.version import VERSION, code_digest
from platoonlab.containers import entry


def test_the_installed_command_finds_its_code():
    from orchestrator.cli import main
    from platoonlab import cli

    assert main is cli.main


def test_python_m_orchestrator_is_the_command(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["orchestrator", "--version"])
    with pytest.raises(SystemExit, match="0"):
        runpy.run_module("orchestrator", run_name="__main__")
    assert capsys.readouterr().out == f"platoonlab {VERSION}, code {code_digest()}\n"


def test_the_containers_entry_starts_the_orchestrator(monkeypatch):
    started = []
    monkeypatch.setattr(entry, "_become_owner", lambda: None)
    monkeypatch.setattr(entry.os, "execvp", lambda _, words: started.extend(words))
    monkeypatch.setattr(sys, "argv", ["entry", "node", "orchestrator"])
    monkeypatch.setenv("PLATOONLAB_SEED", "7")
    runpy.run_module("orchestrator.containers.entry", run_name="__main__")
    assert started[:4] == ["platoonlab", "node", "orchestrator", "--set=seed=7"]

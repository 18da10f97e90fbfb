import pytest


@pytest.fixture(autouse=True)
def runtime_folder(tmp_path_factory, monkeypatch):
    """No test finds the user's own live runs, and the user's `inject` finds none of the tests'."""
    folder = tmp_path_factory.mktemp("runtime")
    monkeypatch.setenv("XDG_RUNTIME_DIR", str(folder))
    monkeypatch.delenv("PLATOONLAB_PORT", raising=False)
    return folder

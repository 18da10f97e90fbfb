import stat

import pytest

from platoonbase.errors import InputError
from platoonbase.transport.keys import NODE_FILE, ORCHESTRATOR_FILE, node_keys, orchestrator_keys


def test_keys_are_made_once_for_their_owner_and_each_end_trusts_the_other(tmp_path):
    ours = orchestrator_keys(tmp_path / "keys")
    theirs = node_keys(tmp_path / "keys" / NODE_FILE)
    assert (ours.trusted, theirs.trusted) == (theirs.public, ours.public)
    assert orchestrator_keys(tmp_path / "keys") == ours != orchestrator_keys(tmp_path / "others")
    modes = {file.name: stat.S_IMODE(file.stat().st_mode) for file in (tmp_path / "keys").iterdir()}
    assert modes == {NODE_FILE: 0o600, ORCHESTRATOR_FILE: 0o600}


def test_a_node_cannot_pose_as_the_orchestrator(tmp_path):
    secret = orchestrator_keys(tmp_path).secret
    assert secret not in (tmp_path / NODE_FILE).read_bytes()


def test_a_lost_node_file_comes_back_and_survives_windows(tmp_path):
    orchestrator_keys(tmp_path)
    file = tmp_path / NODE_FILE
    before = node_keys(file)
    file.unlink()
    orchestrator_keys(tmp_path)
    file.write_bytes(file.read_text().replace("\n", "\r\n").encode("utf-16"))
    assert node_keys(file) == before


@pytest.mark.parametrize(
    "text", ["", "[]", '{"format": 1, "node": "short", "orchestrator_public": 3}', "[" * 4000]
)
def test_a_broken_file_is_named(tmp_path, text):
    (tmp_path / NODE_FILE).write_text(text)
    with pytest.raises(InputError, match=r"node\.key: is not a key file"):
        node_keys(tmp_path / NODE_FILE)

"""The CURVE keys that protect a run across hosts: one pair for the orchestrator, and one for all nodes."""

import json
import os
import tempfile
from pathlib import Path
from typing import NamedTuple

import zmq

from platoonbase.errors import InputError
from platoonbase.text import read_text

KEY_FORMAT = 1
ORCHESTRATOR_FILE = "orchestrator.key"
NODE_FILE = "node.key"
_MAX_FILE_BYTES = 4096
_Z85_KEY_LENGTH = 40


class Keys(NamedTuple):
    """One end's own pair, and the public key of the only peer it trusts. All in Z85."""

    public: bytes
    secret: bytes
    trusted: bytes


def default_folder() -> Path:
    return Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config") / "platoonlab" / "keys"


def fresh_keys(trusted: bytes) -> Keys:
    return Keys(*zmq.curve_keypair(), trusted)


def orchestrator_keys(folder: Path) -> Keys:
    """Read the orchestrator's keys.

    Make both key files first, private to their owner, if they are missing.
    """
    own_file, node_file = folder / ORCHESTRATOR_FILE, folder / NODE_FILE
    try:
        if not own_file.exists():
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The link is atomic, so of two first runs at once one makes the keys and both use them.
            _publish(own_file, {"orchestrator": zmq.curve_keypair()[1], "node": zmq.curve_keypair()[1]})
        own_secret, node_secret = _read(own_file, "orchestrator", "node")
        keys = Keys(zmq.curve_public(own_secret), own_secret, zmq.curve_public(node_secret))
        if not node_file.exists():
            _publish(node_file, {"node": node_secret, "orchestrator_public": keys.public})
    except OSError as error:
        raise InputError(
            f"{folder}: keys cannot be kept here ({error.strerror}). Name another folder with --keys."
        ) from None
    return keys


def node_keys(file: Path) -> Keys:
    secret, orchestrator_public = _read(file, "node", "orchestrator_public")
    return Keys(zmq.curve_public(secret), secret, orchestrator_public)


def _publish(file: Path, keys: dict[str, bytes]) -> None:
    content = {"format": KEY_FORMAT} | {name: key.decode() for name, key in keys.items()}
    with tempfile.NamedTemporaryFile("w", dir=file.parent) as draft:
        print(json.dumps(content, indent=1), file=draft, flush=True)
        try:
            os.link(draft.name, file)
        except FileExistsError:
            return


def _read(file: Path, *names: str) -> list[bytes]:
    text = read_text(file, _MAX_FILE_BYTES)
    try:
        content = json.loads(text)
        keys = [content[name].encode() for name in names]
        if content["format"] == KEY_FORMAT and all(
            len(key) == _Z85_KEY_LENGTH and zmq.curve_public(key) for key in keys
        ):
            return keys
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError, zmq.ZMQError):
        pass
    is_nodes = "orchestrator" not in names
    cure = "Copy it again from the orchestrator's host" if is_nodes else "Remove its folder to get new keys"
    raise InputError(f"{file}: is not a key file of this platoonlab. {cure}.")

"""The orchestrator's container starts here as root, only to become the owner of the project's folder.

No user id can be written into a compose file that everybody shares, and Docker creates a missing `runs`
as root.
"""

import os
import sys
from collections.abc import Mapping

from orchestrator.containers.layout import IMAGE_UID, KEYS, PROJECT, RUNS
from v2x.link.keys import NODE_FILE, ORCHESTRATOR_FILE, orchestrator_keys

_CARLA_BOOT_S = 180
_KEY_OF_VARIABLE = {"STRATEGY": "strategy", "LOSS": "channel.loss", "SEED": "seed"}


def words_from(environment: Mapping[str, str]) -> list[str]:
    """The part of the orchestrator's command line that the user's variables make. An empty one is unset."""
    given = {
        name.removeprefix("PLATOONLAB_"): value.strip()
        for name, value in environment.items()
        if name.startswith("PLATOONLAB_") and value.strip()
    }
    keys = {key: given[name] for name, key in _KEY_OF_VARIABLE.items() if name in given}
    if given.get("WORLD") == "carla":
        keys["world.host"] = given.get("CARLA_HOST", "carla")
        keys["world.connect_timeout_s"] = str(_CARLA_BOOT_S)
    if "WORLD" in given:
        keys["world.kind"] = given["WORLD"]
    settings = [f"--set={key}={value}" for key, value in keys.items()]
    return [*settings, f"--speed={given.get('SPEED', '1')}", "--", given.get("SCENARIO", "ring")]


def _become_owner() -> None:
    owner = RUNS.stat()
    if owner.st_uid == 0:
        owner = PROJECT.stat()
        if owner.st_uid != 0:
            os.chown(RUNS, owner.st_uid, owner.st_gid)
    orchestrator_keys(KEYS)
    os.chown(KEYS / ORCHESTRATOR_FILE, owner.st_uid, owner.st_gid)
    os.chown(KEYS / NODE_FILE, IMAGE_UID, IMAGE_UID)
    os.setgroups([])
    os.setgid(owner.st_gid)
    os.setuid(owner.st_uid)


def main() -> None:
    try:
        _become_owner()
    except OSError as error:
        sys.exit(f"Error: {error}. Make a folder `runs` of your own beside the compose file.")
    os.execvp("platoonlab", ["platoonlab", *sys.argv[1:], *words_from(os.environ)])


if __name__ == "__main__":
    main()

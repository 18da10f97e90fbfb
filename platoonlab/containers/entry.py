"""The entry point of the orchestrator's container. It starts as root, to become the owner of the results.

No user id can be written into a compose file that everybody shares, and Docker creates a missing `runs` as
root.
"""

import os
import sys

from platoonbase.transport.keys import NODE_FILE, ORCHESTRATOR_FILE, orchestrator_keys
from platoonlab.containers.environment import IMAGE_UID, KEYS, PROJECT, RUNS, SHARED, words_from


def _become_owner() -> None:
    owner = RUNS.stat()
    if owner.st_uid == 0:
        owner = PROJECT.stat()
        if owner.st_uid != 0:
            os.chown(RUNS, owner.st_uid, owner.st_gid)
    orchestrator_keys(KEYS)
    os.chown(KEYS / ORCHESTRATOR_FILE, owner.st_uid, owner.st_gid)
    os.chown(KEYS / NODE_FILE, IMAGE_UID, IMAGE_UID)
    if SHARED.is_dir():
        for path in (SHARED, *SHARED.rglob("*")):
            os.lchown(path, owner.st_uid, owner.st_gid)
    os.setgroups([])
    os.setgid(owner.st_gid)
    os.setuid(owner.st_uid)


def main() -> None:
    try:
        _become_owner()
    except OSError as error:
        sys.exit(f"Error: {error}. Make a folder `runs` of your own beside the compose file.")
    # `docker compose run orchestrator COMMAND` is any other command, with nothing installed.
    words = sys.argv[1:]
    is_the_run = words[:2] == ["node", "orchestrator"]
    os.execvp("platoonlab", ["platoonlab", *words, *(words_from(os.environ) if is_the_run else ())])


if __name__ == "__main__":
    main()

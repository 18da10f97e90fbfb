"""What the Dockerfile, the compose file and the entry point agree on: paths, and PLATOONLAB_ variables.

An empty variable counts as unset.
"""

import json
import os
import re
from collections.abc import Mapping
from pathlib import Path

from platoonbase.errors import InputError

IMAGE_UID = 10001
"""The Dockerfile's user."""
KEYS = Path("/keys")
PROJECT = Path("/project")
RUNS = PROJECT / "runs"
BUNDLE = Path("/scenario")
SHARED = Path("/controller")
SOURCE = Path("/source")
"""What the image would be built from today."""
REQUIREMENTS = Path("/opt/platoonlab/requirements.txt")
"""The user's requirements that the image was built with."""
_CARLA_BOOT_S = 180
_KEY_OF_VARIABLE = {
    "STRATEGY": "strategy",
    "LOSS": "channel.loss",
    "SEED": "seed",
    "CARS": "fleet.size",
    "ON_FAILURE": "nodes.on_failure",
}
_PLUGIN_OF_VARIABLE = {
    "CONTROLLER": ("follower.law", "follower.custom"),
    "STRATEGY_FILE": ("strategy", "custom"),
    "CHANNEL_FILE": ("channel.model", "channel.custom"),
}
_NO = ("0", "no", "false", "off")
_BEFORE_A_KEY = re.compile(r"(?:^|[\s;,]+)(?:--set[\s=]+)?(?=[A-Za-z_][\w.-]*=)")
"""A value may hold spaces and commas, as `signals=[{at_m: 50}, {at_m: 90}]` does."""


def words_from(environment: Mapping[str, str]) -> list[str]:
    """Return the part of the orchestrator's command line that the variables make."""
    given = {
        name.removeprefix("PLATOONLAB_"): value.strip()
        for name, value in environment.items()
        if name.startswith("PLATOONLAB_") and value.strip()
    }
    keys = {key: given[name] for name, key in _KEY_OF_VARIABLE.items() if name in given}
    for name, (switch, section) in _PLUGIN_OF_VARIABLE.items():
        if name in given:
            keys.setdefault(switch, "custom")
            keys[f"{section}.file"] = json.dumps(given[name], ensure_ascii=False)
            keys |= dict.fromkeys((f"{section}.module", f"{section}.imports"), "null")
    if "WORLD" in given:
        keys["world.kind"] = given["WORLD"]
    carla = {"world.host": given.get("CARLA_HOST", "carla"), "world.connect_timeout_s": _CARLA_BOOT_S}
    assignments = [
        *(f"{key}={value}" for key, value in carla.items() if given.get("WORLD") == "carla"),
        *filter(None, _BEFORE_A_KEY.split(given.get("SET", "").rstrip(";"))),
        *(f"{key}={value}" for key, value in keys.items()),
    ]
    return [
        *(f"--set={assignment}" for assignment in assignments),
        *(["--wait-for-browser"] if given.get("WAIT_FOR_BROWSER", "no").lower() not in _NO else []),
        f"--speed={given.get('SPEED', '1')}",
        "--",
        given.get("SCENARIO", "ring"),
    ]


def refuse_unseen_files(environment: Mapping[str, str]) -> None:
    """Refuse a file outside the mounted folders, which would otherwise be reported as missing."""
    for name in (f"PLATOONLAB_{name}" for name in ("SCENARIO", *_PLUGIN_OF_VARIABLE)):
        given = environment.get(name, "").strip()
        path = Path(os.path.normpath(PROJECT / given))
        if not (path.is_relative_to(PROJECT) or path.is_relative_to(BUNDLE) or os.path.lexists(path)):
            raise InputError(
                f"{name} is {given}, but the containers see only the compose file's folder. "
                "Put the file in or below that folder, and give its path from there."
            )


def how_to_go_on(environment: Mapping[str, str]) -> str | None:
    """Return the advice for a lost node, if the compose file passes that variable on."""
    return "start with PLATOONLAB_ON_FAILURE=continue" if "PLATOONLAB_ON_FAILURE" in environment else None

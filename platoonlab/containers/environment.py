"""What the PLATOONLAB_ variables of a compose file mean. An empty one is unset."""

import contextlib
import json
import os
import re
import signal
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from orchestrator.node_names import RSU, SPARE, VEHICLE, listed, split_name
from orchestrator.record.folder import SCENARIO
from orchestrator.record.scenario_copy import input_files
from orchestrator.scenario.model import Scenario
from platoonbase.errors import InputError, RunError
from platoonbase.plugins.usage import file_digest
from platoonbase.transport.messages import Assignment, Reader
from platoonbase.transport.uplink import Uplink, leave
from platoonbase.version import installed_files

# JOINED platoonlab/containers/environment.py: What the Dockerfile, the compose file and the entry point agree on.


IMAGE_UID = 10001
"""The Dockerfile's user."""

KEYS = Path("/keys")
PROJECT = Path("/project")
RUNS = PROJECT / "runs"
BUNDLE = Path("/scenario")
SHARED = Path("/controller")
SOURCE = Path("/source")
"""What the image would be built from today."""


# JOINED platoonlab/containers/environment.py: Starts, as processes, the nodes that a scenario needs beyond those that were started for it.


_ASSIGNMENT = Reader(Assignment)


def serve_spare(uplink: Uplink, for_all: Sequence[str], for_vehicles: Sequence[str]) -> None:
    """Takes the options that its nodes get. With none to start it still stays until the run ends."""
    nodes: list[subprocess.Popen[bytes]] = []

    def stop(number: int, _: object) -> None:
        for node in nodes:
            node.terminate()
        if not nodes:
            leave(0)

    def start_nodes() -> None:
        for name in uplink.receive(_ASSIGNMENT).names:
            role, number = split_name(name)
            if role not in (VEHICLE, RSU) or number is None:
                raise RunError(f"The orchestrator at {uplink.address} asks for a node of an unknown role.")
            words = ["node", name, *for_all, *(for_vehicles if role == VEHICLE else ())]
            nodes.append(subprocess.Popen([sys.executable, "-P", "-m", "platoonlab", *words]))
        uplink.expect_hang_up()
        exit_codes = [node.wait() for node in nodes]
        if not nodes:
            uplink.await_hang_up()
        leave(max((code if code >= 0 else 128 - code for code in exit_codes), default=0))

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, stop)
    uplink.serve(SPARE, None, start_nodes)


# JOINED platoonlab/containers/environment.py: Containers run copies: of our code in the image, and of a scenario's files. An edit may not reach them.


ORIGINS = "origins.json"
"""Beside a carried scenario: where each copy came from."""

_WRITE_AGAIN = "run `platoonlab compose` again with --force"


def origins_text(originals: Mapping[str, Path], bundle: Path, project: Path | None) -> bytes:
    """`project` is the compose file's folder, if that is known. The orchestrator sees only what is in it."""
    origins = {
        name: {
            "original": os.path.relpath(path.resolve(), project.resolve()) if project else str(path),
            "sha256": file_digest(path),
            "copy": f"{bundle.name}/{name}",
        }
        for name, path in originals.items()
    }
    return json.dumps(origins, indent=1).encode() + b"\n"


def check_copies(scenario: Scenario) -> list[str]:
    """Raise InputError if the run would miss an edit. Returns a warning for originals out of sight."""
    _check_image()
    return list(_check_scenario(scenario))


def _check_image() -> None:
    # A file of the first release mounts no source, but the checkout's own has it as the project.
    source = SOURCE if SOURCE.is_dir() else PROJECT
    if not (source / "platoonlab" / "containers" / "entry.py").is_file():
        return
    built = installed_files()
    code = {name: path for name, path in built.items() if "/" in name}
    if edited := [
        name for name, path in code.items() if file_digest(source / name) not in (None, file_digest(path))
    ]:
        raise InputError(
            f"The image was built before {listed(edited)} changed, so the run would not have the change. "
            "Start with `up --build`."
        )


def _check_scenario(scenario: Scenario) -> Iterator[str]:
    inputs = input_files(scenario).values()
    used = {str(path.relative_to(BUNDLE)) for path in inputs if path.is_relative_to(BUNDLE)}
    if os.environ.get("PLATOONLAB_SCENARIO", "").startswith(f"{BUNDLE}/"):
        used.add(SCENARIO)
    origins = {}
    with contextlib.suppress(OSError, ValueError):
        origins = json.loads((BUNDLE / ORIGINS).read_bytes())
    unseen = []
    for name in sorted(used):
        match origins.get(name) if isinstance(origins, dict) else None:
            case {"original": str(original), "sha256": str(sha256), "copy": str(copy)}:
                path = Path(os.path.normpath(PROJECT / original))
                now = file_digest(path) if path.is_relative_to(PROJECT) else None
                if now not in (None, sha256, file_digest(BUNDLE / name)):
                    raise InputError(
                        f"{original} has been edited, but the fleet would use its copy {copy}: "
                        f"{_WRITE_AGAIN}."
                    )
            case _:
                now, copy = None, name
        if now is None and name.endswith(".py"):
            unseen.append(copy)
    if unseen:
        yield (
            f"The code that runs is the copy in {listed(unseen)}. An edit of the original is not in "
            f"this run: edit the copy, or {_WRITE_AGAIN}."
        )


# JOINED platoonlab/containers/environment.py:


_CARLA_BOOT_S = 180
_KEY_OF_VARIABLE = {
    "STRATEGY": "strategy",
    "LOSS": "channel.loss",
    "SEED": "seed",
    "CARS": "fleet.size",
    "ON_FAILURE": "nodes.on_failure",
}
_DOOR_OF_VARIABLE = {
    "CONTROLLER": ("follower.law", "follower.custom"),
    "STRATEGY_FILE": ("strategy", "custom"),
    "CHANNEL_FILE": ("channel.model", "channel.custom"),
}
_NO = ("0", "no", "false", "off")
_BEFORE_A_KEY = re.compile(r"(?:^|[\s;,]+)(?:--set[\s=]+)?(?=[A-Za-z_][\w.-]*=)")
"""A value may hold spaces and commas, as `signals=[{at_m: 50}, {at_m: 90}]` does."""


def words_from(environment: Mapping[str, str]) -> list[str]:
    """The part of the orchestrator's command line that the variables make."""
    given = {
        name.removeprefix("PLATOONLAB_"): value.strip()
        for name, value in environment.items()
        if name.startswith("PLATOONLAB_") and value.strip()
    }
    keys = {key: given[name] for name, key in _KEY_OF_VARIABLE.items() if name in given}
    for name, (switch, section) in _DOOR_OF_VARIABLE.items():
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
    """Or the user would be told that a file is missing which is there, on the host."""
    for name in (f"PLATOONLAB_{name}" for name in ("SCENARIO", *_DOOR_OF_VARIABLE)):
        given = environment.get(name, "").strip()
        path = Path(os.path.normpath(PROJECT / given))
        if not (path.is_relative_to(PROJECT) or path.is_relative_to(BUNDLE) or os.path.lexists(path)):
            raise InputError(
                f"{name} is {given}, but the containers see only the compose file's folder. "
                "Put the file in or below that folder, and give its path from there."
            )


def how_to_go_on(environment: Mapping[str, str]) -> str | None:
    """The advice for a lost node, if the compose file hands that variable on."""
    return "start with PLATOONLAB_ON_FAILURE=continue" if "PLATOONLAB_ON_FAILURE" in environment else None

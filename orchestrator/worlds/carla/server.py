"""The connection to a CARLA server, and its failures in our words."""

import logging
import re
import time
from typing import Any

import carla

from orchestrator.carla_client.extra import CARLA_VERSION, INSTALL_HINT
from orchestrator.scenario.world import WorldSettings
from platoonbase.errors import InputError

_RELEASE_COMMIT = "294096e"
_COMMIT = re.compile(r"[0-9a-f]{7,40}(-dirty)?")
_ATTEMPT_S = 2.0
_RETRY_AFTER_S = 0.2
_FIRST_FRAME_S = 0.05
_WORKER_THREADS = 2

_log = logging.getLogger(__name__)


def address(settings: WorldSettings) -> str:
    return f"{settings.host}:{settings.port}"


def new_client(settings: WorldSettings, timeout_s: float) -> Any:
    client = carla.Client(settings.host, settings.port, _WORKER_THREADS)
    client.set_timeout(timeout_s)
    return client


def connect(settings: WorldSettings) -> Any:
    """A client of a server of the right version. Nothing else has been asked of it."""
    deadline_s = time.monotonic() + settings.connect_timeout_s
    while True:
        try:
            # A client that was refused once never tries again.
            client = new_client(settings, min(_ATTEMPT_S, settings.connect_timeout_s))
            if not _is_supported(found := client.get_client_version()):
                raise InputError(
                    f"{carla.__file__} is CARLA's client {found}, and platoonlab needs {CARLA_VERSION}. "
                    f"Take it off PYTHONPATH or remove it. {INSTALL_HINT}"
                )
            version = client.get_server_version()
            break
        except RuntimeError:
            if time.monotonic() + _RETRY_AFTER_S >= deadline_s:
                raise InputError(
                    f"No CARLA server answers at {address(settings)}. Start CARLA {CARLA_VERSION}, or "
                    "correct world.host and world.port. If it is starting, raise world.connect_timeout_s."
                ) from None
            time.sleep(_RETRY_AFTER_S)
    if not _is_supported(version):
        raise InputError(
            f"The CARLA server at {address(settings)} is version {version}, and platoonlab needs "
            f"{CARLA_VERSION}. Start a server of that version."
        )
    _warn_of_unknown_build("CARLA's client", found)
    _warn_of_unknown_build(f"The CARLA server at {address(settings)}", version)
    return client


def tick_until_heard(world: Any, within_s: float) -> None:
    """For a synchronous world that was just joined or loaded.

    The client opens its stream of frames in the background, and nothing tells when it is open. A frame
    published before that is lost, and its tick would wait in vain.
    """
    deadline_s, wait_s = time.monotonic() + within_s, _FIRST_FRAME_S
    while True:
        try:
            world.tick(wait_s)
            return
        except RuntimeError as error:
            wait_s = min(2 * wait_s, deadline_s - time.monotonic())
            if not is_timeout(error) or wait_s < _FIRST_FRAME_S:
                raise


def is_timeout(error: BaseException) -> bool:
    """The client raises a plain RuntimeError for timeouts and refusals alike."""
    return "time-out" in str(error) or "failed to connect to newly created map" in str(error)


def _is_supported(version: str) -> bool:
    """A build from source tells only its commit, which may be of any version."""
    return version.split("-")[0] == CARLA_VERSION or bool(_COMMIT.fullmatch(version))


def _warn_of_unknown_build(what: str, version: str) -> None:
    """At once, since the client aborts on frames of another version."""
    if _COMMIT.fullmatch(version) and not version.startswith(_RELEASE_COMMIT):
        _log.warning(
            "%s was built from commit %s. It is taken for %s; if it is not, the run may crash.",
            *(what, version, CARLA_VERSION),
        )

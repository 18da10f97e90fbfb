"""The connection to a CARLA server, and a session that undoes every change that a run makes to it."""

import contextlib
import logging
import re
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import carla

from orchestrator.extras import CARLA_HINT, CARLA_VERSION
from orchestrator.scenario.sections import WorldSettings
from platoonbase.errors import InputError, RunError

_RELEASE_COMMIT = "294096e"
_COMMIT = re.compile(r"[0-9a-f]{7,40}(-dirty)?")
_ATTEMPT_S = 2.0
_RETRY_AFTER_S = 0.2
_FIRST_FRAME_S = 0.05
_WORKER_THREADS = 2

_log = logging.getLogger(__name__)

ROLE_NAME = "platoonlab-hero"
"""On a large map, only a car whose role contains `hero` loads the road around it and keeps its physics."""
GENERATED_MAP = "OpenDriveMap"

_SUBSTEP_S = 0.01
_SUBSTEPS = 10  # CARLA's defaults, which cover the longest `step_s`
_SHORT_TIMEOUT_S = 1.5
_SENDING_S = 0.3
_PART_OF_THE_MAP = ("traffic.", "spectator", "static.prop.mesh")


def connect(settings: WorldSettings) -> Any:
    """Wait for a server of the right version, and return a client of it."""
    deadline_s = time.monotonic() + settings.connect_timeout_s
    while True:
        try:
            # A client that was refused once never tries again.
            client = _new_client(settings, min(_ATTEMPT_S, settings.connect_timeout_s))
            if not _is_supported(found := client.get_client_version()):
                raise InputError(
                    f"{carla.__file__} is CARLA's client {found}, and platoonlab needs {CARLA_VERSION}. "
                    f"Take it off PYTHONPATH or remove it. {CARLA_HINT}"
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


class ServerSession:
    """Holds a server in synchronous mode. Each change is noted first, so that `restore` can undo it."""

    def __init__(self, client: Any, settings: WorldSettings) -> None:
        self.client, self._settings = client, settings
        # A server that is starting tells its version long before it has a world.
        with self.timeout(max(settings.connect_timeout_s, settings.load_timeout_s)):
            self.world = client.get_world()
            self._found_settings = self.world.get_settings()
        self._found_town: str | None = None
        self._spawn_answers: list[list[Any]] = []
        self._lights_frozen = False
        self.last_commands: list[Any] = []
        """Commands that `restore` sends."""

    def take_control(self, step_s: float) -> None:
        """Switch to synchronous mode, and remove the cars that a killed run has left."""
        if self._found_settings.synchronous_mode:
            _tick_until_received(self.world, self._settings.load_timeout_s)
        ours = self.world.get_settings()
        ours.synchronous_mode, ours.fixed_delta_seconds = True, step_s
        ours.substepping, ours.max_substep_delta_time, ours.max_substeps = True, _SUBSTEP_S, _SUBSTEPS
        self.world.apply_settings(ours, self._settings.load_timeout_s)
        if left_over := [actor.id for actor in self.world.get_actors() if _is_ours(actor)]:
            # Our cars are proof that this mode is not the user's, but that of a run that was killed.
            self._found_settings.synchronous_mode, self._found_settings.fixed_delta_seconds = False, None
            self.client.apply_batch_sync([carla.command.DestroyActor(id_) for id_ in left_over], True)
            _log.warning("Removed %d cars that an earlier run left on the CARLA server.", len(left_over))

    def replace_map(self, town: str | None, opendrive: str | None) -> None:
        found = self._loaded_map() if self._settings.restore_map else None
        if others := self._count_others():
            _log.warning(
                "Loading a map removes %d actors of other clients. `world.town: current` keeps them.", others
            )
        if opendrive:
            mesh = carla.OpendriveGenerationParameters(
                vertex_distance=1.0, wall_height=0.0, enable_pedestrian_navigation=False
            )
            self.world = self.client.generate_opendrive_world(opendrive, mesh, False)
        else:
            self.world = self.client.load_world(town, False)
        if found not in (GENERATED_MAP, _short_name(town or "")):
            self._found_town = found
        _tick_until_received(self.world, self._settings.load_timeout_s)

    def spawn(self, commands: Sequence[Any]) -> list[Any]:
        # Called and noted without a Python instruction between, where Ctrl-C could lose the ids.
        self._spawn_answers.extend(map(self.client.apply_batch_sync, [commands]))
        return self._spawn_answers[-1]

    def tick_with(self, commands: Sequence[Any]) -> None:
        self.client.apply_batch_sync(commands)
        self.world.tick()

    def cars(self, ids: Sequence[int]) -> list[Any]:
        """Return the cars' snapshots of the last tick."""
        snapshot = self.world.get_snapshot()
        return [find_car(snapshot, vehicle, id_) for vehicle, id_ in enumerate(ids)]

    def freeze_lights(self) -> None:
        self._lights_frozen = True
        self.world.freeze_all_traffic_lights(True)

    def restore(self, server_hung: bool) -> None:
        """Undo our changes. It raises no error of the server's, and may be called again."""
        try:
            if server_hung:
                # A connection's calls are served in order, so this one may be stuck behind a tick.
                client = _new_client(self._settings, _SHORT_TIMEOUT_S)
                self._undo_changes(client.get_world(), client.apply_batch_sync, _SHORT_TIMEOUT_S)
            else:
                self._undo_changes(self.world, self.client.apply_batch_sync, self._settings.timeout_s)
        except RuntimeError:
            # Sent without waiting, so that a server that is only slow still gets them.
            with contextlib.suppress(RuntimeError), self.timeout(_SENDING_S):
                self._undo_changes(self.world, self.client.apply_batch, _SENDING_S)
            _log.warning(
                "The CARLA server at %s did not confirm that it was tidied. The next run will see to it.",
                address(self._settings),
            )
        else:
            if self._found_town and not server_hung:
                self._restore_town()

    def _ours(self) -> list[int]:
        return [answer.actor_id for answers in self._spawn_answers for answer in answers if not answer.error]

    def _undo_changes(self, world: Any, send_batch: Callable[[list[Any]], Any], timeout_s: float) -> None:
        if self._lights_frozen:
            world.freeze_all_traffic_lights(False)
        send_batch([*map(carla.command.DestroyActor, self._ours()), *self.last_commands])
        world.apply_settings(self._found_settings, timeout_s)

    def _restore_town(self) -> None:
        try:
            if self._count_others():
                _log.warning(
                    "%s is not loaded again: other clients have actors on this map.", self._found_town
                )
            else:
                with self.timeout(self._settings.load_timeout_s):
                    self.client.load_world(self._found_town, False)
        except RuntimeError as error:
            _log.warning("The CARLA server did not load %s again: %s", self._found_town, error)

    @contextlib.contextmanager
    def timeout(self, timeout_s: float) -> Iterator[None]:
        """Let the calls inside the block take this long."""
        self.client.set_timeout(timeout_s)
        try:
            yield
        finally:
            self.client.set_timeout(self._settings.timeout_s)

    def _loaded_map(self) -> str | None:
        try:
            return _short_name(self.world.get_map().name)
        except RuntimeError:  # a level without OpenDRIVE
            return None

    def _count_others(self) -> int:
        actors, ours = self.world.get_actors(), self._ours()
        return sum(
            not actor.type_id.startswith(_PART_OF_THE_MAP) and actor.id not in ours for actor in actors
        )


def find_car(snapshot: Any, vehicle: int, id_: int) -> Any:
    if (car := snapshot.find(id_)) is None:
        raise RunError(
            f"vehicle-{vehicle} has gone from the CARLA server. Check whether another client removed it "
            "or loaded a map."
        )
    return car


def address(settings: WorldSettings) -> str:
    return f"{settings.host}:{settings.port}"


def is_timeout(error: BaseException) -> bool:
    """Tell a timeout from a refusal. The client raises a plain RuntimeError for both."""
    return "time-out" in str(error) or "failed to connect to newly created map" in str(error)


def _new_client(settings: WorldSettings, timeout_s: float) -> Any:
    client = carla.Client(settings.host, settings.port, _WORKER_THREADS)
    client.set_timeout(timeout_s)
    return client


def _tick_until_received(world: Any, within_s: float) -> None:
    """Tick a synchronous world that was just joined or loaded, until a frame arrives.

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


def _is_supported(version: str) -> bool:
    """Accept our version, and any build from source, which gives only its commit."""
    return version.split("-")[0] == CARLA_VERSION or bool(_COMMIT.fullmatch(version))


def _warn_of_unknown_build(what: str, version: str) -> None:
    """Warn now and not in the summary, since the client aborts on frames of another version."""
    if _COMMIT.fullmatch(version) and not version.startswith(_RELEASE_COMMIT):
        _log.warning(
            "%s was built from commit %s. It is taken for %s; if it is not, the run may crash.",
            *(what, version, CARLA_VERSION),
        )


def _is_ours(actor: Any) -> bool:
    return bool(actor.attributes.get("role_name") == ROLE_NAME)


def _short_name(map_name: str) -> str:
    return map_name.rpartition("/")[2]

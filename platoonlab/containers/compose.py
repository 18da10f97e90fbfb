"""Writes a compose file, for docker-compose 1.29 and Compose v2 alike, and the folders that go with it.

Those hold the scenario with its inputs and, from a wheel, the source of the image.
"""

import contextlib
import hashlib
import ipaddress
import itertools
import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import jinja2

from orchestrator.bridge.links import BridgeUrl, parse_url
from orchestrator.node_names import DEFAULT_PORT, NETEM, VEHICLE, node_names, split_name
from orchestrator.planning import with_own_ports
from orchestrator.record.folder import SCENARIO
from orchestrator.record.manifest import OutputFolder
from orchestrator.record.scenario_copy import imported_files, input_files, own_files, scenario_files
from orchestrator.scenario.loading import CONFIGS
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.plugins import used_plugins
from platoonbase.errors import InputError
from platoonbase.plugins.settings import CodeSettings
from platoonbase.plugins.sources import is_always_installed
from platoonbase.transport.sockets import LOOPBACK
from platoonbase.version import INSTALL_ROOT, installed_files, is_wheel
from platoonlab.containers import environment as layout
from platoonlab.containers.copies import ORIGINS, origins_text
from platoonlab.dashboard.discovery import DEFAULT_PORT as DASHBOARD_PORT

_TEMPLATE = Path(__file__).with_name("compose.yml.jinja")
_LEAST_WAIT_S, _WAIT_S_A_NODE = 60, 5
COMPOSE_FILE = "docker-compose.yml"
_IMAGE = "platoonlab"


class _Locations(NamedTuple):
    """Where the containers find things. Paths on the host are absolute, or start from the compose file."""

    scenario: str
    """A ready one's name, or a path in the container."""
    build_context: str
    image: str
    bundle: str | None = None
    """The host's folder with the scenario and its inputs."""


def published_bridges(texts: Sequence[str]) -> list[BridgeUrl]:
    """Read the values of --bridge as ports of the host, which Docker passes on to the orchestrator."""
    return [_published(parse_url(text)) for text in texts]


def _published(url: BridgeUrl) -> BridgeUrl:
    host, port = url.address
    with contextlib.suppress(ValueError):
        ip = ipaddress.IPv4Address(LOOPBACK if host == "localhost" else host)
        if url.scheme != "eth" and port and not ip.is_multicast:
            return url._replace(address=url.address._replace(host=str(ip)))
    raise InputError(
        f"--bridge {url}: Compose can publish only a TCP or UDP port at an address of the host. "
        f"Write one such as tcp://{LOOPBACK}:8947, or use `platoonlab run`."
    )


def save(
    scenario: Scenario,
    source: Path,
    is_changed: bool,
    out: Path,
    overwrite: bool,
    bridges: Sequence[BridgeUrl] = (),
) -> Path:
    """Write the compose file and its folders.

    `out` is the file if it is named like one, or else its folder.
    """
    file = out if out.suffix.lower() in (".yml", ".yaml") else out / COMPOSE_FILE
    bundle, context = file.with_name(f"{file.stem}.scenario"), file.with_name(f"{file.stem}.image")
    needs_bundle = _needs_bundle(scenario, source, is_changed)
    carried = {
        bundle: _bundle_files(scenario, source, bundle, file.parent) if needs_bundle else {},
        context: _image_files() if is_wheel() else {},
    }
    locations = _Locations(
        f"{layout.BUNDLE}/{SCENARIO}" if needs_bundle else source.stem,
        f"./{context.name}" if is_wheel() else _as_mounted(INSTALL_ROOT, file.parent),
        _image_name(carried[context]),
        f"./{bundle.name}" if needs_bundle else None,
    )
    files = {file.name: _compose_text(scenario, locations, bridges).encode()} | {
        f"{path.name}/{name}": content for path, inside in carried.items() for name, content in inside.items()
    }
    # One folder may hold several compose files, and each has its manifest.
    folder = OutputFolder(file.parent, f"compose-{file.name}")

    def check() -> None:
        for path in () if overwrite else (file, *filter(carried.get, carried)):
            if os.path.lexists(path):
                raise InputError(
                    f"{path}: exists already. Choose another --out, or add --force to overwrite."
                )
        folder.check_replaceable(files)

    with folder.locked(check):
        folder.replace(files, [source, *own_files(scenario)])
    return file


def for_standard_output(
    scenario: Scenario, source: Path, is_changed: bool, bridges: Sequence[BridgeUrl] = ()
) -> tuple[str, list[Path]]:
    """Return the compose file's text, and the new folders that it needs. `source` is the scenario's file."""
    bundle = _unused("compose-scenario") if _needs_bundle(scenario, source, is_changed) else None
    context = _unused("compose-image") if is_wheel() else INSTALL_ROOT
    folders = {bundle: _bundle_files(scenario, source, bundle, None)} if bundle else {}
    if is_wheel():
        folders[context] = _image_files()
    for path, files in folders.items():
        with (folder := OutputFolder(path, "compose")).locked():
            folder.write(files)
    # Where it will be saved is unknown. Only the checkout's own file is sure to stay there.
    home = Path.cwd() if source.stem == "ring" and not bundle else None
    locations = _Locations(
        f"{layout.BUNDLE}/{SCENARIO}" if bundle else source.stem,
        _as_mounted(context, home),
        _image_name(folders.get(context, {})),
        str(bundle) if bundle else None,
    )
    return _compose_text(scenario, locations, bridges), list(folders)


def _compose_text(scenario: Scenario, locations: _Locations, bridges: Sequence[BridgeUrl]) -> str:
    environment = jinja2.Environment(
        trim_blocks=True, lstrip_blocks=True, keep_trailing_newline=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["quoted"] = _quoted
    vehicles, roadside_units = scenario.fleet.size, len(scenario.signals)
    names = node_names(vehicles, roadside_units)
    cars = with_own_ports([scenario.of_car(vehicle) for vehicle in range(vehicles)])
    is_own_server = scenario.world_kind.needs_server and _is_plain_host(scenario.world.host)
    return environment.from_string(_TEMPLATE.read_text()).render(
        locations=locations,
        layout=layout,
        bridges=bridges,
        vehicles=vehicles,
        roadside_units=roadside_units,
        stations=[(name, split_name(name)[0] == VEHICLE) for name in names if name != NETEM],
        ports={f"{VEHICLE}-{number}": car.listens_on for number, car in enumerate(cars) if car.listens_on},
        wait_s=_LEAST_WAIT_S + _WAIT_S_A_NODE * len(names),
        control_port=DEFAULT_PORT,
        dashboard_port=DASHBOARD_PORT,
        world=scenario.world.kind,
        carla_host=scenario.world.host if is_own_server else "carla",
        carla_port=scenario.world.port,
    )


def _quoted(text: str) -> str:
    """Quote text, so that neither YAML nor Compose's variables read anything into it."""
    return json.dumps(text.replace("$", "$$"), ensure_ascii=False)


def _is_plain_host(host: str) -> bool:
    """Whether a name is that of another host. Loopback would be the container itself."""
    is_name = host.isascii() and host.translate(dict.fromkeys(b".-_")).isalnum()
    return is_name and host != "localhost" and not host.startswith("127.")


def _needs_bundle(scenario: Scenario, source: Path, is_changed: bool) -> bool:
    return is_changed or source.parent != CONFIGS or bool(used_plugins(scenario))


def _unused(stem: str) -> Path:
    names = (Path.cwd() / f"{stem}-{number}" for number in itertools.count(1))
    return next(folder for folder in names if not os.path.lexists(folder))


def _as_mounted(folder: Path, home: Path | None) -> str:
    return "." if home and home.resolve() == folder else str(folder)


def _image_files() -> dict[str, bytes]:
    """Put a checkout's files together from the installed wheel."""
    files = {name: path.read_bytes() for name, path in installed_files().items()}
    if "Dockerfile" not in files:
        raise InputError("This platoonlab has no record of its files. Install it again, with pip.")
    return files


def _image_name(files: Mapping[str, bytes]) -> str:
    """Name the image after its source, so that an older image is never taken for it."""
    digests = b"".join(name.encode() + hashlib.sha256(content).digest() for name, content in files.items())
    return f"{_IMAGE}-{hashlib.sha256(digests).hexdigest()[:10]}" if files else _IMAGE


def _bundle_files(scenario: Scenario, source: Path, bundle: Path, project: Path | None) -> dict[str, bytes]:
    for key, _, plugin, _ in used_plugins(scenario):
        if (
            isinstance(plugin, CodeSettings)
            and plugin.module
            and not (is_always_installed(plugin.module) or imported_files(key, plugin))
        ):
            raise InputError(f"{key}.module: the image has no {plugin.module}. Name its file in {key}.file.")
    own_source = {SCENARIO: source} if source.is_file() and source.parent != CONFIGS else {}
    origins = origins_text(input_files(scenario) | own_source, bundle, project)
    return scenario_files(scenario) | {ORIGINS: origins}

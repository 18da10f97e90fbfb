"""Where a compose file goes, and what travels with it: the scenario, and from a wheel the image's source."""

import itertools
from pathlib import Path

from orchestrator.record.files import write_whole
from orchestrator.record.folder import SCENARIO
from orchestrator.record.ownership import head_of, refuse_foreign, remove
from orchestrator.record.scenario_copy import (
    imported_files,
    input_files,
    saved_files,
    scenario_files,
    write_files,
)
from orchestrator.scenario.loading import CONFIGS
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.plugins import used_plugins
from platoonbase.errors import InputError
from platoonbase.plugins.sources import is_always_installed
from platoonlab.containers import image_source, layout
from platoonlab.containers.compose_file import Sources, compose_text
from platoonlab.containers.stale import ORIGINS, origins_text

COMPOSE_FILE = "docker-compose.yml"

_MARK = b"# Written by `platoonlab compose`"
_IMAGE = "platoonlab"


def printable(scenario: Scenario, source: Path, is_changed: bool) -> tuple[str, list[Path]]:
    """The text for standard output, and the new folders that it needs. `source` is the scenario's file."""
    bundle = _unused("compose-scenario") if _needs_bundle(scenario, source, is_changed) else None
    if bundle:
        _carry(scenario, source, bundle, None)
    # Where it will be saved is unknown. Only the checkout's own file is sure to stay there.
    home = Path.cwd() if source.stem == "ring" and not bundle else None
    context = image_source.checkout() or _unused("compose-image")
    image = _IMAGE if image_source.checkout() else _copy_image_source(context)
    name = f"{layout.BUNDLE}/{SCENARIO}" if bundle else source.stem
    sources = Sources(name, _as_mounted(context, home), image, str(bundle) if bundle else None)
    folders = [folder for folder in (bundle, context) if folder and folder != image_source.checkout()]
    return compose_text(scenario, sources), folders


def save(scenario: Scenario, source: Path, is_changed: bool, out: Path, overwrite: bool) -> Path:
    """`out` is the compose file if it is named like one, and otherwise its folder."""
    file = out if out.suffix.lower() in (".yml", ".yaml") else out / COMPOSE_FILE
    bundle = file.with_name(f"{file.stem}.scenario") if _needs_bundle(scenario, source, is_changed) else None
    checkout, copy = image_source.checkout(), file.with_name(f"{file.stem}.image")
    for path in filter(None, (file, bundle, None if checkout else copy)):
        if path.exists() and not overwrite:
            raise InputError(f"{path}: exists already. Choose another --out, or add --force to overwrite.")
    refuse_foreign(file.parent, [file.name], [file.name] if head_of(file).startswith(_MARK) else [])
    if bundle:
        _carry(scenario, source, bundle, file.parent)
    sources = Sources(
        f"{layout.BUNDLE}/{SCENARIO}" if bundle else source.stem,
        _as_mounted(checkout, file.parent) if checkout else f"./{copy.name}",
        _IMAGE if checkout else _copy_image_source(copy),
        f"./{bundle.name}" if bundle else None,
    )
    file.parent.mkdir(parents=True, exist_ok=True)
    write_whole(file, compose_text(scenario, sources).encode())
    return file


def _needs_bundle(scenario: Scenario, source: Path, is_changed: bool) -> bool:
    return is_changed or source.parent != CONFIGS or bool(used_plugins(scenario))


def _unused(stem: str) -> Path:
    names = (Path.cwd() / f"{stem}-{number}" for number in itertools.count(1))
    return next(folder for folder in names if not folder.exists())


def _as_mounted(folder: Path, home: Path | None) -> str:
    return "." if home and home.resolve() == folder else str(folder)


def _copy_image_source(folder: Path) -> str:
    """Returns a name for the image that no other version has, so that an older one is never taken for it."""
    files = {name: path.read_bytes() for name, path in image_source.installed_files().items()}
    if "Dockerfile" not in files:
        raise InputError("This platoonlab has no record of its files. Install it again, with pip.")
    image_source.write_source(files, folder)
    return f"{_IMAGE}-{image_source.digest(files)}"


def _carry(scenario: Scenario, source: Path, bundle: Path, project: Path | None) -> None:
    files, earlier = scenario_files(scenario), saved_files(bundle)
    for key, _, plugin, _ in used_plugins(scenario):
        if plugin.module and not (is_always_installed(plugin.module) or imported_files(key, plugin)):
            raise InputError(f"{key}.module: the image has no {plugin.module}. Name its file in {key}.file.")
    own_source = {SCENARIO: source} if source.is_file() and source.parent != CONFIGS else {}
    files[ORIGINS] = origins_text(input_files(scenario) | own_source, bundle, project)
    refuse_foreign(bundle, files, earlier and earlier | {ORIGINS})
    remove(bundle, earlier - files.keys())
    write_files(files, bundle)

"""Where a compose file goes, and the scenario that travels with it."""

import itertools
from pathlib import Path

from agents.permission import named_controller
from orchestrator.containers import layout
from orchestrator.containers.compose_file import Sources, compose_text
from orchestrator.record.files import write_whole
from orchestrator.record.folder import INPUTS, SCENARIO
from orchestrator.record.ownership import head_of, refuse_foreign, remove
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.saving import IMPORTS, saved_files, scenario_files, write_files
from v2x.errors import InputError

COMPOSE_FILE = "docker-compose.yml"

_MARK = b"# Written by `platoonlab compose`"
_INSTALL_ROOT = Path(__file__).resolve().parents[2]


def checkout() -> Path | None:
    """What the image is built from; None when installed from a wheel."""
    return _INSTALL_ROOT if (_INSTALL_ROOT / "Dockerfile").is_file() else None


def printable(scenario: Scenario, ready_name: str | None) -> tuple[str, Path | None]:
    """The text for standard output, and the new folder that carries the scenario if it needs one."""
    # Where it will be saved is unknown. Only the checkout's own file is sure to stay there.
    home = Path.cwd() if ready_name == "ring" else None
    if not _needs_bundle(scenario, ready_name):
        return compose_text(scenario, Sources(str(ready_name), _build_context(home))), None
    names = (Path.cwd() / f"compose-scenario-{number}" for number in itertools.count(1))
    bundle = next(folder for folder in names if not folder.exists())
    sources = _carry(scenario, bundle, str(bundle), _build_context(None))
    return compose_text(scenario, sources), bundle


def save(scenario: Scenario, ready_name: str | None, out: Path, overwrite: bool) -> Path:
    """`out` is the compose file if it is named like one, and otherwise its folder."""
    file = out if out.suffix.lower() in (".yml", ".yaml") else out / COMPOSE_FILE
    bundle = file.with_name(f"{file.stem}.scenario") if _needs_bundle(scenario, ready_name) else None
    for path in filter(None, (file, bundle)):
        if path.exists() and not overwrite:
            raise InputError(f"{path}: exists already. Choose another --out, or add --force to overwrite.")
    refuse_foreign(file.parent, [file.name], [file.name] if head_of(file).startswith(_MARK) else [])
    context = _build_context(file.parent)
    if bundle:
        sources = _carry(scenario, bundle, f"./{bundle.name}", context)
    else:
        sources = Sources(str(ready_name), context)
    file.parent.mkdir(parents=True, exist_ok=True)
    write_whole(file, compose_text(scenario, sources).encode())
    return file


def _needs_bundle(scenario: Scenario, ready_name: str | None) -> bool:
    return ready_name is None or named_controller(scenario) is not None


def _build_context(home: Path | None) -> str | None:
    if (source := checkout()) is None:
        return None
    return "." if home and home.resolve() == source else str(source)


def _carry(scenario: Scenario, bundle: Path, as_mounted: str, build_context: str | None) -> Sources:
    controller = named_controller(scenario)
    files, earlier = scenario_files(scenario), saved_files(bundle)
    has_imports = any(name.startswith(f"{IMPORTS}/") for name in files)
    if isinstance(controller, str) and not has_imports:
        raise InputError(
            f"follower.custom.module: the image has no {controller}. Name its file in follower.custom.file."
        )
    refuse_foreign(bundle, files, earlier)
    remove(bundle, earlier - files.keys())
    write_files(files, bundle)
    for name in files:
        # The vehicles run as the image's user, whatever the umask here.
        (bundle / name).chmod(0o644)
        for folder in Path(name).parents:
            (bundle / folder).chmod(0o755)
    if isinstance(controller, Path):
        controller = f"{layout.BUNDLE}/{INPUTS}/follower.custom.file/{controller.name}"
    permitted = [controller, *[f"{layout.BUNDLE}/{IMPORTS}"] * has_imports] if controller else []
    return Sources(f"{layout.BUNDLE}/{SCENARIO}", build_context, as_mounted, permitted)

"""Checks that the optional simulators are installed. Importing this module loads none of them."""

import importlib
import importlib.util
from pathlib import Path

from platoonbase.errors import InputError
from platoonbase.plugins.usage import library_version

CARLA_VERSION = "0.9.16"
CARLA_HINT = (
    f"Install it beside platoonlab with `pip install carla=={CARLA_VERSION}`, which is the extra "
    "platoonlab[carla] (x86-64, Python 3.12 or older)."
)
SUMO_HINT = (
    "Install it beside platoonlab with `pip install libsumo eclipse-sumo`, "
    "which is the extra platoonlab[sumo]."
)


def require_carla(needed_by: str) -> None:
    """Raise InputError unless CARLA's client library can be imported."""
    try:
        # A folder named carla, such as the one in CARLA's PythonAPI, imports as an empty package.
        reason = "" if hasattr(importlib.import_module("carla"), "Client") else "is not installed"
    except ImportError as error:
        is_absent = isinstance(error, ModuleNotFoundError) and error.name == "carla"
        reason = "is not installed" if is_absent else f"does not load ({error})"
    if reason:
        raise InputError(f"{needed_by} needs CARLA's client library, which {reason}. {CARLA_HINT}")


def require_sumo() -> None:
    """Raise InputError unless libsumo is installed. Only SUMO's own process imports it."""
    if _package_folder("libsumo") is None:
        raise InputError(f"world.kind sumo needs libsumo, which is not installed. {SUMO_HINT}")


def find_netconvert() -> Path:
    """Return the netconvert that came with the extra. One on the PATH may be of another version."""
    home = _package_folder("sumo")
    if home is None or not (program := home / "bin" / "netconvert").is_file():
        raise InputError(
            f"world.kind sumo builds its network with netconvert, which is not installed. {SUMO_HINT}"
        )
    return program


def sumo_version() -> str:
    return library_version("libsumo") or "unknown"


def _package_folder(package: str) -> Path | None:
    """Find an installed package. A plain folder of that name, such as one in a run, does not count."""
    try:
        spec = importlib.util.find_spec(package)
    except (ImportError, ValueError):
        return None
    return Path(spec.origin).parent if spec and spec.origin else None

"""Whether the `sumo` extra is there."""

import importlib.util
from importlib import metadata
from pathlib import Path

from platoonbase.errors import InputError

INSTALL_HINT = (
    "Install it beside platoonlab with `pip install libsumo eclipse-sumo`, "
    "which is the extra platoonlab[sumo]."
)
LIBRARIES_HINT = "On Debian it needs `apt install libgl1 libxrender1 libxext6 libatomic1 libexpat1`."


def require_sumo() -> None:
    if _folder_of("libsumo") is None:
        raise InputError(f"world.kind sumo needs libsumo, which is not installed. {INSTALL_HINT}")


def netconvert() -> Path:
    """The one that came with the extra: another on the path may be of another version."""
    home = _folder_of("sumo")
    if home is None or not (program := home / "bin" / "netconvert").is_file():
        raise InputError(
            "world.kind sumo builds its network with netconvert, which is not installed. " + INSTALL_HINT
        )
    return program


def sumo_version() -> str:
    try:
        return metadata.version("libsumo")
    except metadata.PackageNotFoundError:
        return "unknown"


def _folder_of(package: str) -> Path | None:
    """A mere folder of that name, such as a run's, has no origin."""
    try:
        spec = importlib.util.find_spec(package)
    except (ImportError, ValueError):
        return None
    return Path(spec.origin).parent if spec and spec.origin else None

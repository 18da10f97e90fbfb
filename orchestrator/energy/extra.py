"""Whether the `energy` extra is there."""

from importlib import metadata

from platoonbase.errors import InputError

FASTSIM_SERIES = "3.1"


def require_fastsim(needed_by: str) -> str:
    """Returns its version. It is not imported, which takes a second."""
    try:
        version = metadata.version("fastsim")
    except metadata.PackageNotFoundError:
        version = ""
    if not version.startswith(f"{FASTSIM_SERIES}."):
        found = f"and {version} is installed" if version else "which is not installed"
        raise InputError(
            f"{needed_by} needs FASTSim {FASTSIM_SERIES}, {found}. Install it beside platoonlab with "
            f"`pip install 'fastsim=={FASTSIM_SERIES}.*'`, which is the extra platoonlab[energy]."
        )
    return version

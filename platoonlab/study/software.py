"""What results depend on besides their settings."""

import functools
import hashlib
from importlib import metadata
from pathlib import Path

from orchestrator.energy.extra import require_fastsim
from orchestrator.sumo_client.extra import sumo_version
from platoonbase.version import VERSION

SUMO = "libsumo"
"""Listed only by studies that use it."""

_ROOT = Path(__file__).resolve().parents[2]
_PACKAGES = ("agents", "netem", "orchestrator", "platoonbase", "v2x")
"""The lab only starts runs and shows them."""


@functools.cache
def software(energy: bool = False) -> dict[str, str]:
    """The code is digested too, since researchers edit a checkout without raising its version."""
    code = hashlib.sha256()
    for package in _PACKAGES:
        for path in sorted((_ROOT / package).rglob("*.py")):
            code.update(path.read_bytes())
    libraries = {name: metadata.version(name) for name in ("numpy", "casadi")}
    if energy:
        libraries["fastsim"] = require_fastsim("A study's `energy`")
    return {"platoonlab": VERSION, "code": code.hexdigest()[:12], **libraries}


def difference(expected: dict[str, str], energy: bool) -> str | None:
    """How this installation differs, in words."""
    for name, found in (software(energy) | ({SUMO: sumo_version()} if SUMO in expected else {})).items():
        if expected.get(name) != found:
            return f"{name} is {found}, not {expected.get(name)}"
    return None

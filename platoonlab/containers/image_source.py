"""What the image is built from: the checkout, or a copy that is put together from an installed wheel."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path

from orchestrator.record.ownership import refuse_foreign, remove

INSTALL_ROOT = Path(__file__).resolve().parents[2]

_PACKAGES = ("agents", "netem", "orchestrator", "platoonbase", "platoonlab", "v2x")
_CHECKOUT_FOLDER_OF = {"v2x/_asn1": "asn1", "orchestrator/_configs": "configs", "platoonlab/_image": ""}
"""The reverse of force-include in pyproject.toml."""
_CONTENTS = "files.json"


def checkout() -> Path | None:
    """None when installed from a wheel."""
    is_wheel = (INSTALL_ROOT / "platoonlab" / "_image").is_dir()
    return None if is_wheel else INSTALL_ROOT


def installed_files() -> dict[str, Path]:
    """By their names in a checkout."""
    found = {}
    # A wheel shares site-packages, where another project may have an `agents` too. Its record knows ours.
    for record in INSTALL_ROOT.glob("platoonlab-*.dist-info/RECORD"):
        for line in record.read_text().splitlines():
            name = line.partition(",")[0]
            if name.partition("/")[0] in _PACKAGES and not name.endswith((".pyc", ".so")):
                found[_checkout_name(name)] = INSTALL_ROOT / name
    return dict(sorted(found.items()))


def digest(files: Mapping[str, bytes]) -> str:
    hashes = {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
    return hashlib.sha256(json.dumps(hashes).encode()).hexdigest()[:10]


def write_source(files: Mapping[str, bytes], folder: Path) -> None:
    earlier = _written_to(folder)
    files = {**files, _CONTENTS: json.dumps(list(files), indent=1).encode()}
    refuse_foreign(folder, files, earlier)
    remove(folder, earlier - files.keys())
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


def _written_to(folder: Path) -> set[str]:
    try:
        names = [Path(name) for name in json.loads((folder / _CONTENTS).read_bytes())]
    except (OSError, ValueError, TypeError):
        return set()
    return {_CONTENTS, *(str(name) for name in names if not name.is_absolute() and ".." not in name.parts)}


def _checkout_name(name: str) -> str:
    for in_wheel, in_checkout in _CHECKOUT_FOLDER_OF.items():
        if name.startswith(f"{in_wheel}/"):
            return str(Path(in_checkout, name.removeprefix(f"{in_wheel}/")))
    return name

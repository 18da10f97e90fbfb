"""The product's version, which the build reads from here, and the digest of its source."""

import functools
import hashlib
from pathlib import Path

VERSION = "0.3.0"

INSTALL_ROOT = Path(__file__).resolve().parent.parent

PACKAGES = ("agents", "netem", "orchestrator", "platoonbase", "platoonlab", "v2x")
_CHECKOUT_FOLDER_OF = {"v2x/_asn1": "asn1", "orchestrator/_configs": "configs", "platoonlab/_image": ""}
"""The reverse of force-include in pyproject.toml."""
_SOURCE_SUFFIXES = (".py", ".asn", ".js", ".html", ".css", ".jinja")


def is_wheel() -> bool:
    return (INSTALL_ROOT / "platoonlab" / "_image").is_dir()


def is_own_file(path: Path) -> bool:
    return any(path.is_relative_to(INSTALL_ROOT / folder) for folder in (*PACKAGES, "asn1"))


def installed_files() -> dict[str, Path]:
    """Return the files of an installed wheel, by their names in a checkout."""
    found = {}
    # A wheel shares site-packages, where another project may have an `agents` too. Its record knows ours.
    for record in INSTALL_ROOT.glob("platoonlab-*.dist-info/RECORD"):
        for line in record.read_text().splitlines():
            name = line.partition(",")[0]
            if name.partition("/")[0] in PACKAGES and not name.endswith((".pyc", ".so")):
                found[_checkout_name(name)] = INSTALL_ROOT / name
    return dict(sorted(found.items()))


@functools.cache
def code_digest() -> str:
    """Return a digest of our source, since researchers edit a checkout without raising its version.

    It is the same for a checkout and for every wheel or image that is built from it, whatever the line ends.
    """
    files = installed_files() or {
        _checkout_name(path.relative_to(INSTALL_ROOT).as_posix()): path
        for folder in (*PACKAGES, "asn1")
        for path in (INSTALL_ROOT / folder).rglob("*")
    }
    digest = hashlib.sha256()
    for name, path in sorted(files.items()):
        if path.suffix in _SOURCE_SUFFIXES and not path.name.startswith(".") and path.is_file():
            digest.update(name.encode() + hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).digest())
    return digest.hexdigest()[:12]


def exact_version() -> str:
    """Return the version with the digest. All nodes of one run must have the same."""
    return f"{VERSION}+{code_digest()}"


def _checkout_name(name: str) -> str:
    for in_wheel, in_checkout in _CHECKOUT_FOLDER_OF.items():
        if name.startswith(f"{in_wheel}/"):
            return Path(in_checkout, name.removeprefix(f"{in_wheel}/")).as_posix()
    return name

"""The ASN.1 modules, compiled once a process.

Parsing them takes several times as long as compiling, so their parse is kept beside them as a Python literal.
It is used only while the modules and asn1tools are those it was made from. To renew it, run
`python -m v2x.wire.modules`.
"""

import ast
import hashlib
from functools import cache
from pathlib import Path
from typing import Any

import asn1tools

_PACKAGE = Path(__file__).resolve().parent.parent
FOLDER = _PACKAGE / "_asn1" if (_PACKAGE / "_asn1").is_dir() else _PACKAGE.parent / "asn1"
_KEPT_PARSE = "parsed.txt"
VERSION_1 = " of version 1"


def compiled_type(name: str) -> Any:
    """Return a type. With VERSION_1 after its name, it is as protocol version 1 has it."""
    return _compiled(name.endswith(VERSION_1))[name.removesuffix(VERSION_1)]


@cache
def _compiled(is_version_1: bool) -> dict[str, Any]:
    return dict(asn1tools.compile_dict(parse(is_version_1), "uper").types)


def parse(is_version_1: bool = False) -> dict[str, Any]:
    """Return the modules. One like `CamDenmVersion1` replaces types of `CamDenm`, or else is left out."""
    modules = kept_parse(FOLDER) or dict(asn1tools.parse_string(source(FOLDER)))
    for name in [name for name in modules if name.endswith("Version1")]:
        older = modules.pop(name)["types"]
        if is_version_1:
            modules[name.removesuffix("Version1")]["types"] |= older
    return modules


def source(folder: Path) -> str:
    return "".join(path.read_text(encoding="utf-8") for path in sorted(folder.glob("*.asn")))


def kept_parse(folder: Path) -> dict[str, Any] | None:
    heading, _, literal = (folder / _KEPT_PARSE).read_text(encoding="utf-8").partition("\n")
    return ast.literal_eval(literal) if heading == _heading(folder) else None


def keep_parse(folder: Path) -> None:
    fresh = asn1tools.parse_string(source(folder))
    (folder / _KEPT_PARSE).write_text(f"{_heading(folder)}\n{fresh!r}\n", encoding="utf-8")


def _heading(folder: Path) -> str:
    digest = hashlib.sha256(source(folder).encode()).hexdigest()
    return (
        f"# Made by `python -m v2x.wire.modules` with asn1tools {asn1tools.__version__} from modules {digest}"
    )


if __name__ == "__main__":
    keep_parse(FOLDER)

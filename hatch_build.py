"""Compiles the code of a tick with mypyc, for a wheel that asks. See docs/development/contributing.md."""

import ast
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

# Not the modules whose types pydantic reads, since mypyc drops annotations.
# Nor those that are handed a plug-in's own values, since it enforces them.
_COMPILED = """
    agents/control/* agents/neighbours/* agents/radio/* agents/robust/* agents/signals/* agents/trust/*
    agents/physics/route agents/stations/insight agents/stations/roadside agents/stations/vehicle
    orchestrator/lockstep orchestrator/record/recorder orchestrator/record/knowledge/beliefs
    orchestrator/scoring/partings orchestrator/scoring/safety orchestrator/scoring/scorer
    orchestrator/scoring/trip orchestrator/sensing/* orchestrator/worlds/actuator orchestrator/worlds/builtin
    agents/timers netem/traffic/frames platoonbase/bounds
    v2x/codec v2x/frame v2x/captures/pcap v2x/wire/units v2x/messages/spat
"""
_LEFT_OUT = ("__init__", "custom", "detector")
_PUBLIC_CLASSES = ("FrontFinder", "Plausibility", "Robust")
_PACKAGES = ("agents", "netem", "orchestrator", "platoonbase", "v2x")
_BUILD = """
import sys, setuptools
from mypyc.build import mypycify
alone = ["--config-file=", "--no-site-packages", "--ignore-missing-imports", "--follow-imports=silent"]
alone += ["--disable-error-code=str-format"]  # mypy does not know the option z
found = mypycify(alone + sys.argv[1:], opt_level="2", debug_level="0", group_name="platoonbase.tick")
setuptools.setup(packages=[], ext_modules=found, script_args=["--quiet", "build_ext", "--build-lib=built"])
"""
# Either would let the last bit of a result differ from the interpreter's.
_EXACT = "-ffp-contract=off -fno-builtin-pow"
_CURE = "Without HATCH_BUILD_HOOK_ENABLE_CUSTOM, platoonlab installs with neither."


class Compiler(BuildHookInterface):  # type: ignore[misc]
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if version == "editable":
            raise SystemExit("An editable install cannot be compiled, since edits would have no effect.")
        self._workshop = workshop = Path(tempfile.mkdtemp(prefix="platoonlab-build-"))
        for package in _PACKAGES:
            shutil.copytree(Path(self.root, package), workshop / package)
        found = (path for pattern in _COMPILED.split() for path in sorted(workshop.glob(f"{pattern}.py")))
        modules = [path for path in found if path.stem not in _LEFT_OUT]
        for path in modules:
            path.write_text(_with_hints(path.read_text(encoding="utf-8")), encoding="utf-8")
        compiling = subprocess.run(
            [sys.executable, "-c", _BUILD, *(path.relative_to(workshop) for path in modules)],
            cwd=workshop,
            env=os.environ | {"CFLAGS": f"{os.environ.get('CFLAGS', '')} {_EXACT}"},
            check=False,
        )
        if compiling.returncode:
            shutil.rmtree(workshop)
            raise SystemExit(f"The compiler failed. It needs gcc or clang, and Python's headers. {_CURE}")
        for path in (workshop / "built").rglob("*.so"):
            build_data["force_include"][str(path)] = str(path.relative_to(workshop / "built"))
        build_data.update(pure_python=False, infer_tag=True)

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        shutil.rmtree(self._workshop)


def _with_hints(source: str) -> str:
    """Constants become Final, and public classes open to subclasses."""
    lines, (docstring, *statements) = source.splitlines(), ast.parse(source).body
    for statement in statements:
        place = statement.lineno - 1
        match statement:
            case ast.Assign([ast.Name(name)]) if name.isupper():
                lines[place] = lines[place].replace(name, f"{name}: Final", 1)
            case ast.Assign([ast.Tuple(names)], ast.Tuple(values)) if place + 1 == statement.end_lineno:
                pairs = zip(map(ast.unparse, names), map(ast.unparse, values), strict=True)
                lines[place] = "; ".join(f"{name}: Final = {value}" for name, value in pairs)
            case ast.ClassDef(name) if name in _PUBLIC_CLASSES:
                _fill(lines, place - 2, "if TYPE_CHECKING: from mypy_extensions import mypyc_attr")
                _fill(lines, place - 1, "@mypyc_attr(allow_interpreted_subclasses=True)")
    _fill(lines, docstring.end_lineno or 1, "from typing import TYPE_CHECKING, Final")
    return "\n".join(lines)


def _fill(lines: list[str], place: int, text: str) -> None:
    """In place of a blank line, so that tracebacks keep their line numbers."""
    if lines[place]:
        raise SystemExit(f"hatch_build.py needs a blank line where there is: {lines[place]}")
    lines[place] = text

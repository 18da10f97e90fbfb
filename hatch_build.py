"""Compiles the code of a tick with mypyc, for a wheel that is built with HATCH_BUILD_HOOK_ENABLE_CUSTOM=1."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

# The classes of these modules derive from `Copyable`. Do not list a module that has
# - a type that pydantic reads, since mypyc drops annotations;
# - a class that users may subclass, since a fork would lose the attributes that they add;
# - a function that takes a plug-in's unchecked ids, as the receiver does, since mypyc refuses NumPy integers.
COMPILED = (
    "agents/braking.py",
    "agents/control.py",
    "agents/line_up.py",
    "agents/map_matching.py",
    "agents/roadside.py",
    "agents/route.py",
    "agents/signals.py",
    "agents/strategies/robust/advisory.py",
    "agents/strategies/robust/brake_lights.py",
    "agents/strategies/robust/following.py",
    "agents/strategies/robust/front.py",
    "agents/strategies/robust/lane_change.py",
    "agents/strategies/robust/longitudinal.py",
    "agents/strategies/robust/manoeuvres.py",
    "agents/strategies/robust/motion.py",
    "agents/strategies/robust/pace.py",
    "agents/strategies/robust/planner.py",
    "agents/strategies/robust/protocol.py",
    "agents/strategies/robust/safety.py",
    "agents/strategies/robust/stop_lines.py",
    "agents/timers.py",
    "agents/trust.py",
    "agents/vehicle.py",
    "netem/links.py",
    "orchestrator/record/beliefs.py",
    "orchestrator/recorder.py",
    "orchestrator/scoring.py",
    "orchestrator/sensors.py",
    "platoonbase/bounds.py",
    "platoonbase/compiled.py",
    "v2x/captures/pcap.py",
    "v2x/codec.py",
    "v2x/frame.py",
    "v2x/wire/units.py",
)
_PACKAGES = ("agents", "netem", "orchestrator", "platoonbase", "v2x")
_BUILD = """
import sys, setuptools
from mypyc.build import mypycify
alone = ["--config-file=", "--no-site-packages", "--ignore-missing-imports", "--follow-imports=silent"]
alone += ["--disable-error-code=str-format"]  # mypy does not know the option z
found = mypycify(alone + sys.argv[1:], opt_level="2", debug_level="0", group_name="platoonbase.tick")
setuptools.setup(packages=[], ext_modules=found, script_args=["--quiet", "build_ext", "--build-lib=built"])
"""
# Either optimisation would let the last bit of a result differ from the interpreter's.
_EXACT_CFLAGS = "-ffp-contract=off -fno-builtin-pow"
_CURE = "Without HATCH_BUILD_HOOK_ENABLE_CUSTOM, platoonlab installs with neither."


class Compiler(BuildHookInterface):  # type: ignore[misc]
    """Compiles a copy of the source, which keeps the checkout clean, and adds the libraries to the wheel."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if version == "editable":
            raise SystemExit("An editable install cannot be compiled, since edits would have no effect.")
        if missing := [module for module in COMPILED if not Path(self.root, module).exists()]:
            raise SystemExit(f"hatch_build.py lists {', '.join(missing)}, which the source does not have.")
        self._folder = folder = Path(tempfile.mkdtemp(prefix="platoonlab-build-"))
        for package in _PACKAGES:
            shutil.copytree(Path(self.root, package), folder / package)
        compiling = subprocess.run(
            [sys.executable, "-c", _BUILD, *COMPILED],
            cwd=folder,
            env=os.environ | {"CFLAGS": f"{os.environ.get('CFLAGS', '')} {_EXACT_CFLAGS}"},
            check=False,
        )
        if compiling.returncode:
            shutil.rmtree(folder)
            raise SystemExit(f"The compiler failed. It needs gcc or clang, and Python's headers. {_CURE}")
        for path in (folder / "built").rglob("*.so"):
            build_data["force_include"][str(path)] = str(path.relative_to(folder / "built"))
        build_data.update(pure_python=False, infer_tag=True)

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        shutil.rmtree(self._folder)

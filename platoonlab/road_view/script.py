"""Joins this folder's JavaScript modules into one, since a report is a single file and imports nothing."""

import functools
import re
from pathlib import Path

_MODULES = ("ink", "surface", "scene", "symbols", "lanes", "camera", "map", "closeup")
"""Each after those that it imports. Joined, they share one scope, so no two may use the same name."""
_IMPORT = re.compile(r"^import .*;\n", re.MULTILINE)


@functools.cache
def road_view_script() -> str:
    sources = (Path(__file__).with_name(f"{name}.js").read_text(encoding="utf-8") for name in _MODULES)
    return "\n".join(_IMPORT.sub("", source) for source in sources)
